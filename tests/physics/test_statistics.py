import numpy as np
import pytest
import scipy.signal

from dvfe.config.evaluation import Sampling
from dvfe.evaluation.cautions import has_settled
from dvfe.evaluation.estimates import chain_estimates
from dvfe.physics.statistics import Estimate, autocorrelation_time, series_mean, stratified_mean
from dvfe.storage.chain_record import ChainRecord


def correlated(shape, memory, seed=0):
    """An AR(1) process along the first axis, with τ = (1 + memory)/(1 - memory)."""
    noise = np.random.default_rng(seed).normal(size=(shape[0] + 100, *shape[1:]))
    return scipy.signal.lfilter([1], [1, -memory], noise, axis=0)[100:]


def test_errors_allow_for_autocorrelation_and_ignore_the_spread_of_twists():
    strata = np.arange(32) % 8
    runs = [
        chain_estimates({"energy_ry": correlated((20, 32), 0.9, seed) + 100 * strata}, strata)
        for seed in range(400)
    ]
    values, errors = np.transpose([run["energy_ry"] for run in runs])
    assert np.std(values) == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.1)


def test_a_stratum_of_one_does_not_hide_its_noise():
    chains = np.array([1.0, 2.0, 6.0])
    assert stratified_mean(chains, np.arange(3)).error == pytest.approx(
        np.std(chains, ddof=1) / 3**0.5
    )


def test_autocorrelation_time():
    series = correlated((100_000,), 0.8)
    assert autocorrelation_time(series) == pytest.approx(9, rel=0.1)
    assert series_mean(series, 0 * series).error == pytest.approx(5 / 100_000**0.5, rel=0.1)


def test_drift_is_reported():
    def settled(series, burn_in=4):
        record = ChainRecord(None, None, None, burn_in, series={"energy_ry": series})
        return has_settled(Sampling(), record)

    steady = correlated((10, 64), 0.5)
    assert settled(steady)
    assert not settled(steady + 5 * np.exp(-np.arange(10) / 3)[:, None])
    assert not settled(steady[:2])
    assert not settled(steady, burn_in=4 + 11)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-1.16962, 0.00123, "-1.1696(12)"),
        (489.6, 0.0999, "489.60(10)"),
        (963.2, 120, "963(120)"),
        (1.5, 0, "1.5"),
    ],
)
def test_estimates_print_their_error_in_brackets(value, error, text):
    assert str(Estimate(value, error)) == text
