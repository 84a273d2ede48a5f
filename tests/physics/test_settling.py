import numpy as np
import pytest

from dvfe.physics.settling import drifts, mixes, must_be_dropped
from tests.physics.test_statistics import correlated

STRATA = np.arange(64) % 8


def test_steady_chains_raise_few_alarms():
    """Heavy tails, as a local energy has them, raise no more."""
    series = np.random.default_rng(0).standard_t(3, (1500, 4, 64))
    assert np.mean([drifts(x) for x in series]) < 0.004
    assert np.mean([mixes(x + STRATA, STRATA) for x in series[:200]]) > 0.99


@pytest.mark.parametrize("time", [0.5, 3, 30])
def test_a_transient_that_biases_the_mean_by_six_errors_is_seen(time):
    rounds = max(4, round(3 * time))
    transient = np.exp(-np.arange(rounds) / time)[:, None]
    transient *= 6 / np.sqrt(64 * rounds) / transient.mean()
    seen = [drifts(correlated((rounds, 64), 0.0, seed) + transient) for seed in range(20)]
    assert np.mean(seen) >= 0.7


def test_a_long_series_is_dropped_only_for_a_drift_that_lasts():
    series = correlated((40, 64), 0.0)
    late = series + 1.0 * (np.arange(40) >= 34)[:, None]
    assert drifts(late)
    assert not must_be_dropped(late)
    assert must_be_dropped(series + np.linspace(0, 1, 40)[:, None])


def test_chains_that_are_stuck_apart_do_not_mix():
    series = correlated((8, 64), 0.3)
    series[3, 5] = np.nan
    assert mixes(series, STRATA)
    assert not mixes(stuck := series + 10 * (np.arange(64) < 4), STRATA)
    assert not drifts(stuck)
