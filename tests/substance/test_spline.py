"""The spline's evaluators against SciPy's, and its file."""

import io

import numpy as np
import pytest
from scipy.interpolate import NdBSpline

import dvfe
from dvfe.substance.spline import Spline
from dvfe.substance.spline_file import Splines, file_bytes, read_splines

ORDERS = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2)]


def random_spline(seed, *functions):
    random = np.random.default_rng(seed)
    x, y = (np.cumsum(random.uniform(0.3, 1, size)) for size in (12, 9))
    return Spline.through(x, y, random.normal(size=(12, 9, *functions)))


def test_every_evaluator_agrees_with_scipy_on_uneven_knots():
    one, many = random_spline(0), random_spline(0, 3)
    states = np.random.default_rng(1).uniform(one.low, one.high, (300, 2))
    states[:2] = one.low, one.high
    for spline, found in (
        (one, one.derivatives(states, 9)),
        (one, one.at(*states.T, 9).T),
        (one, one.at(*states.T, 1).T),
        (one, np.array([one.at(*state, 9) for state in states])),
        (many, many.derivatives(states)),
    ):
        theirs = NdBSpline((spline.x.knots, spline.y.knots), spline.coefficients, 5)
        expected = np.stack([theirs(states, nu=nu) for nu in ORDERS[: found.shape[1]]], axis=1)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.fixture
def stored():
    light = Splines(random_spline(1), random_spline(2), random_spline(3), (random_spline(4, 2),))
    heavy = Splines(random_spline(5), random_spline(6), light.ab_initio, light.modes)
    helium = Splines(random_spline(7), random_spline(8), random_spline(9), ())
    return dict(hydrogen=light, deuterium=heavy, helium=helium)


def test_the_file_keeps_every_spline_and_stores_shared_ones_once(stored, tmp_path):
    (tmp_path / "f.npz").write_bytes(file_bytes(stored))
    found, _ = read_splines(tmp_path / "f.npz")
    assert found["deuterium"].modes[0] is found["hydrogen"].modes[0]
    for species, splines in stored.items():
        assert found[species].named().keys() == splines.named().keys()
        for name, spline in splines.named().items():
            again = found[species].named()[name]
            np.testing.assert_allclose(again.coefficients, spline.coefficients, rtol=1e-7)


def test_a_cut_or_a_newer_file_is_refused(stored, tmp_path):
    (tmp_path / "cut.npz").write_bytes(file_bytes(stored)[:2000])
    np.savez(tmp_path / "new.npz", **dict(np.load(io.BytesIO(file_bytes(stored))), format=2))
    for name, cause in (("cut.npz", "not a whole free energy"), ("new.npz", "newer dvfe")):
        with pytest.raises(dvfe.DvfeError, match=cause):
            read_splines(tmp_path / name)
