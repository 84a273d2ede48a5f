"""The warm dense fluid: a Kohn-Sham atom in a lattice, and what the nuclei's disorder adds.

The atom holds the binding and its loss to heat and to pressure. The disorder is that of the ions
among the free electrons, by linear screening, so at high density this is the plasma with its
nonlinear screening. Closed shells of helium also repel, which is taken as a coupling of its own.
"""

from typing import NamedTuple

import numpy as np

from dvfe.physics import units
from dvfe.physics.system import BOND_BOHR
from dvfe.substance.species import ATOMS
from tools.tabulation.models import ideal_gas
from tools.tabulation.models.interface import Prediction, Species
from tools.tabulation.models.ionised import atom_table, coulomb, disorder, electron_gas
from tools.tabulation.models.ionised.plasma import (
    LARGEST_COUPLING,
    ideal_nuclei,
    in_rydberg,
    nucleus,
)

# Below this, hydrogen is mostly molecules, whose crowding this model lacks.
_COLDEST_HYDROGEN_KELVIN = 9000.0


class _Ions(NamedTuple):
    """The free electrons per nucleus, and the disorder's free energy with its two errors."""

    free: np.ndarray
    free_energy: np.ndarray
    nonlinear: np.ndarray
    regrouped: np.ndarray


class AverageAtom:
    """From about 0.01 to 25 g/cm³ of hydrogen, and from 0.07 to 200 g/cm³ of helium."""

    name = "average atom"

    def predict(self, species: Species, volume: np.ndarray, kelvin: np.ndarray) -> Prediction:
        charge, mass = nucleus(species)
        radii = atom_table.RADII[charge]
        radius = electron_gas.sphere_radius(1 / volume)
        usable = (radius > 1.04 * radii[0]) & (radius < radii[-1] / 1.04)
        usable &= kelvin < atom_table.KELVINS[-1] / 1.04
        kt = kelvin / units.KELVIN_PER_HARTREE

        local, gradient, edge = atom_table.interpolate(charge, radius, kelvin)
        ions = _ions(charge, edge, volume, kt)
        total = local + gradient + ions.free_energy + ideal_nuclei(species, volume, kelvin)
        total += charge * electron_gas.relativity(charge / volume)
        modes = {
            "electron gas": coulomb.errors(charge, charge / volume, kt)["electron gas"],
            "screening of the disorder": ions.nonlinear,
            "charge of the ions": ions.regrouped,
        }
        # Helium's lone atom shows what share of the gradient correction is missing.
        missing = _lone_atom_error("helium") / _lone_atom(2)[1] * gradient
        modes["gradient correction"] = missing
        # A lone electron meets itself in this theory, and has twice its spin's entropy. Mending
        # that, and adding molecules, is exact in the cool gas. How fast it fades is the error.
        # Only heat, and not pressure, leaves helium with one.
        lone = _lone_share(charge, ions.free)
        if species == "helium":
            lone *= 1 - _survival(edge, radius)
        flaws = {"self-interaction": charge * _lone_atom_error("hydrogen"), "spin": kt * np.log(2)}
        total += lone**2 * sum(flaws.values())
        modes |= {name: lone**2 * (1 - lone) * flaw for name, flaw in flaws.items()}

        if species == "helium":
            stiffness, repulsion, errors = _closed_shells(edge, volume, kt)
            total += missing + repulsion
            paired = np.zeros_like(volume)
            modes |= errors
            other = _cold_edge(radius) ** 2
        else:
            stiffness, other = edge**2, edge**5  # the plasma's two forms, to order κ²
            gain, paired = lone * _pairing(species, volume, kelvin)
            total += gain
            # A pair counts as a molecule only if no third nucleus is nearer than its bond.
            paired *= np.exp(-((BOND_BOHR / radius) ** 3))
            modes["molecules"] = (1 - lone) * gain
            usable &= kelvin > _COLDEST_HYDROGEN_KELVIN
        quantum = coulomb.quantum_ions(stiffness, mass, radius, kt)
        modes["quantum ions"] = coulomb.quantum_ions(other, mass, radius, kt) - quantum
        total += quantum
        usable &= stiffness / (radius * kt) < LARGEST_COUPLING
        return in_rydberg(total, modes, np.clip(paired, 0, 1), usable)


