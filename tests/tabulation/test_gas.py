"""The neutral gas and fluid against spectroscopy, measured densities, and dvfe's own points."""

import numpy as np
import pytest
from scipy.constants import R

from dvfe.physics import units
from dvfe.substance.species import ATOMS, WAVENUMBERS_PER_HARTREE
from tests.helpers import REFERENCE, ROOT, needs_reference
from tools.tabulation.models import ideal_gas, neutral_excess
from tools.tabulation.models.bond import bound_levels, singlet
from tools.tabulation.models.ionised.chemical import IonisingGas

MODEL = IonisingGas()
WIDE = REFERENCE / "wide_range"
STEP = 1e-3
FORMULA = {"hydrogen": "h2", "deuterium": "d2", "helium": "he"}


def volume_of(species, g_cm3):
    grams = ATOMS[species].mass * units.GRAMS_PER_ELECTRON_MASS
    return grams / g_cm3 / (units.ANGSTROM_PER_BOHR * 1e-8) ** 3


def slope(species, volume, kelvin, along):
    """-∂/∂ ln v or -∂/∂ ln T, of f in the first row and of its errors in the others."""
    ends = []
    for sign in (-STEP, STEP):
        factor = np.exp(sign * np.array([along == "volume", along == "kelvin"]))
        found = MODEL.predict(species, volume * factor[0], kelvin * factor[1])
        ends.append(np.array([found.free_energy, *found.modes.values()]))
    return (ends[0] - ends[1]) / (2 * STEP)


def gigapascals(species, volume, kelvin):
    rows = slope(species, volume, kelvin, "volume") / volume * units.GPA_PER_ATOMIC_PRESSURE / 2
    return rows[0], np.linalg.norm(rows[1:], axis=0)


def entropy(species, volume, kelvin):
    return slope(species, volume, kelvin, "kelvin")[0] / (kelvin * units.RYDBERG_PER_KELVIN)


def janaf(name):
    """T, S/R and H/RT per mole at 1 bar, with H from the molecules at 298.15 K."""
    rows = [line.split("\t") for line in (WIDE / f"janaf_{name}.txt").read_text().splitlines()[3:]]
    kelvin, s, heat, formation = np.array([row[:6] for row in rows], float)[:, [0, 2, 4, 5]].T
    return kelvin, s / R, 1e3 * (heat + formation[kelvin == 298.15]) / (R * kelvin)


@pytest.mark.parametrize(("species", "tolerance"), [("hydrogen", 0.5), ("deuterium", 3.5)])
def test_the_lowest_level_has_the_measured_binding(species, tolerance):
    """The curve has the adiabatic correction of H₂, which is 3 cm⁻¹ too much for D₂."""
    lowest = bound_levels(ATOMS[species].mass).energy.min()
    assert abs(lowest + ATOMS[species].dissociation) * WAVENUMBERS_PER_HARTREE < tolerance


@needs_reference
def test_the_partition_function_is_that_of_the_exact_levels():
    _, j, wavenumber = np.loadtxt(WIDE / "h2_levels_komasa11.txt").T
    kelvin = np.geomspace(80, 30_000, 40)
    weight = (2 * j + 1) * np.where(j % 2, 0.75, 0.25)
    exact = np.log(np.exp(-1.438776877 * np.outer(1 / kelvin, wavenumber)) @ weight)
    assert ideal_gas.log_molecule_partition("hydrogen", kelvin) == pytest.approx(exact, abs=1e-3)


@needs_reference
@pytest.mark.parametrize("species", FORMULA)
def test_the_entropy_at_one_bar_is_janafs(species):
    kelvin, expected, enthalpy = janaf(FORMULA[species])
    particles = 1.0
    if species != "helium":
        _, of_atom, atom_enthalpy = janaf(FORMULA[species][0])
        constant = np.exp(2 * (of_atom - atom_enthalpy) - (expected - enthalpy))
        atoms = 2 / (1 + np.sqrt(1 + 4 / constant))
        mixed = atoms * (of_atom - np.log(atoms)) + (1 - atoms) * (expected - np.log1p(-atoms))
        particles = 1 / (2 - atoms)
        expected = mixed * particles
    volume = particles * kelvin / units.KELVIN_PER_HARTREE * units.GPA_PER_ATOMIC_PRESSURE / 1e-4
    volume *= gigapascals(species, volume, kelvin)[0] / 1e-4
    miss = np.abs(entropy(species, volume, kelvin) - expected)
    print(f"{species}: s misses by up to {miss.max():.4f} k_B, at {kelvin[miss.argmax()]:.0f} K")
    assert (kelvin[0], kelvin[-1]) == (100, 6000)
    assert miss.max() < 0.005


def density_misses(species):
    """T, P in MPa, and by how much the model's ln ρ exceeds CoolProp's, with its error."""
    kelvin, mpa, kg_m3 = np.loadtxt(WIDE / f"coolprop_{FORMULA[species]}.txt").T[:3]
    kept = (kelvin >= 200) & (mpa <= 1000)
    kelvin, mpa, volume = kelvin[kept], mpa[kept], volume_of(species, kg_m3[kept] / 1e3)
    gpa, error = gigapascals(species, volume, kelvin)
    stiffness = np.log(gigapascals(species, volume * np.exp(-0.01), kelvin)[0] / gpa) / 0.01
    return kelvin, mpa, np.log(mpa / 1e3 / gpa) / stiffness, error / gpa / stiffness


