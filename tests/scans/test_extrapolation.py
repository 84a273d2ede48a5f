import numpy as np
import pytest

from dvfe.cli import extrapolate as extrapolate_command
from dvfe.io.state_tables import read_rows
from dvfe.scans.extrapolation import extrapolate

TABLE_S1 = """n,rs,temperature_k,energy_ry,energy_ry_err,entropy_kb,entropy_kb_err,pressure_gpa,pressure_gpa_err
16,1.25,6000,-0.9365,0.0008,6.130,0.006,489,4
32,1.25,6000,-0.9169,0.0005,6.116,0.004,503,3
54,1.25,6000,-0.9038,0.0005,6.125,0.003,521,2
"""  # noqa: E501


@pytest.mark.parametrize(
    ("flag", "said", "limits"),
    [
        ("--noweighted", ": unweighted", (-0.8921, 6.117, 529.6)),
        ("--weighted", ": weighted", (-0.8915, 6.121, 533.0)),
    ],
)
def test_the_limit_of_the_papers_table(tmp_path, capsys, flag, said, limits):
    (tmp_path / "s1.csv").write_text(TABLE_S1)
    flags = [f"--inputs={tmp_path / 's1.csv'}", f"--output={tmp_path / 'limit'}", flag]
    assert extrapolate_command.main(flags) == 0
    output = capsys.readouterr()
    assert said in output.out
    assert "energy_ry is not straight" in output.err
    row = np.genfromtxt(tmp_path / "limit" / "eos.csv", delimiter=",", names=True)
    rounded = zip(("energy_ry", "entropy_kb", "pressure_gpa"), (4, 3, 1), strict=True)
    assert tuple(round(float(row[name]), digits) for name, digits in rounded) == limits
    assert row["weighted"] == (flag == "--weighted")


@pytest.mark.parametrize("weighted", [True, False])
def test_the_limits_error_and_chi_squared_are_calibrated(weighted):
    sizes, errors = np.array([16, 32, 54, 128]), np.array([0.1, 0.1, 0.2, 0.3])
    noise = np.random.default_rng(0).normal(0, errors, (1000, 4))
    fits = [extrapolate(sizes, 2 + 5 / sizes + x, errors, weighted) for x in noise]
    assert np.std([fit.limit.value for fit in fits]) == pytest.approx(fits[0].limit.error, rel=0.08)
    assert np.mean([fit.quality.chi_squared for fit in fits]) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    "data",
    [
        TABLE_S1.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE_S1.replace(",", "\t").encode("utf-16"),
        TABLE_S1.replace(",", ";").replace(".", ",").encode(),
        ("# Table S1\n" + TABLE_S1.upper().replace(",", ", ") + ",,,\n").encode(),
    ],
)
def test_tables_as_people_save_them(tmp_path, data):
    (tmp_path / "table.csv").write_bytes(data)
    rows = read_rows(tmp_path / "table.csv", ["n"])
    assert [(r["n"], r["energy_ry"]) for r in rows] == [(16, -0.9365), (32, -0.9169), (54, -0.9038)]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.0008", "0", "line 2: energy_ry_err is '0'"),
        ("\n32,", "\n#N/A,", "line 3: n is"),
        ("32,1.25,6000", "32,1.25,6.000", "ambiguous"),
        ("503", "n/a", "line 3: pressure_gpa"),
        ("6.125", "6,125", "line 4 has 10 cells"),
        (",entropy_kb_err", ",error", "has no entropy_kb_err"),
        ("\n32,1.25", "\n16,1.25,6000,-0.9365,0.0008,6.130,0.006,489,4\n32,1.25", "count twice"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, capsys, old, new, cause):
    (tmp_path / "table.csv").write_text(TABLE_S1.replace(old, new))
    assert extrapolate_command.main([f"--inputs={tmp_path / 'table.csv'}"]) == 2
    assert cause in capsys.readouterr().err