def _ions(charge: int, edge: np.ndarray, volume: np.ndarray, kt: np.ndarray) -> _Ions:
    """The free electrons are those that, screening linearly, would leave the charge `edge`."""
    free = edge / disorder.lattice_response(edge, edge / volume, kt)[1]
    each = 1 + (charge - 1) * (free / charge) ** 2  # ⟨Z²⟩/⟨Z⟩ of the ions
    bare, gain = disorder.screened(each, free / volume, kt)
    whole = sum(disorder.screened(np.full_like(kt, charge), charge / volume, kt))
    free_energy = free * (bare + gain)
    nonlinear = free * gain * coulomb.nonlinearity(each, free / volume, kt)
    # The other way to count them: every nucleus is an ion, with a share of the whole charge.
    return _Ions(free, free_energy, nonlinear, free**2 / charge * whole - free_energy)


def _closed_shells(
    edge: np.ndarray, volume: np.ndarray, kt: np.ndarray
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The Z² with which cold helium atoms repel, what that adds to the ions', and its errors.

    With a charge q at the edge, Z² is q² if the cloud follows its neighbours freely, and 2q if the
    nucleus moves through it. It is taken midway in the logarithm, where Γ = 175 is within a
    factor of 2 of the melting line. The term fades as heat or pressure ionises the shells.
    """
    radius = electron_gas.sphere_radius(1 / volume)
    cold = _cold_edge(radius)
    ions = _ions(2, cold, volume, kt)
    squared = np.sqrt(2 * cold**3)
    best, stiff = (kt * disorder.unscreened(z2 / (radius * kt)) for z2 in (squared, 2 * cold))
    survival, metallic = _survival(edge, radius), (ions.free / 2) ** 2
    repulsion = survival * (1 - metallic) * (best - ions.free_energy)
    errors = {
        "repulsion of shells": survival * (1 - metallic) * (stiff - best),
        "closing of the gap": metallic * repulsion,
    }
    return squared, repulsion, errors


def _cold_edge(radius: np.ndarray) -> np.ndarray:
    return atom_table.interpolate(2, radius, np.zeros_like(radius))[2]


def _survival(edge: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The chance that heat has freed neither of helium's electrons."""
    return ((2 - edge) / (2 - _cold_edge(radius))) ** 2


def _lone_share(charge: int, free: np.ndarray) -> np.ndarray:
    """The chance that a nucleus holds just one electron, if its electrons are independent."""
    return charge * (1 - free / charge) * (free / charge) ** (charge - 1)


def _lone_atom(charge: int) -> np.ndarray:
    """The fields of the largest and coldest sphere."""
    return atom_table.interpolate(charge, atom_table.RADII[charge][-2:-1], np.zeros(1))[:, 0]


def _lone_atom_error(species: Species) -> float:
    """The measured energy of the atom, less this theory's."""
    charge = nucleus(species)[0]
    local, gradient, _ = _lone_atom(charge)
    spin = np.log(4) * atom_table.KELVINS[0] / units.KELVIN_PER_HARTREE if charge == 1 else 0
    return float(ATOMS[species].energy - (local + gradient + spin))


def _pairing(species: Species, volume: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """What an ideal gas of atoms gains by forming molecules, and the share that does, `[2, S]`."""
    binding = 2 * ideal_gas.atom_standard_potential(species, kelvin)
    binding -= ideal_gas.molecule_standard_potential(species, kelvin)
    log_single = np.log(2) - np.logaddexp(0, np.logaddexp(0, binding + np.log(8 / volume)) / 2)
    paired = -np.expm1(log_single)
    return np.array([(log_single + paired / 2) * kelvin / units.KELVIN_PER_HARTREE, paired])
