"""The training step: sample, measure, and learn (Xie et al., Algorithm S4)."""

import dataclasses
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.config.batch import Batch
from dvfe.config.motion import MotionKind
from dvfe.config.optimizer import Optimizer
from dvfe.devices.collectives import all_rows
from dvfe.devices.moments import is_finite, mean
from dvfe.devices.replicas import Placed
from dvfe.devices.trees import mapped
from dvfe.sampling.electrons.excitations import with_occupations
from dvfe.sampling.electrons.scenes import Scene
from dvfe.sampling.figures import Figures
from dvfe.sampling.motion.protocol import Pace, Report
from dvfe.sampling.portable import Parameters
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from dvfe.storage.metrics import ENTROPY_NOISE
from dvfe.storage.training_state import TrainingState
from dvfe.training.learners.energy import LAG, BaseEnergyLearner, SurveyEnergyLearner
from dvfe.training.learners.flow import NoiseLimitedFlowLearner, PlainFlowLearner
from dvfe.training.learners.levels import LevelLearner
from dvfe.training.learners.protocol import Learner, Measurement, State
from dvfe.training.learners.wavefunction import WaveFunctionLearner

_WIDTH_ADAPTATION = 0.2
_RELAXING_MOVES = 16  # more, of electrons whose nuclei have had to catch up with U
_PRESSURE_WALKERS = 2  # of each proton walker's electron walkers: the fewest for a covariance


class StepLog(NamedTuple):
    """All that reaches the host: the `figures` of all W walkers, which are `valid`, and a `report`.

    They belong to the weights before the update. What a step could not give is NaN in the report.
    """

    figures: Figures
    valid: np.ndarray
    report: Report


