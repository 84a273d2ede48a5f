"""Protons of many states at once, on which one ψ and one U are trained.

Each walker has its own density and temperature. In a survey of all of dense hydrogen it moves in U
without its head, so that what an untrained ψ teaches the head cannot keep ψ from seeing a phase.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dvfe.physics import units
from dvfe.protons.head_regression import ENERGY_STEP, Sums, fitted_head
from dvfe.sampling.boltzmann import States
from dvfe.sampling.hamiltonian import Course
from dvfe.sampling.motion.in_energy import InEnergy
from dvfe.sampling.motion.protocol import Lesson, Update, Vectors
from dvfe.sampling.walkers import Walkers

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

    def update(self, vectors: Vectors, walkers: Walkers, sums: Sums, lesson: Lesson) -> Update:
        """The head goes straight to its fit, since no ln Z has to follow it."""
        grown, head, features = self._with_lesson(vectors, walkers, sums, lesson)
        if not all(np.isfinite(x).all() for x in grown.values()):
            return Update(vectors, walkers, sums, {ENERGY_STEP: math.nan})
        fitted = fitted_head(grown, widens=self.takes_forces).mean
        spread = float(np.std(features @ (fitted - head)) / self._system.kt)
        base = self._base.with_head(vectors["base"], fitted)
        return Update({**vectors, "base": base}, walkers, grown, {ENERGY_STEP: spread})

    def classes(self, walkers: Walkers) -> np.ndarray:
        return np.arange(len(walkers.protons))

    def _states(self, count: int) -> States:
        return survey_states(count, RS_QUANTILES[self._form.energy_range])

    def _sampled(self, vectors: Vectors) -> np.ndarray:
        return self._base.with_head(vectors["base"], 0.0)

    def _images(self, vectors: Vectors, protons: np.ndarray) -> np.ndarray:
        return protons

    def _preimages(
        self, vectors: Vectors, protons: np.ndarray, start: np.ndarray, end: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return end % self._system.box, end - start, np.ones(len(end), bool)

    def _has_settled(self, course: Course) -> bool:
        return False  # no two walkers share a state to compare in


class SurveyedAt(Surveyed):
    """The walkers share the given pairs of rs and kelvin, and move in all of U."""

    takes_forces = True

    def __init__(self, states: Sequence[tuple[float, float]], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._given = np.array(states) / [1, units.KELVIN_PER_HARTREE]

    def _states(self, count: int) -> States:
        """They are shuffled, so that no range of states has a range of twists to itself."""
        order = np.random.default_rng(0).permutation(count)
        return States(*self._given[(2 * order + 1) * len(self._given) // (2 * count)].T)

    def _sampled(self, vectors: Vectors) -> np.ndarray:
        return vectors["base"]
