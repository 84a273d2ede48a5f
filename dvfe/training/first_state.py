"""The state that training starts from: new, warm, or resumed on another batch."""

import dataclasses

import numpy as np

from dvfe.config.training import Start
from dvfe.io.console import Console
from dvfe.io.signals import Stopper
from dvfe.physics import units
from dvfe.physics.statistics import stratified_mean
from dvfe.physics.system import System
from dvfe.storage.snapshot import Snapshot
from dvfe.storage.training_state import TrainingState, unknown_baselines
from dvfe.training.first_weights import has_flow_for, set_first_weights
from dvfe.training.pretraining import inherited_energy, model_energy
from dvfe.training.step import Trainer

_NOTHING_SAVED = "stopped before the next step; run the same command to start again."


class Starter:
    """Prepares walkers and weights for the first step of a launch."""

    def __init__(self, trainer: Trainer, start: Start, console: Console, stopper: Stopper) -> None:
        self._trainer, self._start, self._system = trainer, start, trainer.sampler.model.system
        self._console, self._stopper = console, stopper

    def new(self, source: Snapshot | None, fixed_protons: np.ndarray | None) -> TrainingState:
        """Starts from theory and a pretrained flow, or from what fits of `source`."""
        model, batch = self._trainer.sampler.model, self._trainer.batch
        system, seed = self._system, self._start.seed
        set_first_weights(model, self._start, source)
        shape = batch.walkers, batch.electron_walkers
        walkers = self._trainer.sampler.fresh_walkers(*shape, seed, fixed_protons)
        if source is None or not has_flow_for(source, system):
            source = None
            if model.protons and model.protons.flow.bond_blocks:
                walkers = walkers.as_molecules(system)
        elif model.protons:
            moved = source.walkers.scaled(system.box / source.system.box)
            walkers = dataclasses.replace(moved.resized(system.twists, *shape), seed=seed)
        state = TrainingState.start(model.vectors(), walkers)
        if model.protons:
            state = self._pretrained(state, source.system if source else None)
        return self._thermalized(state)

    def resumed(self, state: TrainingState) -> TrainingState:
        """Changes nothing, unless the seed or the size of the batch has changed."""
        walkers = dataclasses.replace(state.walkers, seed=self._start.seed)
        state = dataclasses.replace(state, walkers=walkers)
        batch = self._trainer.batch
        shape = self._system.twists, batch.walkers, batch.electron_walkers
        if state.walkers.fits(*shape):
            return state
        walkers = state.walkers.resized(*shape)
        baselines = unknown_baselines(walkers)
        return self._thermalized(dataclasses.replace(state, walkers=walkers, baselines=baselines))

    def _pretrained(self, state: TrainingState, trained_at: System | None) -> TrainingState:
        system, plan, sampler = self._system, self._trainer.optimizer, self._trainer.sampler
        if trained_at is None:
            energy = model_energy(sampler, system)
            steps = plan.pretrain_steps
        elif (trained_at.rs, trained_at.temperature) != (system.rs, system.temperature):
            energy = inherited_energy(sampler, state.vectors, trained_at)
            steps = plan.pretrain_steps // 3
        else:
            return state
        per_atom = units.RYDBERG_PER_HARTREE / system.n
        with self._console.progress("pretraining the flow", 0, steps) as show:
            for step in range(steps):
                self._stop_if_signalled()
                state, free_energy = self._trainer.pretrain(state, energy, step / steps)
                mean = stratified_mean(free_energy * per_atom, np.zeros(len(free_energy)))
                show(step + 1, f"kT ln p + U = {mean} Ry/atom")
        return TrainingState.start(state.vectors, state.walkers)

    def _thermalized(self, state: TrainingState) -> TrainingState:
        batch, walkers = self._trainer.batch, state.walkers
        with self._console.progress("thermalising", 0, batch.thermalization) as show:
            for done in range(batch.thermalization):
                self._stop_if_signalled()
                walkers = self._trainer.sampler.thermalize(
                    state.vectors, walkers, batch.proton_moves, batch.electron_moves
                )
                show(done + 1)
        return dataclasses.replace(state, walkers=walkers)

    def _stop_if_signalled(self) -> None:
        if self._stopper.signalled():
            raise self._stopper.interruption(_NOTHING_SAVED)
