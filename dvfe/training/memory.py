"""A training step's peak memory: the batch that suits the devices, and the refusal of too much."""

from dvfe.config.batch import Batch
from dvfe.config.training import DEFAULT_WALKERS, Config
from dvfe.devices.nvidia import gpu_bytes
from dvfe.devices.replicas import Replicas
from dvfe.errors import InputError
from dvfe.io.machine import RUNTIME_BYTES, host_bytes
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.layers.chunks import chunk_size, core_count, for_gpu

_FULL_SHARD = {"CPU": 16, "GPU": 1024}  # the proton walkers that fill each kernel's chunks
_SAFE_SHARE = 0.5  # of the memory, for a batch that is chosen from an estimate


def sized(config: Config, model: DensityMatrix, replicas: Replicas) -> Config:
    """With its walkers settled. Unless they are given, they fill each replica, if they fit."""
    wanted = _FULL_SHARD[replicas.device_type] * replicas.count
    while True:
        chosen = config.for_replicas(replicas.count, max(wanted, DEFAULT_WALKERS))
        needed, available = _needed_and_available(model, chosen.batch, replicas)
        if wanted <= DEFAULT_WALKERS or not replicas.any(needed > _SAFE_SHARE * available):
            return chosen
        wanted //= 2


def parameter_counts(model: DensityMatrix) -> dict[str, int]:
    return {name: len(vector) for name, vector in model.vectors().items()}


def replica_bytes(model: DensityMatrix, batch: Batch, replicas: int) -> float:
    """One replica's arrays at their peak, which is in the larger of the two solves."""
    rows = {"flow": batch.walkers, "wavefunction": 2 * batch.walkers * (batch.electron_walkers - 1)}
    # The scores are copied as their chunks are joined and exchanged, and the matrix as it is
    # assembled, shifted and factorised.
    copies = 2 if replicas == 1 else 4
    solve = max(
        copies * rows[name] / replicas * count + 4 * min(rows[name], count) ** 2
        for name, count in parameter_counts(model).items()
        if name in rows
    )
    form = model.architecture
    moments = 3 * form.flow_moment_blocks  # each is about three layers wide
    kernel = max(
        12
        * model.flow_elements
        * (form.flow_depth + form.flow_pair_blocks + form.flow_bond_blocks + moments),
        12 * model.pair_elements * form.wavefunction_depth * batch.electron_walkers,
    )
    # A GPU works on one large chunk, and a CPU on a small one in each core.
    shard = batch.walkers // replicas
    kernels = min(shard, chunk_size(kernel // 4)) if for_gpu() else core_count()
    # Each walker keeps its orbitals' states in two cells, its flow's Jacobian and its electrons.
    # Each sample's force has a slope in every orbital.
    electrons, waves = model.system.electrons, form.plane_waves * model.has_spectrum
    walker = 4 * waves**2 + 9 * model.system.n**2
    walker += batch.electron_walkers * electrons * (24 + 2 * waves)
    return 8 * (solve + kernels * kernel + shard * walker)


def describe_memory(model: DensityMatrix, batch: Batch, replicas: Replicas) -> str:
    each = max(0.1e9, replica_bytes(model, batch, replicas.count))
    return (
        f"about {each / 1e9:.1f} GB for each replica, and {RUNTIME_BYTES / 1e9} GB for TensorFlow"
    )


def check_fits(model: DensityMatrix, batch: Batch, replicas: Replicas) -> None:
    needed, available = _needed_and_available(model, batch, replicas)
    if needed > available:
        where = "this machine has" if replicas.device_type == "CPU" else "its GPU has"
        raise InputError(
            f"a step needs about {needed / 1e9:.1f} GB, and {where} {available / 1e9:.1f} GB: "
            "lower --walkers, --electron_walkers or the widths."
        )


def _needed_and_available(
    model: DensityMatrix, batch: Batch, replicas: Replicas
) -> tuple[float, float]:
    """In bytes, on one GPU or on this machine."""
    each = replica_bytes(model, batch, replicas.count)
    if replicas.device_type == "CPU":
        return RUNTIME_BYTES + replicas.local_count * each, host_bytes()
    return each, gpu_bytes()
