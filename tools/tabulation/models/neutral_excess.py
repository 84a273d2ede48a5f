"""What the forces between neutral atoms and molecules add to the ideal gas's free energy.

Molecules of hydrogen and atoms of helium start from the potential of an isolated pair, which is
exact in the gas. Their neighbours soften it. That begins as a three-body exchange energy, and ends
at the fluid of an effective potential that was fitted to shock waves. Atoms of hydrogen mix with
the molecules as one fluid of a common crowding, with diameters that add.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from dvfe.physics.units import KELVIN_PER_HARTREE
from tools.tabulation.models import pair_potentials as potentials
from tools.tabulation.models.bond import singlet
from tools.tabulation.models.ideal_gas import ATOMS
from tools.tabulation.models.interface import Species
from tools.tabulation.models.pair_fluid import greatest_crowding, pair_fluid
from tools.tabulation.models.pair_potentials import Potential

# The dense fluid's potential, for each potential of an isolated pair.
_EFFECTIVE: dict[Potential, Potential] = {
    potentials.patkowski: potentials.ross_ree_young,
    potentials.aziz: potentials.ross_young,
}
# The quadrupole moment and the mean of 1/r² of a hydrogen molecule, in atomic units.
_QUADRUPOLE, _INVERSE_BOND_SQUARED = 0.484, 0.497
_BOND_BOHR = 1.4
# A twentieth of the excess of dilute hard spheres, which is 4 y k_B T.
_LEAST_SOFTENING = 0.2


class Recipe(NamedTuple):
    """The doubtful ingredients. Each error is the change of f when one is replaced."""

    hydrogen_atom: Potential = potentials.spin_average
    pair_volume: float = 1.0
    three_body: float = 1.0
    four_body: bool = True
    softening: float = 1.0
    quadrupoles: float = 1.0
    resummed: bool = True


_BEST = Recipe()


def excess(
    species: Species,
    molecules: np.ndarray,
    atoms: np.ndarray,
    kelvin: np.ndarray,
    recipe: Recipe = _BEST,
) -> np.ndarray:
    """The excess free energy per volume over k_B T, at number densities in bohr⁻³, all `[S]`."""
    mass = ATOMS[species].mass
    if species == "helium":
        crowding = atoms * pair_fluid(potentials.aziz).core(kelvin)
        classical, stiffness = _softened(potentials.aziz, recipe, crowding, kelvin, 0.0)
        quantum = _quantum(crowding * stiffness / mass, kelvin, recipe)
        return atoms * (crowding * classical + quantum)

    of_molecules, of_atoms = _crowdings(molecules, atoms, kelvin, recipe)
    crowding = of_molecules + of_atoms
    alignment = recipe.quadrupoles * _alignment(species, kelvin)
    classical, stiffness = _softened(potentials.patkowski, recipe, crowding, kelvin, alignment)
    atomic = pair_fluid(recipe.hydrogen_atom).averages(crowding, kelvin)
    squared_frequencies = (of_molecules * stiffness / 2 + of_atoms * atomic.stiffness) / mass
    quantum = _quantum(squared_frequencies, kelvin, recipe)
    each = of_molecules * classical + of_atoms * atomic.free_energy + quantum
    return (molecules + atoms) * each


def alternatives(species: Species) -> dict[str, Recipe]:
    """Recipes that are each one standard deviation from the best, by the name of the error."""
    shared = {
        # Superposition makes the exchange energy up to 10% larger than Monte Carlo does.
        "three_body": Recipe(three_body=0.9),
        "four_body": Recipe(four_body=False),
        # From five bodies on, the softening is as doubtful as it is large.
        "many_body": Recipe(softening=2.0),
        "quantum_series": Recipe(resummed=False),
    }
    if species == "helium":
        # The integral equation misses the Monte Carlo's pressure by up to 0.3%.
        return shared | {"pair_size": Recipe(pair_volume=1.003)}
    return shared | {
        # An independent surface (Hinde's, as Faruk, Schmidt and others average it) has a second
        # virial coefficient that differs by 1.5% at 300 K.
        "pair_size": Recipe(pair_volume=1.015),
        "orientations": Recipe(quadrupoles=2.0),
        "atom_size": Recipe(hydrogen_atom=potentials.triplet),
    }


def excess_modes(
    species: Species, molecules: np.ndarray, atoms: np.ndarray, kelvin: np.ndarray
) -> dict[str, np.ndarray]:
    """The errors of `excess` in its unit, about a composition that is in equilibrium."""
    best = excess(species, molecules, atoms, kelvin)
    modes = {
        name: excess(species, molecules, atoms, kelvin, recipe) - best
        for name, recipe in alternatives(species).items()
    }
    if species != "helium":
        modes["pressure_dissociation"] = _weaker_bonds(molecules, atoms, kelvin)
    return modes


def is_solved(species: Species, nuclei: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """Where the dense fluid is within the reach of the integral equation, at nuclei per bohr³."""
    pair, share = (potentials.aziz, 1) if species == "helium" else (potentials.patkowski, 0.5)
    crowding = share * nuclei * pair_fluid(_EFFECTIVE[pair]).core(kelvin)
    return crowding <= greatest_crowding(kelvin)


def _weaker_bonds(molecules: np.ndarray, atoms: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """The change of `excess` if a bond breaks once it is as long as the nuclei's mean spacing.

    Each free atom then gains half of the singlet's energy at that spacing. Since there may be
    many times more of them, the ideal gas's equilibrium is found again.
    """
    nuclei = np.maximum(2 * molecules + atoms, 1e-30)
    spacing = np.maximum(1 / np.cbrt(nuclei), _BOND_BOHR)
    gain = np.minimum(-singlet(spacing) / 2 * KELVIN_PER_HARTREE / kelvin, 100)
    free = atoms / nuclei
    favoured = free * np.exp(gain)
    activity = 2 / (favoured + np.sqrt(favoured**2 + 4 * (1 - free)))
    return nuclei * (np.log(activity) - (favoured * activity - free) / 2)


def _crowdings(
    molecules: np.ndarray, atoms: np.ndarray, kelvin: np.ndarray, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray]:
    """Each kind's part of the crowding, x_i Σ_j n_j v_ij."""
    large = pair_fluid(potentials.patkowski).core(kelvin)
    small = pair_fluid(recipe.hydrogen_atom).core(kelvin)
    unlike = molecules * atoms * ((np.cbrt(large) + np.cbrt(small)) / 2) ** 3
    total = np.maximum(molecules + atoms, 1e-300)
    return (molecules**2 * large + unlike) / total, (atoms**2 * small + unlike) / total


