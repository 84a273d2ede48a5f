"""The ideal gas of atoms and molecules, in hartree and bohr.

A particle of ground energy E and internal partition function Q has, at a number density n, the free
energy k_B T (ln n - 1) + μ°, where μ° = E + k_B T ln(Λ³/Q) and Λ is its thermal wavelength.
Energies count from separate nuclei and electrons at rest. Ortho and para molecules are in
equilibrium, and every nucleus's own spin entropy is left out, as in the JANAF tables.
"""

import functools

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import logsumexp

from dvfe.physics import units
from dvfe.substance.species import ATOMS
from tools.tabulation.models.bond import bound_levels
from tools.tabulation.models.interface import Species


def log_thermal_volume(mass: float, kelvin: np.ndarray) -> np.ndarray:
    """ln Λ³ = (3/2) ln(2π / m k_B T)."""
    return 1.5 * np.log(2 * np.pi * units.KELVIN_PER_HARTREE / (mass * kelvin))


def log_molecule_partition(species: Species, kelvin: np.ndarray) -> np.ndarray:
    """ln Q over the bound levels of H₂ or D₂, counted from the lowest; from 10 K to 10⁸ K."""
    return _partition_spline(species)(np.log(kelvin))


def atom_standard_potential(species: Species, kelvin: np.ndarray) -> np.ndarray:
    """μ°/k_B T of an atom in its ground state."""
    atom = ATOMS[species]
    ground = atom.energy * units.KELVIN_PER_HARTREE / kelvin
    return ground + log_thermal_volume(atom.mass, kelvin) - np.log(atom.degeneracy)


def molecule_standard_potential(species: Species, kelvin: np.ndarray) -> np.ndarray:
    """μ°/k_B T of a molecule of H₂ or D₂."""
    atom = ATOMS[species]
    ground = (2 * atom.energy - atom.dissociation) * units.KELVIN_PER_HARTREE / kelvin
    translation = log_thermal_volume(2 * atom.mass, kelvin)
    return ground + translation - log_molecule_partition(species, kelvin)


@functools.cache
def _partition_spline(species: Species) -> BSpline:
    atom = ATOMS[species]
    rotation, energy = bound_levels(atom.mass)
    weight = (2 * rotation + 1) * atom.spin_weight(rotation)
    kelvin = np.geomspace(10, 1e8, 500)
    exponent = -np.outer(units.KELVIN_PER_HARTREE / kelvin, energy - energy.min())
    return make_interp_spline(np.log(kelvin), logsumexp(exponent, b=weight, axis=1), k=5)
