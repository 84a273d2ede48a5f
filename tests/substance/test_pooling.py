"""Points of a known fluid that share one U, which lacks a smooth part of the free energy."""

import numpy as np
import pytest

from dvfe.substance.derivatives import measured
from dvfe.substance.scan_fit.basis import Smoothness
from dvfe.substance.scan_fit.fit import Fit
from dvfe.substance.scan_fit.points import Points
from dvfe.substance.scan_fit.pooling import pooled_points
from tests.substance.dissociating import (
    GPA_PER_RY_AT_UNIT_DENSITY,
    RY_PER_K,
    STATES,
    exact,
    write_table,
)

NAMES = ("free_energy_ry", "entropy_kb", "pressure_gpa")
TRUTH = np.transpose([exact(*STATES)[name] for name in NAMES])
SHARE = 0.2  # of each error, which belongs to U's own chains


def shared_table(path, seed, survey=7.0):
    """The remainder is a + bρ^(2/3) - k_B T c ln ρ."""
    (density, kelvin), random = STATES, np.random.default_rng([seed, 1])
    kt, cold = RY_PER_K * kelvin, 0.4 * density ** (2 / 3)
    entropy, slope = 0.05 * np.log(density), 2 / 3 * cold - 0.05 * kt
    remainder = [cold - 1 - kt * entropy, entropy, slope * density * GPA_PER_RY_AT_UNIT_DENSITY]

    def add_base(columns):
        columns["survey"] = survey + 0 * kt
        for name, truth, lacking in zip(NAMES, TRUTH.T, remainder, strict=True):
            error = columns[f"base_{name}_err"] = SHARE * columns[f"bulk_{name}_err"]
            noise = error * random.standard_normal(len(error))
            columns[f"base_{name}"] = truth - lacking + noise
            columns[f"bulk_{name}"] += noise
        (f, s, _), (of_f, of_s, _) = (
            [columns[f"base_{name}{end}"] for name in NAMES] for end in ("", "_err")
        )
        columns |= {"base_energy_ry": f + kt * s, "base_energy_ry_err": np.hypot(of_f, kt * of_s)}

    return write_table(path / "eos.csv", seed, change=add_base)


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    return [pooled_points(shared_table(tmp_path_factory.mktemp("table"), x)) for x in range(4)]


def test_pooling_halves_the_errors_and_they_still_match_the_misses(tables, tmp_path):
    apart = Points.read(shared_table(tmp_path, 0))
    assert (np.median(tables[0].errors / apart.errors, axis=0) < 0.5).all()
    sigmas = np.sqrt(np.mean([((x.values - TRUTH) / x.errors) ** 2 for x in tables], axis=(0, 1)))
    assert (sigmas > 1 / 1.5).all()
    assert (sigmas < 1.3).all()


def test_a_fit_does_not_average_again_what_the_points_share(tables):
    """No estimate of the zero of f can beat the mean of the points' first, independent values."""
    points = tables[0]
    _, covariance = Fit(points, Smoothness()).posterior(points.states)
    maps = measured(points.states)
    errors = np.sqrt((maps @ covariance @ maps.mT)[:, 0, 0])
    assert errors.min() > 7e-4 * np.sqrt((1 - 0.4**2) / len(errors))
    assert np.median(errors) > np.median(np.linalg.norm(points.shared[:, 0], axis=-1)) * 0.8


def test_points_of_different_surveys_are_not_pooled(tmp_path):
    path = shared_table(tmp_path, 0, survey=np.arange(len(TRUTH)) // 5)
    np.testing.assert_array_equal(pooled_points(path).values, Points.read(path).values)
