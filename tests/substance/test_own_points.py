"""The shipped table beside dvfe's own runs, and its planets' adiabats."""

import numpy as np
import pytest
import scipy.stats

import dvfe
from dvfe.io.csv_files import table_bytes
from tests.helpers import REFERENCE, needs_reference
from tests.substance.gaps import gap
from tools.validation import __main__ as check_table
from tools.validation import adiabats
from tools.validation.own_points import HELD_OUT, KEYS, Runs, held_out_lines

pytestmark = pytest.mark.filterwarnings("ignore:hydrogen and helium may separate")


@pytest.fixture(scope="module")
def held_out():
    return Runs.read(dvfe.eos(), HELD_OUT)


def test_a_run_is_set_beside_its_own_fluid_and_its_systematic_error_does_not_count(tmp_path):
    eos, state = dvfe.eos(), dict(density=1.0, temperature=8000)
    helium = 2 * 4.002602 / (2 * 4.002602 + 24 * 1.007825)
    found = [eos.at(**state, **x) for x in ({}, dict(isotope="D"), dict(helium=helium))]
    columns = dict(n=[16, 16, 26], n_helium=[0, 0, 2], mass_number=[1, 2, 1])
    columns |= dict(density_g_cm3=[1.0] * 3, temperature_k=[8000] * 3)
    for key in KEYS:
        values, errors = np.transpose([x[key] for x in found])
        columns |= {f"bulk_{key}": values - 4 * errors, f"bulk_{key}_err": 3**0.5 * errors}
        columns[f"bulk_{key}_sys"] = 10 * errors
    (tmp_path / "eos.csv").write_bytes(table_bytes(columns))
    runs = Runs.read(eos, tmp_path / "eos.csv")
    for key in KEYS:
        np.testing.assert_allclose(runs.misses(key), [2] * 3, atol=0.02)
    assert "| 24 H, 2 He | 1 | 8,000 | +2.0 | +2.0 | +2.0 | +2.0 |" in held_out_lines(runs)


def test_the_check_refuses_a_table_without_mixtures(capsys):
    assert check_table.main(["--table=pretrained:table1"]) == 2
    assert "give a table of tools/build_table" in capsys.readouterr().err


def test_another_tables_adiabat_is_that_of_its_entropy(tmp_path):
    """An ideal gas has s = 2.5 ln T - ln P, so T goes as P to the power 0.4."""
    log_t, log_p = (x.ravel() for x in np.mgrid[2:5.5:36j, -4:4:9j])
    rows = np.column_stack([log_t, log_p, 0 * log_t, 0 * log_t, 2.5 * log_t - log_p])
    np.savetxt(tmp_path / "cd21_y0275_window.txt", rows)
    gpa, kelvin = adiabats._chabrier_debras(tmp_path, 110.0)
    np.testing.assert_allclose(kelvin, 110 * (gpa / 1e-3) ** 0.4)


@pytest.mark.parametrize("planet", adiabats.PLANETS)
def test_a_planets_temperature_rises_and_has_an_error_under_five_percent(planet):
    gpa = np.geomspace(1e-3, adiabats.PLANETS[planet][1], 60)
    kelvin, error = adiabats.own_adiabat(dvfe.eos(), planet, gpa, adiabats.CD21)["temperature_k"]
    assert np.all(np.diff(kelvin) > 0)
    assert np.max(error / kelvin) < 0.05


def temperature_of_a_run(runs, kelvin):
    """The table's T at the P and s of the mixture that was run at `kelvin`, and their joint error.

    These mixtures lie on Jupiter's adiabat.
    """
    (row,) = np.flatnonzero((runs.columns["temperature_k"] == kelvin) & (runs.columns["n"] == 26))
    run = {name: x[row] for name, x in runs.columns.items()}
    state = dict(pressure=run["bulk_pressure_gpa"], entropy=run["bulk_entropy_kb"])
    found = dvfe.eos().at(**state, helium=runs.states[row]["helium"])
    of_s = run["bulk_entropy_kb_err"] / found["heat_capacity_p_kb"].value
    of_p = run["bulk_pressure_gpa_err"] / state["pressure"] * found["adiabatic_gradient"].value
    value, error = found["temperature_k"]
    return value, np.linalg.norm([error, value * of_s, value * of_p])


@pytest.mark.parametrize("kelvin", [4500, 5000, 6500, 7500, 11_000])
def test_jupiters_temperature_is_within_two_errors_of_the_runs_left_out(held_out, kelvin):
    value, error = temperature_of_a_run(held_out, kelvin)
    assert abs(value - kelvin) < 2 * error


@pytest.mark.parametrize(
    "kelvin",
    [pytest.param(4500, marks=gap("at 43 GPa the table is 5.7% warmer")), 5000, 6500, 7500, 11_000],
)
def test_jupiters_temperature_is_within_five_percent_of_the_runs_left_out(held_out, kelvin):
    assert temperature_of_a_run(held_out, kelvin)[0] == pytest.approx(kelvin, rel=0.05)


@needs_reference
@pytest.mark.parametrize("planet", adiabats.PLANETS)
@pytest.mark.parametrize(
    ("least_gpa", "most_gpa"),
    [
        (0, 3),
        pytest.param(3, 250, marks=gap("where molecules dissociate they are up to 12% cooler")),
        (250, np.inf),
    ],
)
def test_a_planets_temperature_is_within_five_percent_of_other_tables(planet, least_gpa, most_gpa):
    paths = adiabats.published(dvfe.eos(), planet, REFERENCE / "wide_range").values()
    gpa, warmer = np.hstack([[path.own["pressure_gpa"].value, path.warmer] for path in paths])
    assert np.abs(warmer[(gpa > least_gpa) & (gpa <= most_gpa)]).max() < 5


@pytest.mark.parametrize("key", KEYS)
def test_the_tables_errors_cover_the_runs_that_it_leaves_out(held_out, key):
    misses = held_out.misses(key)
    assert misses @ misses < scipy.stats.chi2.ppf(0.95, len(misses))


def test_they_cover_the_differences_between_those_runs_too(held_out):
    assert held_out.chi_squared(dvfe.eos()) < scipy.stats.chi2.ppf(0.95, 3 * len(held_out.states))
