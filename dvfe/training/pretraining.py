"""Fits a flow over the uniform base to a noiseless stand-in for E(S), before training."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import tensorflow as tf

from dvfe.config.optimizer import UpdateRule
from dvfe.devices.kernels import Kernel
from dvfe.devices.moments import clipped
from dvfe.devices.trees import Rows
from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.networks.protons.model_potentials import screened_coulomb_energy
from dvfe.physics.system import System
from dvfe.sampling.motion.protocol import Pace, Vectors
from dvfe.sampling.portable import Parameters
from dvfe.sampling.sampler import Sampler
from dvfe.storage.training_state import TrainingState
from dvfe.training.learners.flow import plain_descent
from dvfe.training.learners.protocol import State
from dvfe.training.learners.reconfiguration import signal_unit
from dvfe.training.step import Trainer

# A part of programs: protons `[W, N, 3]` in bohr to hartree for the cell, `[W]`.
Energy: TypeAlias = Callable[[Parameters, tf.Tensor], tf.Tensor]


class Pretrainer:
    """Steps of the flow alone, on an `energy` U."""

    def __init__(self, trainer: Trainer, energy: Energy) -> None:
        self._trainer, self._sampler, self._energy = trainer, trainer.sampler, energy
        self._program = self._sampler.replicas.program(self._advanced)

    def step(self, state: TrainingState, progress: float) -> tuple[TrainingState, np.ndarray]:
        """`progress` runs from 0 to 1.

        Returns:
            The new state, and each valid walker's k_B T ln p + U, in hartree for the cell.
        """
        after, free_energy = self._program(self._trainer.packed(state), progress)
        free_energy = self._sampler.replicas.fetched(free_energy)
        return self._trainer.unpacked(after, state, state.step), free_energy[
            np.isfinite(free_energy)
        ]

    def _advanced(self, state: State, progress: tf.Tensor) -> Any:
        at, motion = state.at, self._sampler.motion
        walkers, _ = motion.move(at, state.walkers, Pace(4, adapt=0.5))
        density = motion.log_prob(at, walkers.protons)
        assert density
        free_energy = self._energy(at, walkers.protons) + at.kt * density.value
        valid, one_class = (
            tf.math.is_finite(free_energy),
            np.zeros(self._trainer.batch.walkers, int),
        )
        signal = clipped(free_energy, one_class, valid, self._trainer.optimizer.clip) * signal_unit(
            at
        )
        # These energies have no noise, so a step can be a fair part of Newton's, 1/k_B T.
        rate = 0.3 * (1.05 - progress) / (at.kt * signal_unit(at))
        rule = UpdateRule(rate, damping=0.01, max_norm=np.float64(0.3), momentum=0.5)
        if self._sampler.model.architecture.flow_bond_blocks:  # such flows fold at longer steps
            rule = UpdateRule(rate / 3, damping=0.3, max_norm=np.float64(0.03), momentum=0.0)
        outcome = plain_descent(
            state._replace(walkers=walkers), rule, density.scores, signal, valid
        )
        return outcome.state, Rows(free_energy)


def model_energy(system: System) -> Energy:
    """The screened Coulomb energy that the walkers have once scaled to the cell of `system`."""
    chunk = chunk_size(324 * system.n**2)
    kernel = Kernel(Chunked(lambda x: screened_coulomb_energy(x, system), chunk))
    return lambda at, protons: kernel([], [protons * system.box / at.box])[0]


def inherited_energy(sampler: Sampler, vectors: Vectors, source: System) -> Energy:
    """-k_B T₀ ln p₀ + U - U₀, for a flow p₀ with weights `vectors` that was trained at `source`.

    The first term is the energy that the flow has learned, and the others are its change with the
    density. p₀ is evaluated in this sampler's cell, since a flow's weights are in units of rs.
    """
    here, there = model_energy(sampler.model.system), model_energy(source)

    def energy(at: Parameters, protons: tf.Tensor) -> tf.Tensor:
        learned = sampler.motion.log_prob(at.with_vector("flow", vectors["flow"]), protons)
        assert learned
        return here(at, protons) - there(at, protons) - source.kt * learned.value

    return energy