@needs_reference
@pytest.mark.parametrize("species", FORMULA)
def test_the_density_is_the_measured_one_up_to_200_mpa(species):
    _, mpa, miss, _ = density_misses(species)
    for limit in (100, 200, 500, 1000):
        print(f"{species} to {limit} MPa: ρ misses by up to {abs(miss[mpa <= limit]).max():.2%}")
    assert np.abs(miss[mpa <= 200]).max() < 0.01


@needs_reference
@pytest.mark.parametrize("species", ["hydrogen", "deuterium"])
def test_the_error_covers_the_measured_density_up_to_a_gigapascal(species):
    _, mpa, miss, error = density_misses(species)
    ratio = np.abs(miss / error)[mpa >= 30]
    print(f"{species}: the miss is {np.sqrt(np.mean(ratio**2)):.2f} errors, rms")
    assert ratio.max() < 3
    assert np.sqrt(np.mean(ratio**2)) > 0.5


def test_the_molecular_fluid_meets_the_absolute_free_energy_of_the_shipped_points():
    points = np.genfromtxt(ROOT / "dvfe/pretrained/table/eos.csv", delimiter=",", names=True)
    points = points[(points["temperature_k"] == 2000) & (points["density_g_cm3"] < 0.65)]
    volume = 4 * np.pi / 3 * points["rs"] ** 3
    found = MODEL.predict("hydrogen", volume, points["temperature_k"])
    miss = found.free_energy - points["bulk_free_energy_ry"]
    gpa, error = gigapascals("hydrogen", volume, points["temperature_k"])
    print(f"f exceeds the points' by {miss} Ry, and P by {gpa / points['bulk_pressure_gpa'] - 1}")
    assert np.all(np.abs(gpa - points["bulk_pressure_gpa"]) < 2 * error)
    assert len(points) >= 3
    assert np.all(np.abs(miss) < points["bulk_free_energy_ry_sys"])


def test_the_error_of_pressure_dissociation_is_that_of_a_weaker_bond():
    nuclei, kelvin = 0.02, 8000.0
    gain = -singlet(np.array(nuclei ** (-1 / 3))) / 2 * units.KELVIN_PER_HARTREE / kelvin
    free = np.linspace(1e-5, 1 - 1e-5, 200_001)
    ideal = (1 - free) / 2 * (np.log1p(-free) - 1) + free * (np.log(free) - 1 + 3)
    least = free[[ideal.argmin()]]
    state = (1 - least) * nuclei / 2, least * nuclei, np.array([kelvin])
    found = neutral_excess.excess_modes("hydrogen", *state)["pressure_dissociation"] / nuclei
    assert found == pytest.approx((ideal - gain * free).min() - ideal.min(), rel=1e-3)


def test_the_quantum_term_of_the_dilute_gas_is_wigners():
    """B₂ gains ħ²/(24 m (k_B T)³) ∫ φ'² exp(-φ/k_B T) d³r, which falls with the mass."""
    kelvin, r = np.array([300.0]), np.linspace(2, 30, 20_000)
    beta = units.KELVIN_PER_HARTREE / kelvin[0]
    potential = neutral_excess.potentials.patkowski(r)
    integrand = 4 * np.pi * r**2 * np.gradient(potential, r) ** 2 * np.exp(-beta * potential)
    molecules = np.array([1e-9])
    recipe = neutral_excess.Recipe(quadrupoles=0)
    light, heavy = (
        neutral_excess.excess(species, molecules, 0 * molecules, kelvin, recipe) / molecules**2
        for species in ("hydrogen", "deuterium")
    )
    inverse_masses = 1 / (2 * ATOMS["hydrogen"].mass) - 1 / (2 * ATOMS["deuterium"].mass)
    expected = beta**3 / 24 * np.trapezoid(integrand, r) * inverse_masses
    assert light - heavy == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("species", FORMULA)
def test_the_fluid_is_stable_wherever_it_is_usable(species):
    random = np.random.default_rng(0)
    volume = volume_of("hydrogen", 10 ** random.uniform(-3, 0.3, 600))
    kelvin = 10 ** random.uniform(2, 4.3, 600)
    usable = MODEL.predict(species, volume, kelvin).usable
    volume, kelvin = volume[usable], kelvin[usable]
    assert usable.sum() > 350
    assert np.all(entropy(species, volume, kelvin * 1.01) > entropy(species, volume, kelvin))
    denser, gpa = (gigapascals(species, v, kelvin)[0] for v in (volume * 0.99, volume))
    assert np.all((denser > gpa) & (gpa > 0))


@pytest.mark.parametrize("species", ["hydrogen", "helium"])
def test_the_excess_and_its_errors_are_finite_everywhere_and_vanish_in_the_thin_gas(species):
    random = np.random.default_rng(1)
    molecules, atoms = 10 ** random.uniform(-12, 2, (2, 3000))
    state = species, molecules * (species != "helium"), atoms, 10 ** random.uniform(1.85, 6.2, 3000)
    rows = np.array([neutral_excess.excess(*state), *neutral_excess.excess_modes(*state).values()])
    assert np.isfinite(rows).all()
    total = state[1] + atoms
    assert np.abs(rows / total)[:, total < 1e-8].max() < 1e-5
