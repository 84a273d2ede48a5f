"""Times each kernel and the whole training step, at one size."""

import dataclasses
import math
import resource
import statistics
import time
from collections.abc import Callable
from typing import Any

import tensorflow as tf

from dvfe.benchmark import operations
from dvfe.benchmark.commands import peak_gb
from dvfe.config.benchmark import KERNELS, Timing
from dvfe.config.training import Config
from dvfe.devices.collectives import GATHERED, SOLVE
from dvfe.devices.kernels import Kernel
from dvfe.devices.replicas import Replicas
from dvfe.devices.streams import Stream
from dvfe.devices.trees import leaves
from dvfe.io.console import Console
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.layers.chunks import Chunked, chunk_size, core_count
from dvfe.physics.twists import monkhorst_pack
from dvfe.sampling.electrons.scenes import Scene
from dvfe.sampling.motion.protocol import Pace
from dvfe.sampling.portable import Parameters
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from dvfe.storage.live_model import restore_model
from dvfe.storage.snapshot import Snapshot
from dvfe.storage.training_state import TrainingState
from dvfe.training.learners.reconfiguration import LeastSquares, natural_gradient
from dvfe.training.step import Trainer

_MATRIX_SIZE = 1024


def benchmark(
    config: Config, timing: Timing, replicas: Replicas, snapshot: Snapshot | None
) -> dict[str, Any]:
    """Times the kernels that `timing` names, with the weights of `snapshot` or with new ones."""
    kernels = Kernels(config, replicas, snapshot)
    model, system, batch = kernels.model, config.system, kernels.batch
    rates = {precision: _matmul_gflops(precision) for precision in ("float32", "float64")}
    is_counted = model.architecture.ansatz != "local" and not model.architecture.has_energy
    flops = operations.product_flops(model.architecture, system.n) if is_counted else {}
    flops["solve"] = kernels.solve_flops()
    report = {}
    for name in timing.chosen_kernels():
        call, count = getattr(kernels, name)()
        first, seconds = _time(call, timing.seconds)
        entry: dict[str, Any] = {"ms": 1e3 * seconds / count, "per": KERNELS[name].per}
        entry["compile_seconds"] = max(0.0, first - seconds) if timing.seconds else None
        if name in flops:
            precision = config.hardware.precision if KERNELS[name].sampling else "float64"
            entry["mflop"] = flops[name] / 1e6
            entry["matmul_share"] = flops[name] * count / seconds / 1e9 / rates[precision]
        peak = peak_gb(resource.getrusage(resource.RUSAGE_SELF))
        report[name] = entry | {"peak_gb": peak} | kernels.notes.get(name, {})
    sizes = {"n": system.n, "walkers": batch.walkers, "electron_walkers": batch.electron_walkers}
    return {**sizes, "matmul_gflops": rates, "kernels": report}


