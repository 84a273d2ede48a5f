"""The partly ionised gas: molecules, atoms, ions and electrons in equilibrium.

One free energy is minimised. It holds their ideal gases, the neutral fluid's excess, and the
plasma's excess for the charges. Bound levels have Planck and Larkin's weight, exp(x) - 1 - x at a
binding energy x k_B T, which with Debye's term gives the leading orders of the exact virial series.
Where nothing is ionised, this is the neutral fluid.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import gammainc, logsumexp

from dvfe.physics import units
from dvfe.substance.species import ATOMS
from tools.tabulation.models import ideal_gas, neutral_excess
from tools.tabulation.models.interface import Prediction, Species
from tools.tabulation.models.ionised import coulomb, electron_gas
from tools.tabulation.models.ionised.plasma import in_rydberg, nucleus

# Of an atom and of a molecule, in bohr³.
_POLARISABILITY = {"hydrogen": (4.5, 5.4), "deuterium": (4.5, 5.4), "helium": (1.383, 0.0)}
_SMALLEST_VOLUME = {"hydrogen": 10.0, "deuterium": 10.0, "helium": 6.0}
_LARGEST_ERROR_KT = 0.3
_STEP, _TOLERANCE, _MOST_ROUNDS, _TRACE = 1e-6, 1e-7, 40, 1e-30


class _Particles(NamedTuple):
    """Three kinds of particle: their nuclei and charges `[3, 1]`, and their μ°/k_B T `[3, S]`."""

    nuclei: np.ndarray
    charges: np.ndarray
    standard: np.ndarray


class IonisingGas:
    """H₂, H, H⁺ and electrons, or He, He⁺, He²⁺ and electrons."""

    name = "ionising gas"

    def predict(self, species: Species, volume: np.ndarray, kelvin: np.ndarray) -> Prediction:
        kt = kelvin / units.KELVIN_PER_HARTREE
        # Far beyond where it is usable, a stand-in that settles at once takes a state's place.
        dilute = volume > _SMALLEST_VOLUME[species]
        dilute &= neutral_excess.is_solved(species, 0.8 / volume, kelvin)
        volume = np.where(dilute, volume, 1e20)
        particles = _particles(species, kelvin)
        densities, settled = equilibrium(species, volume, kelvin)
        electrons = np.sum(particles.charges * densities, axis=0)
        total = np.sum(densities * (np.log(densities) - 1 + particles.standard), axis=0)
        total += electrons * (electron_gas.log_degeneracy(electrons, kt) - 1)
        total += _neutral_excess(species, densities, kelvin)
        total += _charged_excess(particles.charges, densities, kt)

        scale = np.where(dilute, volume * kt, np.nan)
        neutrals, modes = (
            _neutrals(species, densities),
            _ionisation_modes(species, densities, kelvin),
        )
        usable = volume * np.linalg.norm(list(modes.values()), axis=0) < _LARGEST_ERROR_KT
        usable &= dilute & settled & neutral_excess.is_solved(species, 1 / volume, kelvin)
        modes |= neutral_excess.excess_modes(species, *neutrals, kelvin)
        modes = {name: scale * mode for name, mode in modes.items()}
        return in_rydberg(scale * total, modes, 2 * neutrals[0] * volume, usable)


def equilibrium(
    species: Species, volume: np.ndarray, kelvin: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The densities `[3, S]` of H₂, H and H⁺ or of He, He⁺ and He²⁺, and which states settled."""
    nuclei, charges, standard = _particles(species, kelvin)
    kt = kelvin / units.KELVIN_PER_HARTREE
    standard = standard + charges * electron_gas.log_degeneracy(np.ones_like(kt), kt)
    excess = np.zeros_like(standard)
    # The logarithms of the nuclei's activity and of the electrons' density.
    unknowns = np.array([np.min((standard - np.log(volume)) / nuclei, axis=0), -np.log(volume)])
    densities, active = np.empty_like(standard), np.arange(len(volume))
    before, stride = np.zeros_like(standard), np.ones_like(volume)
    for count in range(_MOST_ROUNDS):
        shifted = _Particles(nuclei, charges, standard[:, active] + excess[:, active])
        unknowns[:, active], found = _ideal_balance(shifted, volume[active], unknowns[:, active])
        densities[:, active] = found = np.maximum(found, _TRACE / volume[active])
        change = _excess_potentials(species, charges, found, kelvin[active]) - excess[:, active]
        # f is stationary, so its error is the variance of what is left over the particles.
        share = found * volume[active]
        left = change - nuclei * np.sum(share * change, axis=0)
        if count:  # Aitken's stride, which would end a linear iteration at once
            turn = before[:, active] - left
            gain = np.sum(share * turn * before[:, active], 0) / (
                np.sum(share * turn**2, 0) + 1e-99
            )
            stride[active] = np.clip(stride[active] * np.abs(gain), 0.1, 2)
        excess[:, active] += stride[active] * left
        before[:, active] = left
        active = active[~(np.sum(share * left**2, axis=0) < _TOLERANCE**2)]
        if not len(active):
            break
    return densities, ~np.isin(np.arange(len(volume)), active)


