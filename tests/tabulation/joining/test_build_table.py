"""The command that builds the table, on a coarse mesh and the known fluid."""

import numpy as np
import pytest

import dvfe
from dvfe.io.csv_files import table_bytes
from dvfe.physics.system import mass_density
from dvfe.substance.species import MASS_RATIOS
from tests.tabulation.joining import known_fluid
from tools.tabulation.__main__ import main
from tools.tabulation.joining import build
from tools.tabulation.joining.mesh import Mesh, graded

NAMES = ("free_energy_ry", "entropy_kb", "pressure_gpa")


@pytest.fixture(autouse=True)
def small(monkeypatch):
    mesh = Mesh(graded([1e-2, 0.5, 30], [0.8, 0.25, 0.6]), graded([1500, 1e5], [0.25, 0.6]))
    monkeypatch.setattr(build, "MESH", mesh)
    monkeypatch.setattr(build, "MODELS", known_fluid.models())


def write_points(path, charge=1, blunder=0.0, **constants):
    points = known_fluid.points()
    points.values[35, 1] += blunder
    density, kelvin = np.exp(points.states.T)
    columns = dict(rs=np.cbrt(mass_density(1.0) / (charge * density)), temperature_k=kelvin)
    columns |= {name: np.full_like(kelvin, x) for name, x in constants.items()}
    for index, name in enumerate(NAMES):
        columns[f"bulk_{name}"], columns[f"quantum_{name}"] = points.values[:, index], 0 * kelvin
        columns[f"bulk_{name}_err"] = np.sqrt(points.covariance[:, index, index])
        columns[f"bulk_{name}_sys"] = points.systematic[:, index]
    path.write_bytes(table_bytes(columns))
    return path


@pytest.mark.slow
def test_a_new_csv_of_helium_is_all_that_a_rebuild_needs_and_it_is_repeatable(tmp_path, capsys):
    path = write_points(tmp_path / "helium.csv", charge=2, n=14, n_helium=14)
    for name in "ab":
        assert main([f"--points={path}", f"--output={tmp_path / name}"]) == 0
    said = capsys.readouterr()
    assert "for 180 values" in said.out
    assert not said.err
    first, second = (np.load(tmp_path / name / "free_energy.npz") for name in "ab")
    assert all(np.array_equal(first[name], second[name]) for name in first)
    assert (tmp_path / "a" / "errors.png").read_bytes().startswith(b"\x89PNG")

    eos, points = dvfe.eos(tmp_path / "a" / "free_energy.npz"), known_fluid.points()
    density, kelvin = np.exp(points.states[35])
    helium = eos.at(density=density * MASS_RATIOS["helium"], temperature=kelvin, helium=1)
    value, error = helium["pressure_gpa"]
    assert abs(value - points.values[35, 2]) < 2 * error < 0.05 * value
    assert helium["ab_initio"].value > 0.5
    assert eos.at(density=density, temperature=kelvin)["ab_initio"].value == 0


@pytest.mark.slow
def test_a_wrong_point_gets_a_warning(tmp_path, capsys):
    path = write_points(tmp_path / "hydrogen.csv", blunder=0.5)
    assert main([f"--points={path}", f"--output={tmp_path / 'table'}"]) == 0
    assert "the points of hydrogen miss the fit" in capsys.readouterr().err


def test_bad_points_are_refused_before_any_work(tmp_path, capsys):
    unknown = write_points(tmp_path / "lithium.csv", mass_number=7)
    mixed = write_points(tmp_path / "mixed.csv", n=14, n_helium=2)
    outside = write_points(tmp_path / "thin.csv", charge=1e-3, n=14, n_helium=14)
    for path, cause in (
        (mixed, "takes one pure fluid"),
        ("absent.csv", "absent.csv"),
        (unknown, "mass_number"),
        (outside, "outside"),
    ):
        assert main([f"--points={path}", f"--output={tmp_path / 'table'}"]) != 0
        said = capsys.readouterr()
        assert cause in said.err
        assert not said.out
        assert not (tmp_path / "table").exists()
