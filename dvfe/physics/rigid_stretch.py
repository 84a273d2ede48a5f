"""A stretch of the cell that leaves its molecules their size, for the pressure of a dilute fluid.

A stretch by 1 + ε takes each position x to (1 + ε)(x + ε u). With u = 0 it also strains every bond
and every orbital, whose large terms cancel only on average. Any smooth u gives the same slope of
the free energy, if the Jacobians 1 + ε∇·u are counted. This one undoes the strain within molecules.
Lengths are in bohr.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from dvfe.physics.structure import separations
from dvfe.physics.system import System

_LEAST_RS = 2.25  # in a denser fluid, molecules are too close to be told apart
_BONDED_BOHR, _BROKEN_BOHR = 1.9, 2.9
_WARP_BOHR = 0.8
_STEP_BOHR = 1e-5


class Shifts(NamedTuple):
    """u of each particle, `[..., N, 3]`, and the sum of their ∇·u, `[...]`."""

    field: np.ndarray
    divergence: np.ndarray

    def moved(self, positions: np.ndarray, stretch: float) -> np.ndarray:
        """Still to be scaled by the `stretch`."""
        return positions + math.log(stretch) * self.field

    def log_jacobian(self, stretch: float) -> np.ndarray:
        return math.log(stretch) * self.divergence


def is_dilute(system: System) -> bool:
    return system.rs > _LEAST_RS


def quiet_shifts(nuclei: np.ndarray, system: System) -> Shifts:
    """`nuclear_shifts` in a dilute fluid, and else none."""
    if is_dilute(system):
        return nuclear_shifts(nuclei, system.box)
    return Shifts(np.zeros_like(nuclei), np.zeros(len(nuclei)))


def nuclear_shifts(nuclei: np.ndarray, box: float) -> Shifts:
    """Each of the `nuclei` `[W, N, 3]` goes half way to its partner."""
    apart = separations(nuclei, nuclei, box)
    r = np.linalg.norm(apart, axis=-1) + box * np.eye(nuclei.shape[1])
    end = min(_BROKEN_BOHR, box / 2)
    bonds, slopes = _fading(r, end * _BONDED_BOHR / _BROKEN_BOHR, end)
    field = -np.sum(bonds[..., None] * apart, axis=2) / 2
    return Shifts(field, -np.sum(3 * bonds + r * slopes, axis=(1, 2)) / 2)


def electron_shifts(electrons: np.ndarray, nuclei: np.ndarray, box: float) -> Shifts:
    """The `electrons` `[W, B, E, 3]` keep their places beside the `nuclei` that they are near."""
    of_nuclei = nuclear_shifts(nuclei, box).field[:, None, None]

    def field(x: np.ndarray) -> np.ndarray:
        apart = separations(x, nuclei[:, None], box)
        r = np.linalg.norm(apart, axis=-1, keepdims=True)
        shares = scipy.special.softmax(-2 * np.log(r) - r / _WARP_BOHR, axis=-2)
        return np.sum(shares * (of_nuclei - _fading(r, 0, box / 2)[0] * apart), axis=-2)

    here = field(electrons)
    slopes = [(field(electrons + _STEP_BOHR * axis) - here) @ axis for axis in np.eye(3)]
    return Shifts(here, np.sum(slopes, axis=(0, -1)) / _STEP_BOHR)


def _fading(r: np.ndarray, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """A smooth step from 1 down to 0, and its slope."""
    x = np.clip((r - start) / (end - start), 0, 1)
    return (1 - x**4) ** 2, -8 * x**3 * (1 - x**4) / (end - start)
