"""The training step: sample, measure, and update both networks (Xie et al., Algorithm S4)."""

import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.config.batch import Batch
from dvfe.config.motion import MotionKind
from dvfe.config.optimizer import Optimizer, UpdateRule
from dvfe.devices.replicas import ShardFunction
from dvfe.evaluation.pressure import pressure_derivative
from dvfe.io.signals import Pause
from dvfe.model.portable import Lengths, Slopes
from dvfe.physics import units
from dvfe.physics.statistics import clipped_together
from dvfe.protons.head_regression import ENTROPY_NOISE
from dvfe.sampling.excitations import Heat, refitted_levels
from dvfe.sampling.forces import ForceEstimator
from dvfe.sampling.motion.protocol import Lesson, Report
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.spins import Spins
from dvfe.sampling.walkers import Walkers
from dvfe.storage.training_state import TrainingState
from dvfe.training.estimators import electron_signal, proton_signal
from dvfe.training.flow_gradient import FlowGradient, Noise
from dvfe.training.reconfiguration import natural_gradient, step_length
from dvfe.training.scores import FlowScores, LeastSquares, WaveFunctionScores

_WIDTH_ADAPTATION = 0.2
_RELAXING_MOVES = 16  # of electrons whose nuclei have had to catch up with U
_PRESSURE_WALKERS = 2  # of each proton walker's electron walkers: the fewest for a covariance


@dataclasses.dataclass(frozen=True)
class Measurement:
    """A step's samples, in hartree for the cell, and its scalar diagnostics.

    Attributes:
        energies: as from `Sampler.local_energies`, `[W, B]`.
        log_prob: `[W]`, or None for fixed protons.
        valid: `[W]`; false for a walker with any value that is not finite.
        pressure: -∂E/∂V in GPa, `[W]`; None if the walkers share no volume.
        forces: on the nuclei, `[W, N, 3]` per bohr; None unless they are trained on.
        heat: None unless the electrons are thermal.
        spins: None unless lone atoms have them.
    """

    energies: dict[str, np.ndarray]
    log_prob: np.ndarray | None
    valid: np.ndarray
    diagnostics: dict[str, float]
    pressure: np.ndarray | None
    forces: np.ndarray | None
    heat: Heat | None = None
    spins: Spins | None = None

    @property
    def electron_entropy(self) -> np.ndarray | None:
        return self.heat.entropy if self.heat else None