class Trainer:
    """Steps of stochastic reconfiguration, each of which is one call on the sampler's replicas."""

    def __init__(self, sampler: Sampler, batch: Batch, optimizer: Optimizer) -> None:
        self.sampler, self.batch, self.optimizer = sampler, batch, optimizer
        self._has_forces = sampler.motion.takes_forces and batch.force_walkers > 0
        self.of_wavefunction = WaveFunctionLearner(sampler, optimizer, batch.electron_walkers)
        self.learners = [self.of_wavefunction, *self._other_learners()]
        form = batch, optimizer, sampler.model.system.twists, self.of_wavefunction.rate_factor
        self.program = sampler.program(f"step {form}", self.advanced)

    def step(self, state: TrainingState) -> tuple[TrainingState, StepLog]:
        """The new state's arrays stay on the replicas, until `Replicas.fetched` brings them."""
        after, log = self.program(self.packed(state))
        return self.unpacked(after, state, state.step + 1), self.sampler.replicas.fetched(log)

    def advanced(self, state: State) -> tuple[State, StepLog]:
        """The whole step, on one replica: a pure function of tensors."""
        walkers, scene, report = self.sampled(state)
        measured, figures = self.measured(state.at, walkers, scene)
        state, of_learners = self.learned(state._replace(walkers=walkers), measured)
        if measured.density:
            report["folded_fraction"] = mean(tf.cast(measured.density.sign < 0, tf.float64))
        figures, valid = all_rows((figures, measured.valid))
        return state._replace(step=state.step + 1), StepLog(figures, valid, report | of_learners)

    def sampled(self, state: State) -> tuple[Walkers, Scene, Report]:
        """Moves the nuclei, and then the electrons."""
        sampler, at, moves = self.sampler, state.at, self.batch.electron_moves
        lag = None if self.optimizer.hold_energy else state.regression.get(LAG)
        pace = Pace(self.batch.proton_moves, _WIDTH_ADAPTATION, lag)
        walkers, report = sampler.motion.move(at, state.walkers, pace)
        scene, walkers = sampler.scenes.of(at, walkers, redraw=True)
        if lag is not None:
            moves += _RELAXING_MOVES * tf.cast(tf.reduce_any(lag != 0), tf.int64)
        displaced = sampler.model.motion is not MotionKind.FIXED
        walkers, made = sampler.electrons.moved(
            at, scene, walkers, moves, _WIDTH_ADAPTATION, displaced
        )
        return walkers, scene, report | made.report("electron")

    def measured(
        self, at: Parameters, walkers: Walkers, scene: Scene
    ) -> tuple[Measurement, Figures]:
        """What the learners need, and what the log does."""
        sampler, electrons = self.sampler, walkers.electrons[:, None]  # as one measurement
        energy = sampler.energies.of(at, scene, electrons)
        density = sampler.motion.log_prob(at, walkers.protons)
        spins = sampler.spins(at, walkers.protons) if sampler.spins else None
        forces = slope = None
        if self._has_forces:
            forces = sampler.forces(
                at, scene, electrons[:, :, : self.batch.force_walkers], energy.total
            )
            forces += at.kt * spins.gradient if spins else 0
        # The virial is free, but too low while the electrons lag behind their protons.
        if sampler.model.motion is not MotionKind.SURVEYED:
            few = mapped(lambda x, _: x[:, :, :_PRESSURE_WALKERS], (electrons, energy))
            slope = sampler.energies.volume_slope(at, scene, *few)
        figures = sampler.figures(at, scene, energy, slope, density, spins)
        energy = mapped(lambda x, _: x[:, 0], energy)
        free_energy, own = energy.total, scene.heat or spins
        if own:
            free_energy -= at.kt * own.entropy[:, None]
        needed = energy.total, energy.imaginary, forces, density.value if density else None
        valid = tf.reduce_all([is_finite(x) for x in needed if x is not None], axis=0)
        classes = sampler.classes(self.batch.walkers)
        values = energy, free_energy, density, forces, valid, classes
        return Measurement(at, walkers, scene, *values), figures

    def learned(self, state: State, measured: Measurement) -> tuple[State, Report]:
        """Each learner uses the valid walkers, or changes nothing if half or more are not."""
        outcomes, report = [], Report()
        for learner in self.learners:
            outcomes.append(outcome := learner.learn(state, measured))
            state, report = outcome.state, report | outcome.report
        counted = tf.reduce_min([x.counted for x in outcomes])
        report["invalid_walkers"] = self.batch.walkers - counted
        report["skipped_updates"] = sum(x.skipped for x in outcomes)
        if noises := [x.entropy_noise for x in outcomes if x.entropy_noise is not None]:
            report[ENTROPY_NOISE] = tf.norm(noises)
        return state, report

    def packed(self, state: TrainingState) -> State:
        """One from the host first gets what it lacks, so that all steps have one form."""
        packed = State(
            float(state.step),
            float(state.health.rollbacks),
            self.sampler.portable.parameters(state.vectors),
            with_occupations(state.walkers, self.sampler.model),
            state.directions,
            state.baselines,
            state.regression,
            state.level_sums,
        )
        if not isinstance(state.baselines, Placed):
            for learner in self.learners:
                packed = learner.ready(packed)
        return packed

    @staticmethod
    def unpacked(packed: State, before: TrainingState, step: int) -> TrainingState:
        """With the health that it had `before`."""
        kept = ("walkers", "directions", "baselines", "regression", "level_sums")
        fields = {name: getattr(packed, name) for name in kept}
        return dataclasses.replace(before, step=step, vectors=packed.at.vectors, **fields)

    def _other_learners(self) -> list[Learner]:
        sampler, optimizer, model = self.sampler, self.optimizer, self.sampler.model
        classes = int(sampler.classes(self.batch.walkers).max()) + 1
        of_energy, learners = (sampler, classes, self._has_forces, optimizer.clip), list[Learner]()
        if model.motion is MotionKind.UNIFORM:
            learners.append(PlainFlowLearner(optimizer))
        if model.motion is MotionKind.LEARNED:
            learners.append(NoiseLimitedFlowLearner(sampler, optimizer))
        if model.motion.has_density and model.architecture.is_thermal:
            learners.append(LevelLearner(model.system.n, classes, optimizer.clip))
        if model.motion is MotionKind.LEARNED and not optimizer.hold_energy:
            learners.append(BaseEnergyLearner(*of_energy))
        if model.motion is MotionKind.SURVEYED and not optimizer.hold_energy:
            learners.append(SurveyEnergyLearner(*of_energy))
        return learners
