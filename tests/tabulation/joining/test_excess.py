"""The fit of the excess of mixing, on a regular solution that is known in closed form."""

import numpy as np
import pytest

from dvfe.errors import InputError
from dvfe.io.csv_files import table_bytes
from tests.substance.lookups.toy_fluids import RY_PER_K, toy_eos
from tools.tabulation.joining.mixing import MixingPoints, fitted_excess

GPA_BOHR3_PER_RY = 14710.5
ERRORS = dict(gibbs_ry=0.001, volume_bohr3=0.1, entropy_kb=0.03)


def excess(gpa, kelvin, c):
    return c * (1 - c) * gpa / (gpa + 90) * (0.15 - 0.04 * c + 0.3 * RY_PER_K * kelvin)


def gibbs(gpa, kelvin, c):
    bonded = toy_eos().at(pressure=gpa, temperature=kelvin)["molecular_fraction"].value
    counts = np.array([(1 - c) * (1 - bonded / 2), c])
    ideal = RY_PER_K * kelvin * np.sum(counts * np.log(counts / counts.sum(axis=0)), axis=0)
    return ideal + excess(gpa, kelvin, c)


def written(path, seed=0):
    """Each isobar shares the errors of its pure fluids."""
    grid = np.meshgrid([40.0, 150, 400], [5500.0, 10000], [0.1, 0.3, 0.5, 0.75], indexing="ij")
    (gpa, kelvin, c), random, h = np.reshape(grid, (3, -1)), np.random.default_rng(seed), 1e-4
    g = gibbs(gpa, kelvin, c)
    columns = dict(pressure_gpa=gpa, temperature_k=kelvin, helium_share=c, gibbs_ry=g)
    columns["volume_bohr3"] = (gibbs(gpa * (1 + h), kelvin, c) - g) / (h * gpa) * GPA_BOHR3_PER_RY
    columns["entropy_kb"] = (g - gibbs(gpa, kelvin * (1 + h), c)) / (h * RY_PER_K * kelvin)
    for name, error in ERRORS.items():
        pure = error * np.array([1 - c, c])
        noise = np.sum(pure * random.normal(size=(2, 6)).repeat(4, axis=1), axis=0)
        columns[name] = columns[name] + noise + random.normal(0, error, len(c))
        columns[f"{name}_err"] = np.linalg.norm([*pure, error + 0 * c], axis=0)
        columns |= {f"{name}_err_hydrogen": pure[0], f"{name}_err_helium": pure[1]}
        columns[f"{name}_sys"] = 0 * c
    path.write_bytes(table_bytes(columns))
    return path


def test_the_fit_finds_the_excess_within_its_errors_and_none_in_the_thin_gas(tmp_path):
    gpa, kelvin, c = np.array([[80, 250, 1e-4], [7000, 9000, 166], [0.087, 0.6, 0.087]])
    state, pulls, squares = (c, np.log(gpa), np.log(kelvin)), [], []
    for seed in range(12):
        points = MixingPoints.read(written(tmp_path / "mixing.csv", seed))
        found, square = fitted_excess(points, toy_eos().substance().free_energy)
        values, errors = found.at(*state)[0], np.linalg.norm(found.errors(*state)[:, 0], axis=-1)
        pulls.append(((values - excess(gpa, kelvin, c)) / errors)[:2])
        squares.append(square)
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.5
    assert np.mean(squares) == pytest.approx(points.values.size, rel=0.25)
    assert np.all(errors[:2] < 0.1 * values[:2])
    assert abs(values[2]) + errors[2] < 1e-4 * RY_PER_K * 166


def test_a_wrong_file_is_refused(tmp_path):
    text = written(path := tmp_path / "mixing.csv").read_text()
    for old, new, cause in (
        ("gibbs_ry_sys", "other", "no gibbs_ry_sys"),
        (",0.75,", ",1.5,", "imposs"),
    ):
        path.write_text(text.replace(old, new))
        with pytest.raises(InputError, match=cause):
            MixingPoints.read(path)
