"""The shipped table beside dvfe's own runs, and its planets' adiabats."""

import numpy as np
import pytest

import dvfe
from dvfe.io.csv_files import table_bytes
from tools.validation import __main__ as check_table
from tools.validation import adiabats
from tools.validation.own_points import HELD_OUT, KEYS, Runs, held_out_lines

pytestmark = pytest.mark.filterwarnings("ignore:hydrogen and helium may separate")


def test_a_run_is_set_beside_its_own_fluid(tmp_path):
    eos, state = dvfe.eos(), dict(density=1.0, temperature=8000)
    helium = 2 * 4.002602 / (2 * 4.002602 + 24 * 1.007825)
    found = [eos.at(**state, **x) for x in ({}, dict(isotope="D"), dict(helium=helium))]
    columns = dict(n=[16, 16, 26], n_helium=[0, 0, 2], mass_number=[1, 2, 1])
    columns |= dict(density_g_cm3=[1.0] * 3, temperature_k=[8000] * 3)
    for key in KEYS:
        values, errors = np.transpose([x[key] for x in found])
        columns |= {f"bulk_{key}": values - 2 * errors, f"bulk_{key}_err": errors}
        columns[f"bulk_{key}_sys"] = 2**0.5 * errors
    (tmp_path / "eos.csv").write_bytes(table_bytes(columns))
    runs = Runs.read(eos, tmp_path / "eos.csv")
    for key in KEYS:
        np.testing.assert_allclose(runs.misses(key), [[2] * 3, [1] * 3], atol=0.02)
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
def test_a_planets_temperature_is_known_to_five_percent(planet):
    gpa = np.geomspace(1e-3, adiabats.PLANETS[planet][1], 60)
    kelvin, error = adiabats.own_adiabat(dvfe.eos(), planet, gpa, adiabats.CD21)["temperature_k"]
    assert np.all(np.diff(kelvin) > 0)
    assert np.max(error / kelvin) < 0.05


@pytest.mark.parametrize("key", KEYS)
def test_the_table_misses_the_runs_it_leaves_out_by_about_their_errors(key):
    _, misses = Runs.read(dvfe.eos(), HELD_OUT).misses(key)
    assert np.sqrt(np.mean(misses**2)) < 2
