"""Protons of all of dense hydrogen at once, on which one ψ and one U are trained.

Each walker has its own density and temperature, and moves in U without its head. What an untrained
ψ teaches the head thus cannot keep ψ from seeing either phase.
"""

from typing import Any

import numpy as np

from dvfe.devices.replicas import Replicas
from dvfe.physics import units
from dvfe.protons.base import HEAD
from dvfe.sampling.boltzmann import States
from dvfe.sampling.hamiltonian import Course
from dvfe.sampling.hydrogen import Hydrogen
from dvfe.sampling.proton_moves import BaseMoves, Vectors
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers

# Quantiles of rs. Most walkers are where planets' hydrogen is.
_RS_QUANTILES = ((0.0, 0.1, 0.8, 1.0), (1.0, 1.15, 2.0, 4.2))
_KELVIN_RANGE = (2000, 11000)


def survey_states(count: int, quantiles: Any = _RS_QUANTILES) -> States:
    """An even, low-discrepancy spread."""
    index = np.arange(count)
    rs = np.exp(np.interp((index + 0.5) / count, quantiles[0], np.log(quantiles[1])))
    low, high = _KELVIN_RANGE
    return States(rs, low * (high / low) ** (index * 0.618034 % 1) / units.KELVIN_PER_HARTREE)


class SurveySampler(Sampler):
    """Walkers stay in the model's own cell, and their stretch gives each its density."""

    def __init__(self, model: Hydrogen, replicas: Replicas, precision: str = "float32") -> None:
        super().__init__(model, replicas, precision)
        self.protons = _SurveyMoves(model, self.portable, replicas, self._dtype)

    def stretches(self, walkers: Walkers) -> np.ndarray:
        return survey_states(len(walkers.protons)).rs / self.model.system.rs

    def classes(self, walkers: Walkers) -> np.ndarray:
        return np.arange(len(walkers.protons))


class _SurveyMoves(BaseMoves):
    def states(self, count: int) -> States:
        return survey_states(count)

    def _sampled(self, vectors: Vectors) -> np.ndarray:
        return self._base.replaced(vectors["base"], HEAD, 0.0)

    def _halves_agree(self, course: Course) -> bool:
        return False  # they are of different states
