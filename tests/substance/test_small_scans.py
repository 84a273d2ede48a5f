"""Small scans, the values of their cell, and scans that allow no fit."""

import itertools

import numpy as np
import pytest
from scipy import constants, optimize

import dvfe
from dvfe.cli.eos import main
from dvfe.io import figures
from dvfe.io.csv_files import table_bytes
from dvfe.substance.lookup import open_table
from dvfe.substance.scan_fit.basis import Smoothness
from dvfe.substance.scan_fit.checks import common_offsets
from dvfe.substance.scan_fit.fit import Fit
from dvfe.substance.scan_fit.points import Points
from tests.helpers import INPUTS

ERRORS = {"free_energy_ry": 5e-4, "energy_ry": 5e-4, "entropy_kb": 5e-3, "pressure_gpa": 3.0}
RYDBERG = constants.value("Rydberg constant times hc in J")
BOHR = constants.value("Bohr radius")


def plasma(rs, kelvin):
    """Ideal protons, a cold electron curve, and a thermal term 2 kT Γ^(1/4), all worked in SI."""
    kt, volume = constants.k * kelvin, 4 * np.pi / 3 * (rs * BOHR) ** 3
    wavelength = constants.h / np.sqrt(2 * np.pi * constants.m_p * kt)
    log_occupancy, thermal = np.log(wavelength**3 / volume), 2 * (2 * RYDBERG / (rs * kt)) ** 0.25
    f = kt * (log_occupancy - 1 + thermal) + RYDBERG * (2.21 / rs**2 - 2.7 / rs)
    s = 2.5 - log_occupancy - 0.75 * thermal
    pressure = (kt * (1 + thermal / 12) + RYDBERG * (4.42 / rs**2 - 2.7 / rs) / 3) / volume
    return {
        "free_energy_ry": f / RYDBERG,
        "energy_ry": (f + kt * s) / RYDBERG,
        "entropy_kb": s,
        "pressure_gpa": pressure / 1e9,
    }


def table(count=3, random=None):
    states = itertools.product(np.linspace(1.15, 1.35, count), np.linspace(5000, 7000, count))
    rs, kelvin = np.transpose(list(states))
    columns = {"rs": rs, "temperature_k": kelvin}
    for name, exact in plasma(rs, kelvin).items():
        columns[name] = exact + (random.normal(0, ERRORS[name], len(rs)) if random else 0)
        columns[f"{name}_err"] = np.full(len(rs), ERRORS[name])
    return columns


def exact_isentrope(pressure, through):
    def state(**wanted):
        def miss(x):
            values = plasma(x[0], 1e3 * x[1]) | {"kelvin": 1e3 * x[1]}
            return [values[name] / target - 1 for name, target in wanted.items()]

        return optimize.fsolve(miss, [1.25, 6], xtol=1e-10) * [1, 1e3]

    entropy = plasma(*state(pressure_gpa=through[0], kelvin=through[1]))["entropy_kb"]
    return state(pressure_gpa=pressure, entropy_kb=entropy)[1]


def with_bulk(columns):
    """The bulk's f and e are 0.05 Ry above the cell's."""
    bulk = {f"bulk_{name}": x + 0.05 * name.endswith("_ry") for name, x in columns.items()}
    return columns | bulk | {f"bulk_{name}_sys": 10 * columns[f"{name}_err"] for name in ERRORS}


def written(folder, columns):
    (folder / "eos.csv").write_bytes(table_bytes(columns))
    return folder


def test_the_cells_fit_follows_a_closed_form_and_ends_with_the_table(tmp_path):
    with pytest.warns(UserWarning, match="simulated cell .* not the bulk's"):
        eos = open_table(written(tmp_path, table()), cell=True)
    rs, kelvin = np.random.default_rng(0).uniform([1.15, 5000], [1.35, 7000], (50, 2)).T
    density = 1e-3 * (constants.m_p + constants.m_e) / (4 * np.pi / 3 * (rs * BOHR) ** 3)
    found = eos.at(density=density, temperature=kelvin)
    for name, exact in plasma(rs, kelvin).items():
        assert np.abs(found[name].value - exact).max() < ERRORS[name], name
    curve = eos.isentrope(pressure=600, temperature=6400, to=[400, 700, 5000], outside="nan")
    exact = [*(exact_isentrope(gpa, (600, 6400)) for gpa in (400, 700)), np.nan]
    np.testing.assert_allclose(curve["temperature_k"].value, exact, atol=5)


