"""Mixtures of the real fluids, in the gas and the plasma, beside a solver of `mass_action.py`."""

import functools

import numpy as np
import pytest
import scipy.optimize
from scipy import constants as si
from scipy.special import expit, xlogy

import dvfe
from dvfe.substance import ideal_mixing, saha
from dvfe.substance.excess import Excess
from dvfe.substance.lookup import EquationOfState
from dvfe.substance.spline import Spline
from dvfe.substance.spline_file import file_bytes, read_splines
from dvfe.substance.states.pure import PureFluid
from dvfe.substance.states.tables import DEFAULT, SHIPPED, WideTable
from tests.substance import mass_action
from tests.substance.lookups.toy_fluids import RY_PER_K, random_states, values
from tools.tabulation.joining.build import SHIPPED_MIXING
from tools.tabulation.joining.mixing import MixingPoints, fitted_excess
from tools.tabulation.models.ionised.chemical import log_constants

pytestmark = pytest.mark.filterwarnings("ignore:hydrogen and helium may separate")
ISOTOPES = ("hydrogen", "deuterium")
SPLINES, _ = read_splines(SHIPPED[DEFAULT])
FLUIDS = {name: PureFluid(name, x) for name, x in SPLINES.items()}


@functools.cache
def fit():
    return fitted_excess(MixingPoints.read(SHIPPED_MIXING), FLUIDS["hydrogen"])


def table(excess):
    return EquationOfState(WideTable(FLUIDS, excess))


def fractions(count):
    """A third are traces of hydrogen or of helium."""
    random = np.random.default_rng(1)
    traces = expit(random.uniform(-12, 12, count))
    return np.where(np.arange(count) % 3, random.uniform(size=count), traces)


def share(helium, isotope="hydrogen"):
    counts = mass_action.nuclei(isotope, 1, helium)
    return counts[1] / counts.sum(axis=0)


def added(at, kelvin, helium, isotope="hydrogen"):
    """What mixing adds to g, P v and -T s, over k_B T, given the properties `at` a fraction."""

    def whole(helium):
        found = at(helium)
        nuclei = mass_action.nuclei(isotope, found["density_g_cm3"], helium).sum(axis=0)
        work, entropy = 1e9 * found["pressure_gpa"] / (nuclei * si.k * kelvin), found["entropy_kb"]
        return np.array([found["energy_ry"] / (RY_PER_K * kelvin) + work - entropy, work, -entropy])

    c = share(helium, isotope)
    return whole(helium) - (1 - c) * whole(0 * c) - c * whole(0 * c + 1)


def added_in(eos, gpa, kelvin, helium, isotope="hydrogen"):
    state = dict(pressure=gpa, temperature=kelvin, isotope=isotope, errors=False)
    return added(lambda x: values(eos.at(**state, helium=x)), kelvin, helium, isotope)


def added_by_mass_action(gpa, kelvin, helium, isotope="hydrogen", debye=False):
    def at(fraction):
        density = mass_action.density_at(isotope, gpa, kelvin, fraction, debye)
        return mass_action.properties(isotope, density, kelvin, fraction, debye)

    return added(at, kelvin, helium, isotope)


def errors_of_excess(gpa, kelvin, helium):
    modes = fit()[0].errors(share(helium), np.log(gpa), np.log(kelvin))
    return np.linalg.norm(modes[:, :3], axis=-1).T / (RY_PER_K * kelvin)


def thin_states(count, coolest):
    """P and T, at which hydrogen and helium have about 10⁻⁶ to 10⁻⁴ g/cm³."""
    density, kelvin = random_states(count, (5e-7, coolest), (2e-5, 1e6))
    return density * kelvin / 50, kelvin, fractions(count)


