"""The fully ionised plasma: bare nuclei, and electrons that screen them linearly."""

import numpy as np

from dvfe.physics import units
from dvfe.substance.species import ATOMS
from tools.tabulation.models.ideal_gas import log_thermal_volume
from tools.tabulation.models.interface import Prediction, Species
from tools.tabulation.models.ionised import coulomb, electron_gas

# The liquid is continued far into the solid, so that a table has no edge at the melting line.
LARGEST_COUPLING = 2000.0


def nucleus(species: Species) -> tuple[int, float]:
    """Its charge, and its mass in electron masses."""
    charge = len(ATOMS[species].ionisation)
    return charge, ATOMS[species].mass - charge


def ideal_nuclei(species: Species, volume: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """f of their classical ideal gas, in hartree."""
    per_kt = log_thermal_volume(nucleus(species)[1], kelvin) - np.log(volume) - 1
    return per_kt * kelvin / units.KELVIN_PER_HARTREE


def in_rydberg(
    free_energy: np.ndarray, modes: dict[str, np.ndarray], molecules: np.ndarray, usable: np.ndarray
) -> Prediction:
    """The `Prediction` of a model that works in hartree."""
    scale = units.RYDBERG_PER_HARTREE
    modes = {name: scale * mode for name, mode in modes.items()}
    return Prediction(scale * free_energy, modes, molecules, usable)


class FullyIonised:
    """Potekhin and Chabrier's plasma, for electrons too fast to be bound: Z/v below 0.6."""

    name = "plasma"

    def predict(self, species: Species, volume: np.ndarray, kelvin: np.ndarray) -> Prediction:
        charge, mass = nucleus(species)
        kt, electrons = kelvin / units.KELVIN_PER_HARTREE, charge / volume
        radius = electron_gas.sphere_radius(1 / volume)

        # Screening softens the ions' vibration. ω² scales as the share of a neighbour's cloud that
        # lies beyond a, or as the square of the density at the edge of a neutral sphere.
        x = electron_gas.screening_wave_number(electrons, kt) * radius
        beyond = (1 + x) * np.exp(-x)
        edge = (1 + x**2 / 10 + x**4 / 280 + x**6 / 15120) ** -2
        quantum, other, bare = (
            coulomb.quantum_ions(charge**2 * softening, mass, radius, kt)
            for softening in (edge, np.maximum(beyond, 1e-30), 1.0)
        )
        free_energy = (
            ideal_nuclei(species, volume, kelvin)
            + charge * (electron_gas.ideal(electrons, kt) + electron_gas.relativity(electrons))
            + coulomb.classical_excess(charge, electrons, kt)
            + quantum
        )
        modes = coulomb.errors(charge, electrons, kt) | {"quantum ions": other - quantum}
        # Both forms of the softening are linear screening too, so they lack its next order.
        nonlinear = coulomb.nonlinearity(charge, electrons, kt) * (quantum - bare)
        modes["nonlinear screening"] += nonlinear
        fast = 2 * electron_gas.fermi_energy(electrons) > (charge / 0.6) ** 2
        usable = fast & (charge**2 / (radius * kt) < LARGEST_COUPLING)
        return in_rydberg(free_energy, modes, np.zeros_like(volume), usable)
