"""Tables as people keep them, and the bulk's columns through extrapolations."""

import numpy as np
import pytest

from dvfe.cli import extrapolate
from dvfe.io.state_tables import read_rows
from tests.helpers import INPUTS

CLEAN = (INPUTS / "eos.csv").read_text()
FORMS = {
    **{name: (INPUTS / f"{name}.csv").read_text() for name in ("savetxt", "hashdata")},
    "spaces": CLEAN.replace(",", "   "),
    "savetxt with spaces": "# " + CLEAN.replace(",", " "),
    "title": "Hydrogen at 9 states\n\n# rs and n are the cell's\n" + CLEAN,
}


def read(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.mark.parametrize("form", FORMS)
def test_other_layouts_give_the_same_rows(tmp_path, form):
    (tmp_path / "a.txt").write_text(FORMS[form])
    assert read_rows(tmp_path / "a.txt", ["rs"]) == read_rows(INPUTS / "eos.csv", ["rs"])


def test_a_density_stands_in_for_rs(tmp_path):
    (tmp_path / "a.csv").write_text("density_g_cm3,mass_number\n0.7,1\n1.3989,2\n")
    radii = [row["rs"] for row in read_rows(tmp_path / "a.csv", ["rs"])]
    assert radii == pytest.approx([1.5675, 1.5675], abs=1e-4)


def test_other_results_move_the_earlier_ones_aside(tmp_path):
    def files(folder):
        return {path.name: path.read_bytes() for path in folder.glob("[a-z]*.*")}

    flags = [f"--inputs={INPUTS / 'sizes.csv'}", f"--output={tmp_path}"]
    assert extrapolate.main(flags) == extrapolate.main(flags) == 0
    before = files(tmp_path)
    assert not (tmp_path / "earlier").exists()
    assert extrapolate.main([*flags, "--noweighted"]) == 0
    assert files(tmp_path / "earlier" / "1") == before != files(tmp_path)


def test_a_state_without_pressure_leaves_the_others_theirs(tmp_path):
    other = (INPUTS / "other_state.csv").read_text() + "54,1.35,6000,-0.98,0.001\n"
    (tmp_path / "other.csv").write_text(other)
    for second in (INPUTS / "other_state.csv", tmp_path / "other.csv"):
        flags = [f"--inputs={INPUTS / 'sizes.csv'},{second}", f"--output={tmp_path / 'limit'}"]
        assert extrapolate.main(flags) == 0
        first, *rest = read_rows(tmp_path / "limit", ["rs"])
        assert (round(first["pressure_gpa"], 1), round(first["pressure_gpa_err"], 1)) == (
            534.7,
            5.9,
        )
        assert not any("pressure_gpa" in row for row in rest)


def test_mixed_twists_get_a_warning(capsys):
    assert extrapolate.main([f"--inputs={INPUTS / 'mixed_twists.csv'}"]) == 0
    assert "twist meshes 1, 4" in capsys.readouterr().err


def test_mixed_electrons_are_named(tmp_path, capsys):
    lines = [
        "rs,temperature_k,n,energy_ry,energy_ry_err,thermal",
        "1,9000,16,-1,0.1,",
        "1,9000,54,-1,0.1,1",
    ]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    assert extrapolate.main([f"--inputs={tmp_path / 'a.csv'}"]) == 0
    assert "mixes ground-state and thermal" in capsys.readouterr().err


def test_bulk_values_are_not_corrected_for_size_again(tmp_path):
    (tmp_path / "a.csv").write_text(
        "n,rs,temperature_k,energy_ry,energy_ry_err,bulk_energy_ry,bulk_energy_ry_err,"
        "bulk_energy_ry_sys\n16,1.25,6000,-0.96,0.003,-0.91,0.003,0.004\n"
        "32,1.25,6000,-0.93,0.003,-0.90,0.003,0.004\n"
    )
    assert extrapolate.main([f"--inputs={tmp_path / 'a.csv'}", f"--output={tmp_path / 'b'}"]) == 0
    row = read(tmp_path / "b" / "eos.csv")
    assert (row["energy_ry"], row["bulk_energy_ry"]) == pytest.approx((-0.90, -0.905))
    assert (row["bulk_energy_ry_err"], row["bulk_energy_ry_sys"]) == pytest.approx(
        (0.003 / 2**0.5, 0.004)
    )
