"""The shipped free energy: that it is the fit of today's models and points, and a sound fluid."""

import itertools

import numpy as np
import pytest

import dvfe
from dvfe.substance.scan_fit.pooling import pooled_points
from dvfe.substance.spline_file import read_splines
from dvfe.substance.states.tables import SHIPPED, SHIPPED_POINTS
from tests.substance.gaps import gap
from tools.tabulation.joining import build
from tools.tabulation.joining.fit import JointFit
from tools.tabulation.joining.mesh import (
    ENTROPY,
    FREE,
    HEAT,
    PRESSURE,
    STIFFNESS,
    is_fluid,
    quantities,
    thermal_energy,
)
from tools.tabulation.joining.model_rows import Sample
from tools.tabulation.joining.point_rows import in_rydberg, points_of
from tools.tabulation.joining.sources import MODELS, trusted

TABLE, EXCESS = read_splines(SHIPPED["pretrained:table2"])
TABLES = [pooled_points(path) for path in SHIPPED_POINTS.values()]


def values(species, states):
    return quantities(TABLE[species].free_energy.derivatives(states).T)


def modes(species, states):
    return quantities(TABLE[species].modes[0].derivatives(states).swapaxes(0, 1))


def scattered(count):
    return np.random.default_rng(0).uniform(*build.MESH.states[[0, -1]], (count, 2))


@pytest.mark.parametrize("species", build.SPECIES)
def test_it_is_stable_between_all_its_knots_even_where_the_fluid_is_supercooled(species):
    axes = (np.interp(np.arange(4 * len(x) - 3) / 4, range(len(x)), x) for x in build.MESH.axes)
    states = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    found = values(species, states)
    assert np.all(found[[PRESSURE, STIFFNESS, HEAT]] > 0.3 * thermal_energy(states))
    assert np.all(found[ENTROPY, is_fluid(species, states, found)] > 0)


@pytest.mark.parametrize("species", build.SPECIES)
def test_it_keeps_the_sharp_dissociation_and_ionisation_of_the_thinnest_gas(species):
    states = np.log(np.column_stack([np.full(400, 5e-7), np.geomspace(100, 1e6, 400)]))
    gas, found = Sample.of(MODELS[0], species, states), values(species, states)
    assert np.max(gas.values[HEAT] / thermal_energy(states)) > 20
    assert np.abs((found - gas.values)[ENTROPY] / thermal_energy(states)).max() < 0.005
    np.testing.assert_allclose(found[PRESSURE], gas.values[PRESSURE], rtol=1e-3)
    np.testing.assert_allclose(found[[STIFFNESS, HEAT]], gas.values[[STIFFNESS, HEAT]], rtol=0.02)
    fraction = TABLE[species].molecular_fraction.derivatives(states, 1)[:, 0]
    np.testing.assert_allclose(fraction, gas.molecular_fraction, atol=0.002)


@pytest.mark.parametrize("species", build.SPECIES)
def test_it_lies_within_the_errors_of_todays_models(species):
    states = scattered(1500)
    for sample in trusted(species, [Sample.of(model, species, states) for model in MODELS]):
        misses = (values(species, states) - sample.values) / sample.errors
        assert np.sqrt(np.mean(misses[: ENTROPY + 1, sample.usable] ** 2)) < 1, sample.name


@pytest.mark.parametrize("species", build.SPECIES)
def test_it_lies_within_the_errors_of_todays_points(species):
    points = points_of(species, TABLES, build.MESH)
    found = values(species, points.states)[[FREE, ENTROPY, PRESSURE]].T / in_rydberg(points.states)
    variances = np.diagonal(points.covariance, axis1=1, axis2=2) + points.systematic**2
    variances += np.sum(points.shared**2, axis=-1)
    squares = (found - points.values) ** 2 / variances
    assert np.all(squares.mean(axis=0) < 1)
    assert squares.max() < 9
    share = TABLE[species].ab_initio.derivatives(points.states, 1)
    assert np.median(share) > 0.7


def test_the_isotopes_entropies_differ_in_the_metal_as_the_path_integrals_say():
    light, heavy = (points_of(x, TABLES, build.MESH) for x in ("hydrogen", "deuterium"))
    found = values("deuterium", light.states) - values("hydrogen", light.states)
    misses = found[ENTROPY] / thermal_energy(light.states) - (heavy.values - light.values)[:, 1]
    metal = light.states[:, 0] > 0
    assert np.linalg.norm(misses[metal]) < 0.3 * np.linalg.norm(heavy.quantum[metal, 1])


@pytest.mark.parametrize("species", ["hydrogen", "helium"])
def test_where_it_rests_on_its_points_its_errors_hold_their_systematic_ones(species):
    points = points_of(species, TABLES, build.MESH)
    errors = np.linalg.norm(modes(species, points.states)[[FREE, ENTROPY, PRESSURE]], axis=-1)
    ratios = errors.T / in_rydberg(points.states) / points.systematic
    rests = TABLE[species].ab_initio.derivatives(points.states, 1)[:, 0] > 0.7
    assert np.all(np.median(ratios[rests], axis=0) > 0.9)


