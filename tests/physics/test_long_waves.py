"""The electrons' structure factor, for independent ones whose density is exp(κ cos kx) per axis."""

import numpy as np
import pytest
import scipy.special

from dvfe.evaluation.corrections.electron_size.long_waves import fluctuation, sum_rule_miss

BOX, KAPPA, WAVE = 5.0, 1.2, 2 * np.pi / 5.0


def structure(kappa):
    return 1 - (scipy.special.i1(kappa) / scipy.special.i0(kappa)) ** 2


def check(values, expected, most_error):
    error = np.std(values) / np.sqrt(len(values))
    assert abs(np.mean(values) - expected) < 4 * error < 4 * most_error


@pytest.fixture(scope="module")
def electrons():
    return np.random.default_rng(0).vonmises(0, KAPPA, (40_000, 2, 4, 3)) / WAVE


def test_the_mean_density_does_not_count(electrons):
    check(fluctuation(electrons, BOX), structure(KAPPA), 0.003)


def test_the_sum_rule_holds_and_its_miss_follows_the_noise(electrons):
    miss = sum_rule_miss(electrons, -KAPPA * WAVE / 2 * np.sin(WAVE * electrons), BOX)
    check(miss, 0, 0.005)
    assert np.corrcoef(miss, fluctuation(electrons, BOX))[0, 1] > 0.8
