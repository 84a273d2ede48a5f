"""The state that training starts from: new, warm, or resumed on another batch."""

import dataclasses

import numpy as np

from dvfe.config.motion import MotionKind
from dvfe.config.training import Config
from dvfe.io.console import Console
from dvfe.io.signals import Stopper
from dvfe.physics import units
from dvfe.physics.statistics import stratified_mean
from dvfe.physics.system import System
from dvfe.sampling.walkers import Walkers
from dvfe.storage.training_state import TrainingState, unknown_baselines
from dvfe.training.first_weights import Sources, hands_on_its_flow, set_first_weights
from dvfe.training.pretraining import Pretrainer, inherited_energy, model_energy
from dvfe.training.step import Trainer

_NOTHING_SAVED = "stopped before the next step; run the same command to start again."
_HURRIED = (
    "time ran out before the walkers had settled, so the first steps are of little worth: raise "
    "--max_minutes."
)


class Starter:
    """Prepares walkers and weights for the first step of a launch."""

    def __init__(
        self, trainer: Trainer, config: Config, console: Console, stopper: Stopper
    ) -> None:
        self._trainer, self._system = trainer, trainer.sampler.model.system
        self._start, self._last_step = config.start, config.run.steps
        self._console, self._pause = console, stopper.pause(_NOTHING_SAVED)

    def new(self, sources: Sources, fixed_protons: np.ndarray | None) -> TrainingState:
        """Starts from theory, or from what fits of the `sources`, with settled walkers."""
        sampler, batch, source = self._trainer.sampler, self._trainer.batch, sources.networks
        model, system, seed = sampler.model, self._system, self._start.seed
        set_first_weights(model, self._start, sources)
        shape = batch.walkers, batch.electron_walkers
        walkers = Walkers.fresh(system, *shape, seed, fixed_protons)
        if source and hands_on_its_flow(source, model):
            moved = source.walkers.scaled(system.box / source.system.box)
            moved = moved.resized(system.twists, *shape)
            walkers = dataclasses.replace(moved, seed=seed, occupations=None)
        else:
            source, walkers = None, sampler.motion.first_walkers(walkers)
        self._prepare(state := TrainingState.start(model.vectors(), walkers))
        started = sampler.motion.start(state.vectors, walkers, self._console, self._pause)
        state = TrainingState.start(*started)
        if model.motion is MotionKind.UNIFORM:
            state = self._pretrained(state, source.system if source else None)
        return self._thermalized(state)

    def resumed(self, state: TrainingState) -> TrainingState:
        """Changes nothing, unless the seed or the size of the batch has changed."""
        walkers = dataclasses.replace(state.walkers, seed=self._start.seed)
        state = dataclasses.replace(state, walkers=walkers)
        batch = self._trainer.batch
        shape = self._system.twists, batch.walkers, batch.electron_walkers
        if state.walkers.fits(*shape):
            self._prepare(state)
            return state
        walkers = state.walkers.resized(*shape)
        state = dataclasses.replace(state, walkers=walkers, baselines=unknown_baselines(walkers))
        self._prepare(state)
        return self._thermalized(state)

    def _prepare(self, state: TrainingState) -> None:
        """The step's kernels compile in the background from here on."""
        if state.step < self._last_step:
            self._console.begin("preparing the kernels")
            self._trainer.program.traced(self._trainer.packed(state))

    def _pretrained(self, state: TrainingState, trained_at: System | None) -> TrainingState:
        system, plan, sampler = self._system, self._trainer.optimizer, self._trainer.sampler
        if trained_at is None:
            energy = model_energy(system)
            steps = plan.pretrain_steps
        elif (trained_at.rs, trained_at.temperature) != (system.rs, system.temperature):
            energy = inherited_energy(sampler, state.vectors, trained_at)
            steps = plan.pretrain_steps // 3
        else:
            return state
        pretrainer = Pretrainer(self._trainer, energy)
        per_atom = units.RYDBERG_PER_HARTREE / system.n
        with self._console.progress("pretraining the flow", 0, steps) as show:
            for step in range(steps):
                if self._pause():
                    break
                state, free_energy = pretrainer.step(state, step / steps)
                mean = stratified_mean(free_energy * per_atom, np.zeros(len(free_energy)))
                show(step + 1, f"kT ln p + U = {mean} Ry/atom")
        return TrainingState.start(*sampler.replicas.fetched((state.vectors, state.walkers)))

    def _thermalized(self, state: TrainingState) -> TrainingState:
        batch, sampler, walkers = self._trainer.batch, self._trainer.sampler, state.walkers
        at = sampler.placed(state.vectors)
        with self._console.progress("thermalising", 0, batch.thermalization) as show:
            for done in range(batch.thermalization):
                if self._pause():
                    self._console.warn(_HURRIED)
                    break
                walkers = sampler.thermalized(at, walkers, batch.proton_moves, batch.electron_moves)
                show(done + 1)
        return dataclasses.replace(state, walkers=sampler.replicas.fetched(walkers))