class Trainer:
    """Steps of stochastic reconfiguration, spread over the sampler's replicas."""

    def __init__(self, sampler: Sampler, batch: Batch, optimizer: Optimizer) -> None:
        self.sampler, self.batch, self.optimizer = sampler, batch, optimizer
        model = sampler.model
        self._system = system = model.system
        self._energy_unit = units.RYDBERG_PER_HARTREE * system.rs**2
        self._rate_factors = {
            "wavefunction": model.wavefunction.parts.rate_factor(system.electrons, system.rs),
            "flow": 1.0,
        }
        portable, takes_forces = sampler.portable, sampler.motion.takes_forces
        self._forces = ForceEstimator(sampler) if takes_forces and batch.force_walkers else None
        # A survey of one mixture must leave ψ as good as it was for pure hydrogen.
        helium_alone = model.motion is MotionKind.SURVEYED and system.n_helium > 0
        scores = WaveFunctionScores(portable.traced, batch.electron_walkers, helium_alone)
        name = "step of ψ" + " near helium" * helium_alone
        self._solvers = {"wavefunction": portable.compile(name, _solver(scores))}
        if model.motion is MotionKind.LEARNED:
            self._rate_factors["flow"] = 1 / (system.kt * self._energy_unit)  # Newton's
            name = "pathwise step of the flow" if self._forces else "step of the flow"
            gradient = FlowGradient(portable.traced, pathwise=bool(self._forces))
            self._solvers["flow"] = portable.compile(name, gradient)
        elif model.motion.has_density:
            solver = _solver(FlowScores(portable.traced))
            self._solvers["flow"] = portable.compile("plain step of the flow", solver)

    def rehearse(self, state: TrainingState, pause: Pause) -> None:
        """Has all cores make the step's kernels ready, by updates in which no walker counts."""
        (count, batch), atoms = state.walkers.electrons.shape[:2], self._system.n
        samples, valid = self._samples(state, np.zeros(count)), np.zeros(count, bool)
        of_flow = np.zeros((0, atoms, 3) if self._forces else 0)
        signals = {"wavefunction": np.zeros((0, 2, batch)), "flow": of_flow}

        def descend(name: str) -> None:
            rule = self.optimizer.rule(name, 0, 0)
            self._descend(state, name, rule, samples[name], signals[name], valid)

        calls: list[Callable[[], Any]] = [functools.partial(descend, x) for x in self._solvers]
        if forces := self._forces:
            few = state.walkers.resized(1, self.sampler.replicas.count, 2)
            energies = np.zeros((1, len(few.protons), 2))
            calls.insert(0, lambda: forces(state.vectors, [few], energies))
        self.sampler.rehearse(state.vectors, state.walkers, pause, calls)

    def step(self, state: TrainingState) -> tuple[TrainingState, Measurement]:
        """The measurement is that of the weights before the update."""
        report: dict[str, float] = {}
        vectors, walkers, batch = state.vectors, state.walkers, self.batch
        with _timed(report, "protons"):
            walkers, of_protons = self.sampler.motion.move(
                vectors, walkers, batch.proton_moves, _WIDTH_ADAPTATION
            )
        with _timed(report, "electrons"):
            walkers, of_electrons = self.sampler.move_electrons(
                vectors, walkers, batch.electron_moves, _WIDTH_ADAPTATION, bool(of_protons)
            )
        state = dataclasses.replace(state, walkers=walkers)
        with _timed(report, "energy"):
            measured = self.measure(state)
        with _timed(report, "update"):
            state, of_update = self.update(state, measured)
        diagnostics = of_protons | of_electrons | measured.diagnostics | of_update | report
        state = dataclasses.replace(state, step=state.step + 1)
        return state, dataclasses.replace(measured, diagnostics=diagnostics)

    def measure(self, state: TrainingState) -> Measurement:
        energies = self.sampler.local_energies(state.vectors, state.walkers)
        valid = np.sum(~np.isfinite([energies["total"], energies["imaginary"]]), axis=(0, 2)) == 0
        forces = None
        if self._forces:
            few = state.walkers.with_first(self.batch.force_walkers)
            with np.errstate(invalid="ignore", over="ignore"):
                forces = self._forces(state.vectors, [few], energies["total"][None])
            valid &= np.isfinite(forces).all(axis=(1, 2))
        pressure = self._pressure(state, energies)
        if not (density := self.sampler.motion.log_prob(state.vectors, state.walkers)):
            return Measurement(energies, None, valid, {}, pressure, forces)
        log_prob, sign = density
        valid, folded = valid & np.isfinite(log_prob), {"folded_fraction": float(np.mean(sign < 0))}
        heat = self.sampler.heat(state.vectors, state.walkers)
        spins = self.sampler.spins(state.walkers.protons) if self.sampler.spins else None
        if spins and forces is not None:
            forces = forces + self._system.kt * spins.gradient
        return Measurement(energies, log_prob, valid, folded, pressure, forces, heat, spins)

    def update(
        self, state: TrainingState, measured: Measurement
    ) -> tuple[TrainingState, dict[str, float]]:
        """Updates both networks from the valid walkers, or neither if half or more are not."""
        walkers, valid, clip = state.walkers, measured.valid, self.optimizer.clip
        report = {"invalid_walkers": float(np.sum(~valid)), "skipped_updates": 0.0}
        if 2 * np.sum(valid) <= len(valid):
            return state, report | {"skipped_updates": float(len(self._solvers))}
        classes = self.sampler.motion.classes(walkers)[valid]
        real, imaginary = (measured.energies[part][valid] for part in ("total", "imaginary"))
        if own := measured.heat or measured.spins:  # the nuclei move on the electrons' free energy
            real = real - self._system.kt * own.entropy[valid, None]
        stretches = self.sampler.motion.stretches(len(valid))
        units_of_own_rs = stretches[valid, None] ** 2
        signals = {
            "wavefunction": electron_signal(
                real * units_of_own_rs, imaginary * units_of_own_rs, classes, clip
            )
        }
        samples = self._samples(state, measured.log_prob)
        forces = None if measured.forces is None else measured.forces[valid]
        if forces is not None and measured.log_prob is not None:
            slopes = self.sampler.density.log_prob_gradient(state.vectors, walkers)[valid]
            signals["flow"] = clipped_together(self._system.kt * slopes - forces, clip)
        elif measured.log_prob is not None:
            free_energy = real.mean(axis=1) + self._system.kt * measured.log_prob[valid]
            signals["flow"], baselines = proton_signal(free_energy, classes, state.baselines, clip)
            state = dataclasses.replace(state, baselines=baselines)
        for name, signal in signals.items():
            rule = self.optimizer.rule(name, state.step, state.health.rollbacks)
            rule = rule._replace(rate=rule.rate * self._rate_factors[name])
            state, details = self._descend(state, name, rule, samples[name], signal, valid)
            report["invalid_walkers"] = max(report["invalid_walkers"], details.pop("invalid"))
            report["skipped_updates"] += details.pop("skipped")
            report |= {f"{name}_{key}": value for key, value in details.items()}
        noises = [report.pop("flow_scatter")] if "flow_scatter" in report else []
        if measured.heat and measured.log_prob is not None:
            heat, kt = Heat(*(x[valid] for x in measured.heat)), self._system.kt
            free_energy = real.mean(axis=1) + kt * measured.log_prob[valid]
            known = state.vectors["levels"], state.level_sums, state.step
            fit = refitted_levels(*known, heat, free_energy, classes, kt, clip)
            vectors = {**state.vectors, "levels": fit.weights}
            state = dataclasses.replace(state, vectors=vectors, level_sums=fit.sums)
            noises.append(fit.entropy_noise / self._system.n)
        if not self.optimizer.hold_energy:
            state, of_motion = self._with_lesson(
                state, Lesson(state.step, real, forces, valid, clip)
            )
            noises += [of_motion.pop(ENTROPY_NOISE)] if ENTROPY_NOISE in of_motion else []
            report |= of_motion
        return state, report | ({ENTROPY_NOISE: math.hypot(*noises)} if noises else {})

    def pretrain(
        self, state: TrainingState, energy: Callable[[Walkers], np.ndarray], progress: float
    ) -> tuple[TrainingState, np.ndarray]:
        """One step of the flow alone, on a noiseless `energy` U; `progress` runs from 0 to 1.

        Returns:
            The new state, and each valid walker's k_B T ln p + U, in hartree for the cell.
        """
        walkers, _ = self.sampler.motion.move(state.vectors, state.walkers, 4, adapt=0.5)
        log_prob, _ = self.sampler.density.log_prob(state.vectors, walkers)
        free_energy = energy(walkers) + self._system.kt * log_prob
        valid = np.isfinite(free_energy)
        classes = np.zeros(np.sum(valid), int)
        signal, _ = proton_signal(free_energy[valid], classes, np.zeros(1), self.optimizer.clip)
        # These energies have no noise, so a step can be a fair part of Newton's, 1/k_B T.
        rate = 0.3 * (1.05 - progress) / (self._system.kt * self._energy_unit)
        rule = UpdateRule(rate, damping=0.01, max_norm=0.3, momentum=0.5)
        if self.sampler.model.architecture.flow_bond_blocks:  # such flows fold at longer steps
            rule = UpdateRule(rate / 3, damping=0.3, max_norm=0.03, momentum=0.0)
        state = dataclasses.replace(state, walkers=walkers)
        state, _ = self._descend(state, "flow", rule, [Lengths(walkers.protons)], signal, valid)
        return state, free_energy[valid]

    def _with_lesson(self, state: TrainingState, lesson: Lesson) -> tuple[TrainingState, Report]:
        vectors, moved, sums, report = self.sampler.motion.update(
            state.vectors, state.walkers, state.regression, lesson
        )
        if moved is not state.walkers:
            moved, _ = self.sampler.move_electrons(vectors, moved, _RELAXING_MOVES, displaced=True)
        return dataclasses.replace(state, vectors=vectors, walkers=moved, regression=sums), report

    def _pressure(self, state: TrainingState, here: dict[str, np.ndarray]) -> np.ndarray | None:
        """The virial is free, but too low while the electrons lag behind their protons."""
        if (motion := self.sampler.model.motion) is MotionKind.SURVEYED:
            return None
        few = state.walkers.with_first(_PRESSURE_WALKERS)
        wider = self.sampler.wider_energies(state.vectors, few)
        here, wider = (
            {k: x[None, :, :_PRESSURE_WALKERS] for k, x in e.items()} for e in (here, wider)
        )
        with np.errstate(invalid="ignore", over="ignore"):
            return pressure_derivative(self._system, here, wider, motion.has_density)

    def _samples(self, state: TrainingState, log_prob: np.ndarray | None) -> dict[str, list[Any]]:
        """What each network's solver takes before its signal."""
        walkers = state.walkers
        flow: list[Any] = [Lengths(walkers.protons)]
        if log_prob is not None and self.sampler.model.motion is MotionKind.LEARNED:
            signs = walkers.side_stream().choice([-1.0, 1.0], len(walkers.protons))
            flow += [np.where(np.isfinite(log_prob), log_prob, 0), signs]
        return {
            "wavefunction": [Lengths(walkers.electrons), *self.sampler.states(walkers)],
            "flow": flow,
        }

    def _descend(
        self,
        state: TrainingState,
        name: str,
        rule: UpdateRule,
        samples: Sequence[Any],
        signal: np.ndarray,
        valid: np.ndarray,
    ) -> tuple[TrainingState, dict[str, float]]:
        """Moves one network. `signal` is in hartree and has a row for each valid walker."""
        padded = np.zeros((len(valid), *signal.shape[1:]))
        padded[valid] = signal * self._energy_unit
        weights = [state.vectors[name]]
        if name == "flow":
            weights = self.sampler.model.density.parameters(state.vectors)
        shared = [*weights, rule.damping, rule.momentum * state.directions[name]]
        rows = [*samples, Slopes(padded) if name == "flow" and self._forces else padded, valid]
        direction, counted, *measured_noise = self._solvers[name](shared, rows)
        squared_norm = float(direction.squared_norm)
        details = {
            "invalid": len(valid) - float(counted),
            "skipped": float(not math.isfinite(squared_norm) or 2 * counted <= len(valid)),
            "solve_retries": float(direction.retries),
        }
        if details["skipped"]:
            return state, details
        if measured_noise:
            newton, atoms = self._rate_factors[name], self._system.n
            noise = Noise(*np.multiply(measured_noise[0], [newton**2, newton]))
            rule = rule._replace(rate=rule.rate * noise.affordable_share(atoms))
            details["noise"] = math.sqrt(noise.variance)
            details["scatter"] = abs(noise.entropy) / atoms * math.sqrt(rule.rate / newton / 2)
        length = step_length(rule, squared_norm)
        vectors = {**state.vectors, name: state.vectors[name] - length * direction.vector}
        directions = {**state.directions, name: direction.vector}
        details |= {"step_norm": length * math.sqrt(squared_norm), "rate": length}
        return dataclasses.replace(state, vectors=vectors, directions=directions), details


def _solver(scores: Callable[..., LeastSquares]) -> ShardFunction:
    def solve(shared: Sequence[tf.Tensor], rows: Sequence[tf.Tensor]) -> Any:
        *weights, damping, previous = shared
        system = scores(*weights, *rows)
        return natural_gradient(system, tf.cast(damping, tf.float64), previous), system.walkers

    return solve


@contextlib.contextmanager
def _timed(report: dict[str, float], phase: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    report[f"{phase}_seconds"] = time.perf_counter() - start