def _softened(
    pair: Potential,
    recipe: Recipe,
    crowding: np.ndarray,
    kelvin: np.ndarray,
    alignment: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray]:
    """The classical excess and the stiffness, as in `Averages`, with many-body forces.

    If Δ is the effective fluid's excess less the pair's, and t the size of the three-body energy,
    those forces add Δ (1 - exp(-t/|Δ|)). In the gas that is -t and a four-body term of the other
    sign, and in the dense fluid it is Δ. In the cold gas Δ passes through zero, so |Δ| is rounded
    off, and a second term keeps both limits.
    """
    alone = pair_fluid(pair).averages(recipe.pair_volume * crowding, kelvin)
    ratio = pair_fluid(_EFFECTIVE[pair]).core(kelvin) / pair_fluid(pair).core(kelvin)
    crowded = pair_fluid(_EFFECTIVE[pair]).averages(ratio * crowding, kelvin)
    dilute = recipe.pair_volume * alone.free_energy - alignment * alone.inverse_tenth
    change = ratio * crowded.free_energy - dilute
    three_body = recipe.three_body * alone.exchange - alone.dispersion
    scale = np.hypot(change, _LEAST_SOFTENING)
    progress = np.maximum(three_body / scale, -3)
    share = -np.expm1(-progress)
    many_body = share * change - progress * (1 - share) * (scale + change)
    if not recipe.four_body:
        many_body += change * (np.tanh(progress) - share)
    if recipe.softening != 1:
        many_body += (
            change * (recipe.softening - 1) * (share - (1 - share) * progress * (1 + progress / 2))
        )
    stiffness = alone.stiffness + share * (ratio * crowded.stiffness - alone.stiffness)
    return dilute + many_body, stiffness


def _quantum(squared_frequencies: np.ndarray, kelvin: np.ndarray, recipe: Recipe) -> np.ndarray:
    """From ⟨∇²φ⟩/(m k_B T): the ħ² term of f/k_B T, continued as for three equal oscillators."""
    half = np.sqrt(np.maximum(squared_frequencies * KELVIN_PER_HARTREE / kelvin, 1e-200) / 12)
    if not recipe.resummed:
        return half**2 / 2
    series = half**2 / 2 - half**4 / 60 + half**6 / 945
    return np.where(half < 0.03, series, 3 * (half + np.log(-np.expm1(-2 * half) / (2 * half))))


def _alignment(species: Species, kelvin: np.ndarray) -> np.ndarray:
    """Two rotating quadrupoles attract by this over r¹⁰: (7/5) Q⁴/k_B T, if they were classical."""
    classical = 1.4 * _QUADRUPOLE**4 * KELVIN_PER_HARTREE / kelvin
    return classical * _quantum_rotors(species)(1 / kelvin)


@functools.cache
def _quantum_rotors(species: Species) -> BSpline:
    """The share of that attraction which quantum rotors keep, against 1/T.

    In second order, a transition of both rotors by an energy Δ counts (1 - exp(-βΔ))/βΔ. That is
    an integral over imaginary time of the square of one rotor's correlation function.
    """
    atom = ATOMS[species]
    kelvin = np.geomspace(30, 3000, 30)
    j = np.arange(80.0)
    levels = np.outer(KELVIN_PER_HARTREE / kelvin, j * (j + 1)) * _INVERSE_BOND_SQUARED / atom.mass
    weight = (2 * j + 1) * atom.spin_weight(j)
    # The strengths of J → J and of J → J + 2, which with J → J - 2 add up to 1.
    stay = j * (j + 1) / ((2 * j - 1) * (2 * j + 3))
    rise = (1.5 * (j + 1) * (j + 2) / ((2 * j + 1) * (2 * j + 3)))[:-2]
    nodes, weights = np.polynomial.legendre.leggauss(40)
    time = (nodes[:, None, None] + 1) / 2
    upward = np.exp(-(1 - time) * levels[:, :-2] - time * levels[:, 2:]) @ (weight[:-2] * rise)
    correlation = np.exp(-levels) @ (weight * stay) + upward + upward[::-1]
    kept = weights @ (correlation / (np.exp(-levels) @ weight)) ** 2 / 2
    return make_interp_spline(1 / np.append(kelvin, np.inf)[::-1], np.append(kept, 1)[::-1], k=5)
