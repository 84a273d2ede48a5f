"""Times each kernel and the whole training step, at one size."""

import resource
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.benchmark import operations
from dvfe.benchmark.commands import peak_gb
from dvfe.config.benchmark import KERNELS, Timing
from dvfe.config.training import Config
from dvfe.devices.replicas import Replicas
from dvfe.layers.chunks import Chunked, chunk_size, core_count
from dvfe.model.density_matrix import DensityMatrix
from dvfe.model.portable import Lengths
from dvfe.physics.twists import monkhorst_pack
from dvfe.sampling.forces import ForceEstimator
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from dvfe.storage.live_model import restore_model
from dvfe.storage.snapshot import Snapshot
from dvfe.storage.training_state import TrainingState
from dvfe.training.reconfiguration import natural_gradient
from dvfe.training.scores import FlowScores, LeastSquares, WaveFunctionScores
from dvfe.training.step import Trainer

_MATRIX_SIZE = 1024


def benchmark(
    config: Config, timing: Timing, replicas: Replicas, snapshot: Snapshot | None
) -> dict[str, Any]:
    """Times the kernels that `timing` names, with the weights of `snapshot` or with new ones."""
    config = config.for_replicas(replicas.count)
    system, batch = config.system, config.batch
    shape = batch.walkers, batch.electron_walkers
    if snapshot is None:
        model, walkers = (
            DensityMatrix(system, config.architecture),
            Walkers.fresh(system, *shape, seed=0),
        )
        if occupations := model.wavefunction.orbitals.occupations:
            occupations.start_from_fermi_sea(monkhorst_pack(system.twists), 0.1)
    else:
        model, walkers = restore_model(snapshot), snapshot.walkers.resized(system.twists, *shape)
    trainer = Trainer(Sampler(model, replicas, config.hardware.precision), batch, config.optimizer)
    kernels = _Kernels(config, trainer, TrainingState.start(model.vectors(), walkers))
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
    sizes = {"n": system.n, "walkers": shape[0], "electron_walkers": shape[1]}
    return {**sizes, "matmul_gflops": rates, "kernels": report}


class _Kernels:
    """Each method returns a call to time, and how many configurations or moves it covers."""

    def __init__(self, config: Config, trainer: Trainer, state: TrainingState) -> None:
        self._config, self._trainer, self._state = config, trainer, state
        self._sampler, self._model = trainer.sampler, trainer.sampler.portable.traced
        self._samples = self._sampler.rows(state.vectors, state.walkers)
        self._sites = self._sampler.sites(state.walkers)
        self._count = len(self._samples[0].value)
        self.notes: dict[str, dict[str, float]] = {}

    def log_psi(self) -> Any:
        return self._in_chain_precision(gradient=False)

    def log_psi_gradient(self) -> Any:
        return self._in_chain_precision(gradient=True)

    def log_prob(self) -> Any:
        return self._mapped(self._model.log_prob, "flow", self._sites[:1])

    def kinetic(self) -> Any:
        return self._mapped(self._model.kinetic, "wavefunction", self._samples)

    def ewald(self) -> Any:
        return self._mapped(self._model.coulomb, None, self._samples[1::-1])

    def local_energy(self) -> Any:
        state = self._state
        return lambda: self._sampler.local_energies(state.vectors, state.walkers), self._count

    def forces(self) -> Any:
        estimator = ForceEstimator(self._sampler)
        vectors, walkers = self._state.vectors, self._state.walkers
        energies = np.zeros((1, *walkers.electrons.shape[:2]))
        return lambda: estimator(vectors, [walkers], energies), self._count

    def flow_scores(self) -> Any:
        protons = self._sites[0]
        return self._mapped(
            FlowScores(self._model).rows, "flow", [protons, np.ones(len(protons.value), bool)]
        )

    def wavefunction_scores(self) -> Any:
        walkers = self._state.walkers
        scores = WaveFunctionScores(self._model, walkers.electrons.shape[1])
        rows = [
            Lengths(walkers.electrons),
            np.ones(len(walkers.twists), bool),
            *self._sampler.states(walkers),
        ]
        return self._mapped(scores.rows, "wavefunction", rows)[0], self._count

    def solve(self) -> Any:
        rows, columns = self._solve_shape()
        scores = tf.random.stateless_normal((rows, columns), (0, 0), dtype=tf.float64)
        one = tf.constant(1.0, tf.float64)
        solve = tf.function(
            lambda x: natural_gradient(LeastSquares(x, x[:, 0], one, one), one, x[0]),
            autograph=False,
        )
        return lambda: solve(scores).squared_norm.numpy(), self._count

    def proton_move(self) -> Any:
        return self._moves("proton", len(self._state.walkers.protons))

    def electron_move(self) -> Any:
        return self._moves("electron", self._count)

    def step(self) -> Any:
        """Each follows the last, so that a rare slow step is not timed again and again."""

        def call() -> None:
            self._state, measured = self._trainer.step(self._state)
            self.notes["step"] = measured.diagnostics

        return call, self._count

    def solve_flops(self) -> float:
        """For each sample: the symmetric Gram product and the Cholesky factor."""
        smaller, larger = sorted(self._solve_shape())
        return (smaller**2 * larger + smaller**3 / 3) / self._count

    def _solve_shape(self) -> tuple[int, int]:
        batch = self._config.batch
        return 2 * batch.walkers * (batch.electron_walkers - 1), len(
            self._state.vectors["wavefunction"]
        )

    def _mapped(self, kernel: Chunked, network: str | None, rows: list[Any]) -> Any:
        shared = [self._state.vectors[network]] if network else []
        if network == "flow":
            shared = self._sampler.model.density.parameters(self._state.vectors)

        def checksums(shared: Any, rows: Any) -> Any:
            return [tf.reshape(x, (rows[0].shape[0], -1))[:, 0] for x in kernel(shared, rows)[:1]]

        mapped = self._sampler.portable.map("", checksums)
        return lambda: mapped(shared, rows), len(rows[0].value)

    def _in_chain_precision(self, gradient: bool) -> Any:
        psi, dtype = self._model.wavefunction, tf.as_dtype(self._config.hardware.precision)

        def kernel(*inputs: tf.Tensor) -> tuple[tf.Tensor]:
            vector, electrons, *rows = (tf.cast(x, dtype) for x in inputs)
            around = self._model.surroundings(vector, rows)
            with tf.GradientTape() as tape:
                tape.watch(electrons)
                log_abs = psi.log_abs(around, electrons)
            return (tape.gradient(log_abs, electrons) if gradient else log_abs,)

        chunk = chunk_size(dtype.size * self._model.pair_elements)
        return self._mapped(Chunked(kernel, chunk), "wavefunction", self._samples)

    def _moves(self, species: str, chains: int) -> Any:
        """Chains of a step's length. The widths adapt from call to call, as in training."""
        moves = getattr(self._config.batch, f"{species}_moves")
        move = self._sampler.motion.move if species == "proton" else self._sampler.move_electrons

        def call() -> None:
            walkers, report = move(self._state.vectors, self._state.walkers, moves, adapt=1.0)
            self._state = TrainingState.start(self._state.vectors, walkers)
            self.notes[f"{species}_move"] = report

        return call, chains * moves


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