def isotherms_slope(species, kelvin):
    """Densities, and ∂ln P/∂ln ρ at each."""
    density = np.geomspace(0.05, 30, 400)
    found = values(species, np.log(np.column_stack([density, np.full(400, kelvin)])))
    return density, found[STIFFNESS] / found[PRESSURE]


def largest_fall(*rising):
    return max(np.max(np.maximum.accumulate(side) - side) for side in rising)


HOT = list(itertools.product(build.SPECIES, [8000, 11_000, 20_000, 60_000]))
DIPS = list(itertools.product(["hydrogen", "deuterium"], [11_000, 20_000]))
DIP = gap("it dips by 0.04 to 0.07 near 0.1 g/cm³, between the gas and the points")


@pytest.mark.parametrize(
    ("species", "kelvin"), [pytest.param(*x, marks=[DIP] * (x in DIPS)) for x in HOT]
)
def test_the_hot_fluid_has_no_ripples(species, kelvin):
    """∂ln P/∂ln ρ rises to one peak and falls: it goes back on neither side by more than 0.03."""
    _, slope = isotherms_slope(species, kelvin)
    top = np.argmax(slope)
    assert largest_fall(slope[: top + 1], slope[top:][::-1]) < 0.03


@pytest.mark.parametrize(("species", "kelvin"), DIPS)
def test_where_it_dips_it_does_so_once_and_in_the_thin_fluid(species, kelvin):
    density, slope = isotherms_slope(species, kelvin)
    top = np.argmax(slope)
    bottom = np.argmin(slope[:top])
    assert density[bottom] < 0.2
    assert largest_fall(slope[bottom::-1], slope[bottom : top + 1], slope[top:][::-1]) < 0.03


def isotopes_pressures():
    """States, and deuterium's P over hydrogen's at each."""
    grid = np.meshgrid(np.geomspace(0.05, 20, 60), np.geomspace(1200, 4000, 8))
    states = np.log(np.stack(grid, axis=-1).reshape(-1, 2))
    return states, values("deuterium", states)[PRESSURE] / values("hydrogen", states)[PRESSURE]


@gap("from 0.4 to 1 g/cm³ it has up to 0.8% more, as the points' path integrals do")
def test_the_heavier_isotope_has_a_little_less_pressure_at_the_same_spacing():
    _, ratios = isotopes_pressures()
    assert 0.985 < ratios.min() < ratios.max() < 1


def test_it_has_more_only_where_molecules_dissociate():
    """There its stronger bond keeps more of them, and they take more room than atoms."""
    states, ratios = isotopes_pressures()
    bonded = TABLE["hydrogen"].molecular_fraction.derivatives(states, 1)[:, 0]
    assert np.all(abs(ratios - 1) < 0.015)
    assert ratios[(states[:, 0] < np.log(0.3)) | (bonded < 0.2)].max() < 1


@pytest.mark.filterwarnings("ignore:hydrogen and helium may separate")
@pytest.mark.parametrize(("kelvin", "centre_gpa"), [(166, 4000), (135, 1300)])
def test_the_isentropes_of_jupiter_and_saturn_reach_their_centres(kelvin, centre_gpa):
    gpa = np.geomspace(1e-4, centre_gpa, 300)
    found = dvfe.eos().isentrope(pressure=1e-4, temperature=kelvin, to=gpa, helium=0.27)
    assert np.all(np.diff(found["density_g_cm3"].value) > 0)
    assert np.all(np.abs(found["adiabatic_gradient"].value - 0.2) < 0.25)
    assert 7000 < found["temperature_k"].value[-1] < 25_000
    fraction, share = (found[name].value for name in ("molecular_fraction", "ab_initio"))
    assert fraction[0] > 0.999 > 0.15 > fraction[-1]
    assert share[0] < 0.01 < 0.5 < share.max()


@pytest.mark.slow
@pytest.mark.parametrize("element", build.ELEMENTS, ids=lambda x: x[0])
def test_it_is_what_a_new_fit_gives(element):
    """If this fails, a model, the points or the fit has changed: run tools/build_table."""
    mesh, fit = build.MESH, None
    for species in element:
        samples = trusted(species, [Sample.of(model, species, mesh.states) for model in MODELS])
        points = points_of(species, TABLES, mesh)
        if fit is None:
            fit = JointFit(mesh, samples, points)
            mean = fit.posterior.mean
        else:
            mean = fit.of_isotope(samples, points)
        states = mesh.states[::7]
        fresh = np.array([operator[::7] @ mean for operator in mesh.operators])
        errors = np.linalg.norm(modes(species, states), axis=-1)
        assert np.abs((fresh - values(species, states)) / errors)[: ENTROPY + 1].max() < 0.02
