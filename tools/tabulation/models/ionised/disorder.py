"""What it adds to a lattice of ions that they move as a liquid, if their screening is linear."""

import functools
import itertools

import numpy as np
from scipy.special import dawsn

from tools.tabulation.models.ionised import coulomb, electron_gas

_LONGEST_INDEX = 10


def unscreened(coupling: np.ndarray) -> np.ndarray:
    """f/k_B T of the one-component liquid, less that of neutral spheres at rest."""
    return coulomb.one_component(coupling) + 0.9 * coupling


def screened(
    charge: np.ndarray, electrons: np.ndarray, kt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Per electron in hartree: the part of `unscreened`, and what screening adds to it."""
    radius = electron_gas.sphere_radius(electrons / charge)
    gain = coulomb.screening(charge, electrons, kt) - lattice_response(charge, electrons, kt)[0]
    return kt * unscreened(charge**2 / (radius * kt)) / charge, gain / charge


def lattice_response(
    charge: np.ndarray, electrons: np.ndarray, kt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Free electrons in an fcc lattice, to first order in its potential.

    Returns the free energy that they gain per ion, in hartree, and their density at the edge of an
    ion's sphere over the mean.
    """
    shells, counts = _reciprocal_shells()
    wave_number = shells[:, None] / electron_gas.sphere_radius(electrons / charge)
    potential = 4 * np.pi * electrons / wave_number**2
    ripple = potential * _susceptibility(wave_number, electron_gas.fermi_energy(electrons), kt)
    edge = 1 + (counts * np.sinc(shells / np.pi)) @ ripple
    return -charge / 2 * (counts @ (potential * ripple)), edge


def _susceptibility(wave_number: np.ndarray, fermi: np.ndarray, kt: np.ndarray) -> np.ndarray:
    """-χ/n. Lindhard's, with its kink rounded, gives way to Maxwell's at the same ⟨k²⟩."""
    u = wave_number / np.sqrt(8 * fermi)
    logarithm = np.log(((1 + u) ** 2 + 1e-3) / ((1 - u) ** 2 + 1e-3))
    cold = 1.5 / fermi * (0.5 + (1 - u**2) / (8 * u) * logarithm)
    spread = np.hypot(kt, 0.4 * fermi)
    x = wave_number / np.sqrt(8 * spread)
    hot = dawsn(x) / (x * spread)
    return cold + (hot - cold) * (kt / spread) ** 2


@functools.cache
def _reciprocal_shells() -> tuple[np.ndarray, np.ndarray]:
    """The lengths G R of the reciprocal vectors, and how many have each."""
    cube = np.array(list(itertools.product(range(-_LONGEST_INDEX, _LONGEST_INDEX + 1), repeat=3)))
    squares = np.sum(cube[np.all(cube % 2 == cube[:, :1] % 2, axis=1)] ** 2, axis=1)
    squares, counts = np.unique(squares[squares <= _LONGEST_INDEX**2], return_counts=True)
    return np.sqrt(squares[1:]) * 2 * np.pi / np.cbrt(16 * np.pi / 3), counts[1:]
