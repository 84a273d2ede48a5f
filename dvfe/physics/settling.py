"""Whether Markov chains have forgotten their start, from a series `[T, W]` of W independent ones.

NaN marks a value that was dropped.
"""

import numpy as np
import scipy.stats

from dvfe.physics.statistics import Estimate, less_stratum_means, stratified_mean

LEAST_ROUNDS = 4
PATIENCE = 256  # rounds, after which chains that do not mix are given up on
_FALSE_ALARM, _CHEAP_ROUNDS = 0.001, 16  # the first is the chance in one test


def drift(series: np.ndarray) -> Estimate:
    """The change from the first row to the last, by a line through each chain; 0 in equilibrium."""
    changes = np.polyfit(np.linspace(0, 1, len(series)), _whole_chains(series), 1)[0]
    return stratified_mean(changes, np.zeros(len(changes)))


def drifts(series: np.ndarray) -> bool:
    """Whether noise cannot explain the `drift`, so that the series must not be averaged."""
    if len(series) < LEAST_ROUNDS or (chains := _whole_chains(series).shape[1]) < 2:
        return False
    value, error = drift(series)
    return bool(abs(value) > max(scipy.stats.t.isf(_FALSE_ALARM / 2, chains - 1) * error, 1e-9))


def must_be_dropped(series: np.ndarray) -> bool:
    """Whether it `drifts`. A long series is dear, so its first three quarters must do so too."""
    return drifts(series) and (
        len(series) <= _CHEAP_ROUNDS or drifts(series[: len(series) * 3 // 4])
    )


def mixes(series: np.ndarray, strata: np.ndarray) -> bool:
    """Whether each chain is worth two independent values, without which `drifts` is blind.

    That is so if the chains' means have at most half the variance of single values. Chains that
    are stuck in different states fail. Only chains of the same one of the `strata` `[W]` compare.
    """
    strata, series = strata[np.isfinite(series).all(axis=0)], _whole_chains(series)
    between = stratified_mean(series.mean(axis=0), strata).error ** 2 * len(strata)
    return not 2 * between > np.mean(less_stratum_means(series, strata) ** 2) + 1e-18


def _whole_chains(series: np.ndarray) -> np.ndarray:
    return series[:, np.isfinite(series).all(axis=0)]