class Kernels:
    """A method of each name in `KERNELS` gives a call to time, and the units of work in it."""

    def __init__(self, config: Config, replicas: Replicas, snapshot: Snapshot | None) -> None:
        config, system = config.for_replicas(replicas.count), config.system
        self.batch, self._replicas = config.batch, replicas
        shape = self.batch.walkers, self.batch.electron_walkers
        if snapshot is None:
            self.model, walkers = (
                DensityMatrix(system, config.architecture),
                Walkers.fresh(system, *shape, seed=0),
            )
            if occupations := self.model.wavefunction.orbitals.occupations:
                occupations.start_from_fermi_sea(monkhorst_pack(system.twists), 0.1)
        else:
            self.model, walkers = (
                restore_model(snapshot),
                snapshot.walkers.resized(system.twists, *shape),
            )
        self._sampler = Sampler(self.model, replicas, config.hardware.precision)
        self._trainer = Trainer(self._sampler, self.batch, config.optimizer)
        self._state = TrainingState.start(self.model.vectors(), walkers)
        self._traced, self._samples = self._sampler.portable.traced, shape[0] * shape[1]
        self.notes: dict[str, dict[str, float]] = {}

    def log_psi(self) -> Any:
        return self._in_chain_precision(gradient=False)

    def log_psi_gradient(self) -> Any:
        return self._in_chain_precision(gradient=True)

    def log_prob(self) -> Any:
        kernel, weights = (
            Kernel(self._traced.log_prob),
            self.model.density.parameters(self._state.vectors),
        )
        return self._call(lambda _, scene, __: kernel(weights, scene.sites[:1])), self.batch.walkers

    def orbitals(self) -> Any:
        call = self._call(lambda at, _, walkers: self._sampler.scenes.of(at, walkers)[0].orbitals)
        return call, self.batch.walkers

    def kinetic(self) -> Any:
        return self._of_samples(Kernel(self._traced.kinetic))

    def ewald(self) -> Any:
        kernel = Kernel(self._traced.coulomb)
        return self._of_samples(lambda _, rows: kernel([], rows[:2]))

    def local_energy(self) -> Any:
        energies = self._sampler.energies
        return self._call(lambda at, scene, x: energies.of(at, scene, x.electrons)), self._samples

    def forces(self) -> Any:
        def forces(at: Parameters, scene: Scene, walkers: Walkers) -> tf.Tensor:
            electrons = walkers.electrons[:, None]
            return self._sampler.forces(at, scene, electrons, 0 * electrons[..., 0, 0])

        return self._call(forces), self._samples

    def flow_scores(self) -> Any:
        call = self._call(lambda at, _, x: self._sampler.motion.log_prob(at, x.protons))
        return call, self.batch.walkers

    def wavefunction_scores(self) -> Any:
        def scores(at: Parameters, scene: Scene, walkers: Walkers) -> Any:
            valid = tf.ones(walkers.protons.shape[0], tf.bool)
            return self._trainer.of_wavefunction.scores(at, scene, walkers.electrons, valid)

        return self._call(scores), self._samples

    def solve(self) -> Any:
        rows, columns = self._solve_shape()
        shard = rows // self._replicas.count
        scores = self._replicas.program(lambda: Stream.of(0, 0, shard).normal((columns,)))()

        def solve(x: tf.Tensor) -> tf.Tensor:
            one, still = tf.constant(1.0, tf.float64), tf.zeros(columns, tf.float64)
            return natural_gradient(LeastSquares(x, x[:, 0], one), one, still).squared_norm

        program = self._replicas.program(solve)
        return lambda: program.fetched(scores), self._samples

    def proton_move(self) -> Any:
        pace = Pace(self.batch.proton_moves, adapt=1.0)
        call = self._moves("proton_move", lambda at, _, x: self._sampler.motion.move(at, x, pace))
        return call, self.batch.walkers * pace.moves

    def electron_move(self) -> Any:
        def move(at: Parameters, scene: Scene, walkers: Walkers) -> Any:
            walkers, made = self._sampler.electrons.moved(
                at, scene, walkers, self.batch.electron_moves, 1.0
            )
            return walkers, made.report("electron")

        return self._moves("electron_move", move), self._samples * self.batch.electron_moves

    def step(self) -> Any:
        """Each follows the last, so that a rare slow step is not timed again and again."""

        def call() -> None:
            self._state, log = self._trainer.step(self._state)
            self.notes["step"] = {name: x for name, x in log.report.items() if math.isfinite(x)}

        return call, self._samples

    def settle(self) -> None:
        """Brings the walkers near equilibrium, as a run does before its first step."""
        sampler, walkers = self._sampler, self._sampler.motion.first_walkers(self._state.walkers)
        vectors, walkers = sampler.motion.start(
            self._state.vectors, walkers, Console(quiet=True), bool
        )
        for _ in range(self.batch.thermalization):
            moves = self.batch.proton_moves, self.batch.electron_moves
            walkers = sampler.thermalized(sampler.placed(vectors), walkers, *moves)
        self._state = TrainingState.start(vectors, self._replicas.fetched(walkers))

    def traffic(self) -> dict[str, float]:
        """The kB that a cluster's worker gives to the collectives of a step, and gets from them."""
        graph = self._trainer.program.traced(self._trainer.packed(self._state))[0].graph
        sizes = {f"{part}{way}_kb": 0.0 for part in ("", "solve_") for way in ("sent", "received")}
        for operation in graph.get_operations():
            is_gather = operation.type == "EnsureShape" and GATHERED in operation.name
            if is_gather or operation.type.startswith("CollectiveReduce"):
                part = "solve_" * (SOLVE in operation.name)
                tensor = operation.outputs[0] if is_gather else operation.inputs[0]
                size = tensor.shape.num_elements() * tensor.dtype.size / 1e3
                sizes[f"{part}sent_kb"] += size / (self._replicas.count if is_gather else 1)
                sizes[f"{part}received_kb"] += size
        return sizes

    def solve_flops(self) -> float:
        """For each sample: the symmetric Gram product and the Cholesky factor."""
        smaller, larger = sorted(self._solve_shape())
        return (smaller**2 * larger + smaller**3 / 3) / self._samples

    def _solve_shape(self) -> tuple[int, int]:
        rows = 2 * self.batch.walkers * (self.batch.electron_walkers - 1)
        return rows, len(self.model.wavefunction.vector())

    def _arguments(self) -> tuple[Parameters, Scene, Walkers]:
        """On the replicas."""
        at = self._sampler.placed(self._state.vectors)
        scene, walkers = self._sampler.program("scene", self._sampler.scenes.of)(
            at, self._state.walkers
        )
        return at, scene, walkers

    def _call(self, function: Callable[[Parameters, Scene, Walkers], Any]) -> Callable[[], Any]:
        """Only one number of each result is fetched."""
        program = self._replicas.program(
            lambda *x: [tf.reshape(y, [-1])[0] for y in leaves(function(*x))]
        )
        arguments = self._arguments()
        return lambda: program.fetched(*arguments)

    def _of_samples(self, kernel: Callable[..., Any]) -> Any:
        def call(at: Parameters, scene: Scene, walkers: Walkers) -> Any:
            return kernel([at.vectors["wavefunction"]], scene.rows(at, walkers.electrons))

        return self._call(call), self._samples

    def _in_chain_precision(self, gradient: bool) -> Any:
        psi, dtype = self._traced.wavefunction, tf.as_dtype(self._sampler.precision)

        def kernel(*inputs: tf.Tensor) -> tf.Tensor:
            vector, electrons, *rows = (tf.cast(x, dtype) for x in inputs)
            around = self._traced.surroundings(vector, rows)
            with tf.GradientTape() as tape:
                tape.watch(electrons)
                log_abs = psi.log_abs(around, electrons)
            return tape.gradient(log_abs, electrons) if gradient else log_abs

        return self._of_samples(
            Kernel(Chunked(kernel, chunk_size(dtype.size * self._traced.pair_elements)))
        )

    def _moves(self, name: str, move: Callable[..., Any]) -> Callable[[], None]:
        """Chains of a step's length. The widths adapt from call to call, as in training."""
        program, (at, scene, walkers) = self._replicas.program(move), self._arguments()

        def call() -> None:
            nonlocal walkers
            walkers, report = program(at, scene, walkers)
            self.notes[name] = self._replicas.fetched(report)
            self._state = dataclasses.replace(self._state, walkers=walkers)

        return call


def _time(call: Callable[[], Any], seconds: float) -> tuple[float, float]:
    """The first call's time, and the median of those that follow within `seconds`."""
    times: list[float] = []
    while not times or sum(times[1:]) < seconds:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return times[0], statistics.median(times[1:] or times)


def _matmul_gflops(precision: str) -> float:
    """The best rate of large products, compiled with XLA, with one for each core."""
    matrices = [tf.ones((_MATRIX_SIZE,) * 2, precision) * i for i in range(2 * core_count())]
    product = tf.function(
        lambda x: tf.matmul(x, x, transpose_b=True), jit_compile=True, autograph=False
    )
    together = tf.function(lambda xs: [product(x)[0, 0] for x in xs], autograph=False)
    best = min(_time(lambda: together(matrices)[-1].numpy(), 0)[0] for _ in range(6))
    return 2e-9 * len(matrices) * _MATRIX_SIZE**3 / best
