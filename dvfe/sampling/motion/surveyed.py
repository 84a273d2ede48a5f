"""Protons of all of dense hydrogen at once, on which one ψ and one U are trained.

Each walker has its own density and temperature, and moves in U without its head. What an untrained
ψ teaches the head thus cannot keep ψ from seeing either phase.
"""

import math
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
        """The head goes straight to its fit, since no walker moves in it."""
        grown, head, features = self._with_lesson(vectors, walkers, sums, lesson)
        if not np.isfinite(grown["products"]).all():
            return Update(vectors, walkers, sums, {ENERGY_STEP: math.nan})
        fitted = fitted_head(grown, widens=False).mean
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