def log_constants(isotope: Species, kelvin: np.ndarray) -> np.ndarray:
    """ln(K/GPa) `[4, S]` of the ideal gas's reactions, as `substance/saha.py` orders them."""
    kt = kelvin / units.KELVIN_PER_HARTREE
    molecule, atom, proton = _particles(isotope, kelvin).standard
    neutral, once, twice = _particles("helium", kelvin).standard
    ionising = np.array([atom - proton, neutral - once, once - twice])
    ionising -= electron_gas.log_degeneracy(np.ones_like(kt), kt)
    return np.vstack([molecule - 2 * atom, ionising]) + np.log(kt * units.GPA_PER_ATOMIC_PRESSURE)


def _ideal_balance(
    particles: _Particles, volume: np.ndarray, unknowns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method for the number of nuclei and for neutrality, in logarithms."""
    nuclei, charges, standard = particles
    activity, electrons = unknowns
    charged = charges[:, 0] > 0

    def mean(logs: np.ndarray, rows: np.ndarray | slice) -> tuple[np.ndarray, ...]:
        top = logs.max(axis=0)
        weights = np.exp(logs - top)
        total = weights.sum(axis=0)
        return top + np.log(total), *(x[rows, 0] @ weights / total for x in (nuclei, charges))

    for _ in range(50):
        logs = nuclei * activity - charges * electrons - standard
        count, a, b = mean(logs + np.log(nuclei * volume), slice(None))
        charge, c, d = mean(logs[charged] + np.log(charges[charged]), charged)
        charge, d = charge - electrons, d + 1
        if max(np.max(np.abs(count), initial=0), np.max(np.abs(charge), initial=0)) < 1e-10:
            break
        activity = activity - (d * count - b * charge) / (a * d - b * c)
        electrons = electrons - (c * count - a * charge) / (a * d - b * c)
    return np.array([activity, electrons]), np.exp(logs - count)


def _excess_potentials(
    species: Species, charges: np.ndarray, densities: np.ndarray, kelvin: np.ndarray
) -> np.ndarray:
    """The excess μ/k_B T `[3, S]`; an ion's includes that of its electrons."""
    kt, potentials = kelvin / units.KELVIN_PER_HARTREE, np.empty_like(densities)
    for group, excess in (
        (charges[:, 0] == 0, lambda n: _neutral_excess(species, n, kelvin)),
        (charges[:, 0] > 0, lambda n: _charged_excess(charges, n, kt)),
    ):
        step, start = _STEP * densities[group].sum(axis=0), excess(densities)
        for row in np.flatnonzero(group):
            moved = densities.copy()
            moved[row] += step
            potentials[row] = (excess(moved) - start) / step
    return potentials


def _neutrals(species: Species, densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The densities of molecules and of atoms."""
    if species == "helium":
        return np.zeros_like(densities[0]), densities[0]
    return densities[0], densities[1]


def _neutral_excess(species: Species, densities: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    return neutral_excess.excess(species, *_neutrals(species, densities), kelvin)


def _mean_ion(charges: np.ndarray, densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """⟨Z²⟩/⟨Z⟩, which keeps Debye's limit of a mixture, and the electrons' density."""
    electrons = np.sum(charges * densities, axis=0)
    return np.sum(charges**2 * densities, axis=0) / electrons, electrons


def _charged_excess(charges: np.ndarray, densities: np.ndarray, kt: np.ndarray) -> np.ndarray:
    """Per volume and k_B T: the Coulomb terms, and the electrons' degeneracy."""
    charge, electrons = _mean_ion(charges, densities)
    degenerate = electron_gas.ideal(electrons, kt) / kt - electron_gas.log_degeneracy(electrons, kt)
    return electrons * (
        degenerate + 1 + coulomb.classical_excess(charge, electrons, kt) / charge / kt
    )


def _particles(species: Species, kelvin: np.ndarray) -> _Particles:
    atom, kt = ATOMS[species], kelvin / units.KELVIN_PER_HARTREE
    bare = ideal_gas.log_thermal_volume(nucleus(species)[1], kelvin)
    neutral = ideal_gas.atom_standard_potential(species, kelvin) - _levels(species, 0, kt)[0]
    if species == "helium":
        ion = bare - atom.ionisation[1] / kt - np.log(2) - _levels(species, 1, kt)[0]
        return _Particles(np.ones((3, 1)), np.c_[[0.0, 1, 2]], np.array([neutral, ion, bare]))
    # A molecule's two electrons have the same weight as an atom's, or it would outlive the atoms.
    molecule = ideal_gas.molecule_standard_potential(species, kelvin)
    molecule = molecule - 2 * np.log(gammainc(2, atom.ionisation[0] / kt))
    return _Particles(np.c_[[2.0, 1, 1]], np.c_[[0.0, 0, 1]], np.array([molecule, neutral, bare]))


def _levels(species: Species, stage: int, kt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln of the sum over levels, in units of the bare ground state, and the excited ones' share."""
    logs = _level_spline(species, stage)(np.log(kt))
    return logs[:, 0], -np.expm1(logs[:, 1] - logs[:, 0])


@functools.cache
def _level_spline(species: Species, stage: int) -> BSpline:
    """The excited levels are hydrogenic: in helium, an electron of either spin around He⁺."""
    ground = ATOMS[species].ionisation[stage]
    shell = np.arange(1.0, 300)
    binding, weight = ground / shell**2, shell**2
    if species == "helium" and stage == 0:
        binding[1:], weight[1:] = 0.5 / shell[1:] ** 2, 4 * weight[1:]
    log_kt = np.linspace(-10, 5, 600)
    inverse = np.exp(-log_kt)[:, None]
    terms = np.log(weight * gammainc(2, binding * inverse)) + (binding - ground) * inverse
    return make_interp_spline(log_kt, np.c_[logsumexp(terms, axis=1), terms[:, 0]], k=5)


def _ionisation_modes(
    species: Species, densities: np.ndarray, kelvin: np.ndarray
) -> dict[str, np.ndarray]:
    """Per volume and k_B T, to first order, in which the composition does not move."""
    kt = kelvin / units.KELVIN_PER_HARTREE
    nuclei, charges, _ = _particles(species, kelvin)
    molecules, atoms = _neutrals(species, densities)
    charge, electrons = _mean_ion(charges, densities)
    errors = coulomb.errors(charge, electrons, kt)
    modes = {name: mode * electrons / (charge * kt) for name, mode in errors.items()}

    # Charges polarise neutrals, with the potential -α/2(r² + r₀²)², r₀⁴ = α/2. That is left out,
    # as is the repulsion of their cores, which has the other sign.
    pairs = zip((atoms, molecules), _POLARISABILITY[species], strict=True)
    attraction = sum(density * np.pi**2 * (alpha / 2) ** 0.75 for density, alpha in pairs)
    modes["charges among neutrals"] = -electrons * attraction / kt

    # An orbit of radius ⟨r⟩ that holds another nucleus is no longer the free atom's. So an excited
    # electron, in the second shell, loses its level, and one in the first is unsure of its weight.
    total = np.sum(nuclei * densities, axis=0)
    bound = [atoms, densities[1]] if species == "helium" else [atoms]
    modes["excited levels"] = modes["ground level"] = np.zeros_like(kt)
    for stage, density in enumerate(bound):
        ground = ATOMS[species].ionisation[stage]
        first, second = (
            -np.expm1(-4 * np.pi / 3 * radius**3 * total)
            for radius in (1.5 / np.sqrt(2 * ground), 6 / (stage + 1))
        )
        excited = density * second * _levels(species, stage, kt)[1]
        modes["excited levels"] = modes["excited levels"] + excited
        # In the presence of free electrons it may lose its binding altogether.
        exposed = density * first * ground / kt * electrons / (charge * total)
        modes["ground level"] = modes["ground level"] + exposed
    return modes