@pytest.mark.parametrize("isotope", ISOTOPES)
def test_the_shipped_constants_are_those_of_the_gas_model(isotope):
    kelvin = np.geomspace(50, 1e7, 77)
    shipped = saha.reactions(isotope).at(np.log(kelvin))[0]
    np.testing.assert_allclose(shipped, log_constants(isotope, kelvin), rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("isotope", ISOTOPES)
def test_ideal_mixing_is_that_of_saha_and_the_law_of_mass_action(isotope):
    state = *thin_states(200, 100), isotope
    expected = added_by_mass_action(*state)
    assert expected[1].min() < -0.01 < 0.01 < expected[1].max()  # so volumes are far from adding
    np.testing.assert_allclose(added_in(table(None), *state), expected, atol=1e-4)


def test_the_excess_is_debyes_within_its_errors():
    state = thin_states(200, 5000)
    screened = added_by_mass_action(*state, debye=True)
    misses = added_in(table(fit()[0]), *state) - screened
    assert np.all(
        misses.std(axis=1) < 0.25 * (added_in(table(None), *state) - screened).std(axis=1)
    )
    pulls = misses / np.hypot(errors_of_excess(*state), 2e-5)  # the solver's own differences
    assert np.all(np.mean(abs(pulls) < 2, axis=1) > 0.95)
    assert 0.2 < np.sqrt(np.mean(pulls**2)) < 1.2


@pytest.mark.parametrize("isotope", ISOTOPES)
def test_lookups_of_thin_mixtures_are_as_good_as_those_of_the_pure_gases(isotope):
    """Debye's law lacks terms that the table has, so the pure gases miss it by some errors too."""
    density, kelvin = random_states(500, (1e-6, 1000), (1e-5, 1e6))

    def compared(helium):
        expected = mass_action.properties(isotope, density, kelvin, helium, debye=True)
        found = dvfe.eos().at(density=density, temperature=kelvin, helium=helium, isotope=isotope)
        bonded = found["molecular_fraction"].value - expected.pop("molecular_fraction")
        del expected["density_g_cm3"]
        pulls = [(found[name].value - x) / found[name].error for name, x in expected.items()]
        return np.sqrt(np.mean(np.square(pulls), axis=1)), abs(bonded).max()

    (mixed, bonded), (light, _), (heavy, _) = map(compared, (fractions(500), 0 * kelvin, kelvin**0))
    assert np.all(mixed < np.maximum(np.maximum(light, heavy), 1))
    assert bonded < 1e-3


def test_no_thin_mixture_has_a_steeper_adiabat_than_a_gas_of_atoms():
    density, kelvin = random_states(3000, (7e-7, 100), (1e-4, 1e6))
    state = dict(density=[7.4e-7, *density], temperature=[3675, *kelvin])
    found = dvfe.eos().at(**state, helium=[0.99, *fractions(3000)], errors=False)
    assert found["adiabatic_gradient"].value.max() < 0.4001


@pytest.mark.parametrize("isotope", ISOTOPES)
def test_the_partial_pressures_of_neutral_gases_add(isotope):
    def pressure(density, helium):
        state = dict(temperature=[300, 3000, 4240, 6000], isotope=isotope)
        return dvfe.eos().at(density=density, helium=helium, **state)["pressure_gpa"]

    mixed, light, heavy = pressure(1e-5, 0.9), pressure(1e-6, 0), pressure(9e-6, 1)
    assert np.all(abs(mixed.value - light.value - heavy.value) < mixed.error)
    assert np.all(mixed.error < 2e-4 * mixed.value)


def test_the_hot_plasma_has_the_entropy_of_sackur_and_tetrode():
    light, heavy = mass_action.nuclei("hydrogen", 1e-4, 0.275)
    counts = np.array([light, heavy, light + 2 * heavy])
    masses = np.array([si.m_p, si.value("alpha particle mass"), si.m_e])
    states = (2 * np.pi * masses * si.k * 8e5 / si.h**2) ** 1.5 * [1, 1, 2]
    ideal = counts @ (2.5 + np.log(states / counts)) / (light + heavy)
    assert ideal == pytest.approx(39.551, abs=1e-3)
    screened = mass_action.properties("hydrogen", *np.c_[[1e-4, 8e5, 0.275]], debye=True)
    assert 0 < ideal - screened["entropy_kb"] < 2e-3
    entropy, error = dvfe.eos().at(density=1e-4, temperature=8e5, helium=0.275)["entropy_kb"]
    assert abs(entropy - screened["entropy_kb"]) < error < 5e-4


def fermi_plasma(gpa, kelvin, c):
    """g/k_B T of bare nuclei and Fermi's electrons, less a part that is linear in c."""
    root, unit = np.arange(0, 20, 0.005), 2 * (2 * np.pi * si.m_e * si.k * kelvin / si.h**2) ** 1.5

    def nuclei_and_pressure(potential):
        filled = expit(potential - root**2) * 0.005 * 4 / np.sqrt(np.pi) * unit
        nuclei = filled @ root**2 / (1 + c)
        return nuclei, (nuclei + 2 / 3 * filled @ root**4) * si.k * kelvin / 1e9

    potential = scipy.optimize.brentq(lambda x: nuclei_and_pressure(x)[1] - gpa, -20, 300)
    mixing = xlogy(c, c) + xlogy(1 - c, 1 - c)
    return np.log(nuclei_and_pressure(potential)[0]) + mixing + (1 + c) * potential


def test_the_hot_plasma_mixes_as_its_electrons_degeneracy_says():
    gpa, kelvin, helium = np.geomspace(1e2, 3e7, 8), np.full(8, 9e5), np.full(8, 0.8)
    c = share(0.8)
    each = np.array([[fermi_plasma(p, 9e5, x) for x in (c, 0, 1)] for p in gpa])
    expected = each @ [1, c - 1, -c]
    assert expected[0] - expected[-1] > 0.02
    eos, kt = table(fit()[0]), RY_PER_K * 9e5
    misses = abs(added_in(eos, gpa, kelvin, helium)[0] - expected)
    errors = eos.at(pressure=gpa, temperature=9e5, helium=0.8)["free_energy_ry"].error / kt
    # Counting nuclei alone would miss by 0.03 to 0.06, and `expected` lacks up to 0.006 of
    # screening. Between the classical and the degenerate plasma, helium keeps some electrons.
    bare = (gpa < 1e4) | (gpa > 5e5)
    assert np.all(misses < np.where(bare, 0.01, errors))


def test_the_runs_of_mixing_are_described_and_lie_beyond_the_gas():
    points = MixingPoints.read(SHIPPED_MIXING)
    assert fit()[1] < points.values.size + 2 * np.sqrt(2 * points.values.size)
    assert ideal_mixing.gas_weight(*points.states[:2])[0].max() < 1e-6


@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_the_errors_cover_where_the_gas_gives_way(monkeypatch, factor):
    density, kelvin = random_states(1000, (0.003, 1000), (30, 1e6))
    state = dict(density=density, temperature=kelvin, helium=fractions(1000), outside="nan")
    found = dvfe.eos().at(**state)
    for name in ("_CROWDED_GPA", "_DEGENERATE_GPA"):
        monkeypatch.setattr(ideal_mixing, name, factor * getattr(ideal_mixing, name))
    moved = dvfe.eos().at(**state, errors=False)
    for name in ("pressure_gpa", "energy_ry", "entropy_kb", "adiabatic_gradient"):
        pulls = abs(moved[name].value - found[name].value) / found[name].error
        assert np.nanmax(pulls) > 0.1, name
        assert np.mean(pulls > 1) < 0.01, name


@pytest.mark.parametrize("isotope", ISOTOPES)
def test_every_mixture_is_stable_and_a_trace_changes_nothing(isotope):
    density, kelvin = random_states(20_000, (1e-6, 100), (1000, 1e6))
    state = dict(density=density, temperature=kelvin, isotope=isotope, errors=False, outside="nan")
    found = values(dvfe.eos().at(**state, helium=fractions(len(density))))
    assert np.isfinite(found["chi_rho"][kelvin > 4e4]).all()
    assert np.nanmin(found["chi_rho"]) > 0.8
    assert np.nanmin(found["heat_capacity_v_kb"]) > 0.5

    state |= dict(density=density[:2000, None], temperature=kelvin[:2000, None])
    ends = values(dvfe.eos().at(**state, helium=[0, 1e-12, 1 - 1e-12, 1]))
    for name in ("pressure_gpa", "entropy_kb", "heat_capacity_p_kb", "adiabatic_gradient"):
        ratios = ends[name][:, 1:3] / ends[name][:, ::3]
        assert np.nanmax(abs(ratios - 1)) < 1e-6, name


def test_every_property_of_a_reacting_mixture_is_a_derivative_of_its_free_energy():
    (density, kelvin), h = random_states(1000, (1e-6, 2500), (10, 9e5)), 1e-4
    x, y = np.exp(h * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]]))[..., None]
    state = dict(density=density * x, temperature=kelvin * y, helium=fractions(1000))
    found = values(dvfe.eos().at(**state, errors=False, outside="nan"))
    f, s, p = found["free_energy_ry"], found["entropy_kb"], np.log(found["pressure_gpa"])
    changes = {
        "entropy_kb": (f[4] - f[3]) / (RY_PER_K * kelvin),
        "heat_capacity_v_kb": s[3] - s[4],
        "chi_rho": p[1] - p[2],
        "chi_t": p[3] - p[4],
    }
    for name, change in changes.items():
        np.testing.assert_allclose(found[name][0], change / (2 * h), rtol=2e-5, err_msg=name)


def test_a_stored_allowance_for_the_electrons_is_not_counted_twice(tmp_path):
    """The released table had this term of W₀, and an error of about its size."""
    p, y = np.arange(-21, 21, 0.7)[:, None], np.linspace(np.log(90), np.log(1.1e6), 25)
    ionised = np.exp(-(((y - np.log(25_000)) / 0.7) ** 2) / 2)
    term = -0.8 * RY_PER_K * np.exp(y) * ionised / (1 + np.exp(p) / 30)
    even, odd, *modes = (
        Spline.through(p[:, 0], y, x)
        for x in (term, 0 * term, term[..., None], 0 * term[..., None])
    )
    stored = Excess((even, odd), tuple(modes))
    (tmp_path / "released.npz").write_bytes(file_bytes(SPLINES, stored))
    state = np.array([1e-3, 150]), np.array([25_000, 1e4]), np.full(2, 0.8)
    opened, ideal, whole = (
        added_in(eos, *state)[0]
        for eos in (dvfe.eos(tmp_path / "released.npz"), table(None), table(stored))
    )
    assert np.all(whole - ideal < -0.01)
    np.testing.assert_allclose(opened, [ideal[0], whole[1]], atol=3e-4)