def test_the_cell_is_fitted_only_on_request(tmp_path, capsys):
    def energy(*flags):
        assert main([f"--table={tmp_path}", "--rs=1.25", "--temperature=6000", *flags]) == 0
        out, err = capsys.readouterr()
        assert ("not the bulk's" in err) == ("statistical alone" in out) == bool(flags)
        return float(out.split(" energy_ry")[1].split("(")[0])

    written(tmp_path, with_bulk(table()))
    assert energy() - energy("--cell") == pytest.approx(0.05, abs=1e-3)
    written(tmp_path, table())
    assert main([f"--table={tmp_path}", "--rs=1.25", "--temperature=6000"]) == 2
    assert "--cell" in capsys.readouterr().err
    assert main(["--cell"]) == 2
    assert "only the bulk's values" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "bias"), [("", 0), ("pressure_gpa", 20), ("entropy_kb", 0.2)])
def test_the_report_finds_values_that_are_not_the_slopes_of_f(tmp_path, capsys, name, bias):
    columns = {key: x + bias * (key == name) for key, x in table().items()}
    assert main([f"--table={written(tmp_path, columns)}", "--cell"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [x.split()[1] for x in lines if x.startswith("Inconsistent")] == name.split()


def test_common_offsets_are_measured_with_honest_errors(tmp_path):
    random, pulls = np.random.default_rng(0), []
    for _ in range(60):
        columns = table(random=random)
        columns["pressure_gpa"] /= 0.98
        columns["entropy_kb"] += 0.1
        fit = Fit(Points.read(written(tmp_path, columns), cell=True), Smoothness())
        values, errors = np.transpose(list(common_offsets(fit).values()))
        pulls.append((values - [2, 0.1]) / errors)
    np.testing.assert_allclose(np.mean(pulls, axis=0), 0, atol=0.4)
    np.testing.assert_allclose(np.std(pulls, axis=0), 1, atol=0.25)


def test_repeated_rows_count_once():
    once, twice = (Points.read(INPUTS / f"{name}.csv", cell=True) for name in ("eos", "eos_twice"))
    np.testing.assert_array_equal(twice.values, once.values)


def test_points_without_bulk_values_are_left_out_of_the_bulks_fit(tmp_path):
    columns = with_bulk(table())
    columns["bulk_entropy_kb"][4] = np.nan
    points = Points.read(written(tmp_path, columns))
    assert len(points.states) == 8
    assert "1 points" in points.cautions[0]


def test_cells_of_two_sizes_are_not_fitted_together(tmp_path):
    with pytest.raises(dvfe.DvfeError, match="mixes cells of N=16, 54"):
        Points.read(written(tmp_path, table() | {"n": np.resize([16, 54], 9)}), cell=True)


def test_the_rows_of_a_mixture_are_listed(tmp_path, capsys):
    columns = with_bulk(table(2)) | {"n": np.full(4, 26), "n_helium": np.full(4, 2)}
    assert main([f"--table={written(tmp_path, columns)}"]) == 0
    out, err = capsys.readouterr()
    cell, bulk = (part.splitlines()[2].split() for part in out.split("\n\n"))
    assert cell[:4] == bulk[:4] == ["1.15", "5000", "26", "2"]
    gpa = columns["pressure_gpa"][0]
    assert (cell[-1], bulk[-1]) == (f"{gpa:.1f}(30)", f"{gpa:.0f}(30)")
    assert "one pure fluid" in err


def test_the_cells_exports_say_so_and_a_failure_leaves_them_whole(tmp_path, monkeypatch):
    def broken(_):
        raise MemoryError

    flags = [f"--table={INPUTS / 'eos.csv'}", "--cell", f"--output={tmp_path}"]
    monkeypatch.setattr(figures, "png", lambda _: b"")
    assert main(flags) == 0
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    for name in ("report.txt", "eos_about.txt", "eos_sesame.txt"):
        assert b"simulated cell of hydrogen" in before[name]
        assert b"Bulk" not in before[name]
    monkeypatch.setattr(figures, "png", broken)
    assert main([*flags, "--pressure=490", "--temperature=6000", "--isentrope=600"]) == 1
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
