"""Protons of many states at once, on which one ψ and one U are trained.

Each walker has its own density and temperature. In a survey of all of dense hydrogen it moves in U
without its head, so that what an untrained ψ teaches the head cannot keep ψ from seeing a phase.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.physics import units
from dvfe.physics.cell import wrap
from dvfe.sampling.boltzmann import States
from dvfe.sampling.motion.in_energy import InEnergy, Preimages
from dvfe.sampling.portable import Parameters

# Quantiles of rs. Most walkers are where planets' hydrogen is.
RS_QUANTILES = {
    "dense": ((0.0, 0.1, 0.8, 1.0), (1.0, 1.15, 2.0, 4.2)),
    "wide": ((0.0, 0.12, 0.55, 0.9, 1.0), (0.62, 1.0, 2.0, 3.2, 4.2)),
}
_KELVIN_RANGE = (2000, 11000)


def survey_states(count: int, quantiles: Any) -> States:
    """An even, low-discrepancy spread."""
    index = np.arange(count)
    rs = np.exp(np.interp((index + 0.5) / count, quantiles[0], np.log(quantiles[1])))
    low, high = _KELVIN_RANGE
    return States(rs, low * (high / low) ** (index * 0.618034 % 1) / units.KELVIN_PER_HARTREE)


class Surveyed(InEnergy):
    """Walkers stay in the model's own cell, and their stretch gives each its density."""

    _has_two_starts = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.identity = repr((self._system, RS_QUANTILES[self._form.energy_range]))
        self._headless = self._base.with_head(np.ones(len(self._base.vector())), 0.0)

    def stretches(self, count: int) -> np.ndarray:
        return self._states(count).rs / self._system.rs

    def classes(self, twists: np.ndarray) -> np.ndarray:
        return np.arange(len(twists))

    def _warmths(self, count: int) -> np.ndarray:
        return self._states(count).kt / self._system.kt

    def _states(self, count: int) -> States:
        return survey_states(count, RS_QUANTILES[self._form.energy_range])

    def _sampled(self, vectors: Any) -> Any:
        return vectors["base"] * self._headless

    def _images(self, at: Parameters, protons: tf.Tensor) -> tf.Tensor:
        return protons

    def _preimages(
        self, at: Parameters, protons: tf.Tensor, start: tf.Tensor, end: tf.Tensor
    ) -> Preimages:
        return Preimages(wrap(end, at.box), end - start, tf.ones(end.shape[0], tf.bool))


class SurveyedAt(Surveyed):
    """The walkers share the given pairs of rs and kelvin, and move in all of U."""

    takes_forces = True

    def __init__(self, states: Sequence[tuple[float, float]], *arguments: Any) -> None:
        super().__init__(*arguments)
        self.identity = repr((self._system, states))
        self._given = np.array(states) / [1, units.KELVIN_PER_HARTREE]

    def _states(self, count: int) -> States:
        """They are shuffled, so that no range of states has a range of twists to itself."""
        order = np.random.default_rng(0).permutation(count)
        return States(*self._given[(2 * order + 1) * len(self._given) // (2 * count)].T)

    def _sampled(self, vectors: Any) -> Any:
        return vectors["base"]
