"""The flags of `bin/eos` that name states and paths."""

import numpy as np
import pytest

import dvfe
from dvfe.cli import eos as command
from tests.helpers import INPUTS

JUPITER = ["--pressure=1e-4", "--temperature=166", "--helium=0.27"]


def printed(capsys, *flags):
    """Each row's values by its name, and the warnings."""
    assert command.main(flags) == 0
    out, err = capsys.readouterr()
    rows = [line.split() for line in out.splitlines() if line.startswith("  ")]
    return {name: [float(x.split("(")[0]) for x in cells] for name, *cells in rows}, err


def test_rs_is_per_electron_and_columns_stay_apart(capsys):
    flags = "--rs=1.25", "--temperature=30000", "--helium=0,1", "--isotope=D"
    rows, _ = printed(capsys, *flags)
    electrons = 1 / (4 * np.pi / 3 * (1.25 * 0.529177e-8) ** 3)
    assert rows["density_g_cm3"] == pytest.approx(
        electrons * np.array([3.34449e-24, 3.32324e-24]), 1e-5
    )
    assert {len(cells) for cells in rows.values()} == {2}


def test_near_chooses_and_outside_states_may_be_nan(capsys):
    flags = "--table=pretrained:table1", "--temperature=2500,100", "--entropy=5.23063"
    rows, _ = printed(capsys, *flags, "--near=2", "--outside=nan")
    assert rows["density_g_cm3"] == pytest.approx([1, np.nan], abs=1e-3, nan_ok=True)


def test_warnings_are_printed_once_as_lines(capsys):
    _, err = printed(capsys, "--pressure=200,300", "--temperature=4000", "--helium=0.27")
    assert err.count("\n") == err.count("warning: hydrogen and helium may separate") == 1
    table = f"--table={INPUTS / 'table_no_sys.csv'}"
    assert "no systematic errors" in printed(capsys, table, "--rs=1.1", "--temperature=6000")[1]


@pytest.mark.parametrize(
    ("path", "start", "options"),
    [
        ("isentrope", dict(pressure=1e-4, temperature=166), dict(helium=0.27)),
        ("hugoniot", dict(density=0.167, energy=-1.1674, pressure=0), dict(isotope="D")),
    ],
)
def test_a_path_is_printed(capsys, path, start, options):
    flags = [f"--{name}={x}" for name, x in (start | options).items()]
    assert command.main([*flags, f"--{path}=30,4000"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[2:4]]
    expected = getattr(dvfe.eos(), path)(**start, **options, to=[30, 4000])["temperature_k"].value
    assert [float(row[2].split("(")[0]) for row in rows] == pytest.approx(expected, abs=1)


@pytest.mark.slow
def test_a_path_is_written_with_its_figure_and_the_last_is_kept(tmp_path):
    assert command.main([*JUPITER, "--isentrope=1,4000", f"--output={tmp_path}"]) == 0
    assert (tmp_path / "isentrope.png").read_bytes().startswith(b"\x89PNG")
    shock = ["--density=0.1", "--temperature=300", "--hugoniot=30,100", f"--output={tmp_path}"]
    assert command.main(shock) == 0
    rows = np.genfromtxt(tmp_path / "hugoniot.csv", delimiter=",", names=True)
    assert rows["compression"] == pytest.approx(rows["density_g_cm3"] / 0.1)
    assert (tmp_path / "hugoniot.png").exists()
    assert not (tmp_path / "isentrope.csv").exists()
    assert (tmp_path / "earlier" / "1" / "isentrope.csv").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--density=1,2", "--temperature=3e3,4e3,5e3"], "--density has 2 values and --temp"),
        (["--rs=0", "--temperature=5000"], "must be positive"),
        (["--rs=1", "--density=1"], "set the same thing"),
        (["--density=1", "--temperature=5000", "--helium=27"], "mass fraction"),
        (["--density=1", "--temperature=5000", "--isentrope=500"], "one --pressure and one --temp"),
        (["--density=1,2", "--temperature=5000", "--hugoniot=5e3,6e3"], "one --density"),
        ([*JUPITER, "--isentrope=5", "--hugoniot=5"], "and no more"),
        (["--helium=0.1,0.2"], "give one"),
    ],
)
def test_bad_flags_are_refused_with_the_cause(capsys, flags, cause):
    assert command.main(flags) == 2
    assert cause in capsys.readouterr().err
