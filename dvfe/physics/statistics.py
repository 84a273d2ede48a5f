"""Means with error bars."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_JACKKNIFE_BLOCKS = 16


class Estimate(NamedTuple):
    """A Monte Carlo mean and its standard error."""

    value: float
    error: float

    def __str__(self) -> str:
        """The value, with the error of its last two digits in brackets: -1.1696(12)."""
        if not (math.isfinite(self.value + self.error) and self.error > 1e-10):
            return f"{self.value:.6g}"
        digits = _digits(self.error)
        return f"{self.value:.{digits}f}({round(self.error * 10**digits)})"


class Budget(NamedTuple):
    """A value, its standard error from sampling, and an estimate of its systematic error."""

    value: float
    error: float
    systematic: float

    def __str__(self) -> str:
        """The two errors are in units of the last digit: -0.9066(10)[61]."""
        errors = [x for x in (self.error, self.systematic) if x > 1e-10]
        if not (errors and math.isfinite(sum(self))):
            return f"{self.value:.6g}"
        # Two digits of the larger, and one of the smaller unless it is far smaller.
        digits = _digits(max(errors))
        digits = max(digits, min(_digits(min(errors)) - 1, digits + 1))
        error, systematic = (round(x * 10**digits) for x in (self.error, self.systematic))
        return f"{self.value:.{digits}f}({error})[{systematic}]"


def stratified_mean(chains: np.ndarray, strata: np.ndarray) -> Estimate:
    """The mean of independent `chains` `[W]`, whose expectations differ between `strata` `[W]`.

    Differences between strata (twists) are not noise, so only the scatter within each counts. A
    stratum of one has no scatter; it joins the largest, which can only overstate the error.
    """
    if len(chains) < 2:
        return Estimate(float(chains[0]) if len(chains) else math.nan, math.nan)
    return Estimate(float(np.mean(chains)), math.sqrt(stratified_variance(chains, strata)))


def stratified_variance(chains: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """The squared error of `stratified_mean`, for each column of `chains` `[W, ...]`."""
    _, labels, counts = np.unique(strata, return_inverse=True, return_counts=True)
    labels = np.where(counts[labels] > 1, labels, np.argmax(counts))
    groups = (chains[labels == label] for label in np.unique(labels))
    variances = [len(group) * np.var(group, axis=0, ddof=1) for group in groups]
    return np.sum(variances, axis=0) / len(chains) ** 2


def autocorrelation_time(series: np.ndarray) -> float:
    """τ = 1 + 2 Σ_t ρ(t) of `[T]` or of chains `[T, W]`, in steps; 1 for independent values.

    The sum stops where a pair of terms first turns negative (Geyer, 1992).
    """
    centred = series.reshape(len(series), -1) - np.mean(series)
    spectrum = np.abs(np.fft.rfft(centred, 2 * len(centred), axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: len(centred) // 2 * 2].mean(axis=1)
    if len(covariance) == 0 or covariance[0] == 0:
        return 1.0
    pairs = covariance.reshape(-1, 2).sum(axis=1) / covariance[0]
    return max(1.0, 2 * float(np.sum(pairs[np.cumprod(pairs > 0) > 0])) - 1)


def series_mean(values: np.ndarray, errors: np.ndarray) -> Estimate:
    """The mean of consecutive steps `[T]`, each with its own error, allowing for correlation."""
    variance = max(float(np.mean(errors**2)), float(np.var(values)))
    error = math.sqrt(variance * autocorrelation_time(values) / len(values))
    return Estimate(float(np.mean(values)), error)


def jackknife(function: Callable[[np.ndarray], np.ndarray], count: int) -> list[Estimate]:
    """Each component of `function(kept)`, where `kept` masks `count` independent samples.

    The errors come from leaving out each of up to 16 blocks in turn.
    """
    blocks = np.arange(count) * min(count, _JACKKNIFE_BLOCKS) // count
    values = function(np.ones(count, bool))
    if count < 2:
        return [Estimate(float(value), math.nan) for value in values]
    partial = np.array([function(blocks != block) for block in np.unique(blocks)])
    errors = np.sqrt((len(partial) - 1) * np.var(partial, axis=0))
    return list(map(Estimate, values.tolist(), errors.tolist()))


def less_stratum_means(values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """`[..., W]` less its stratum's mean, scaled so that mean products are unbiased covariances."""
    result = np.zeros_like(values)
    for label in np.unique(strata):
        group = values[..., strata == label]
        if (count := np.isfinite(group).sum()) > 1:
            result[..., strata == label] = (group - np.nanmean(group)) / math.sqrt(1 - 1 / count)
    return result


def beyond_noise(estimate: Estimate | None) -> float:
    """The size of a value, less twice its error in quadrature; 0 if that is the larger."""
    excess = estimate.value**2 - (2 * estimate.error) ** 2 if estimate else 0.0
    return math.sqrt(excess) if excess > 0 else 0.0


def _digits(error: float) -> int:
    """The decimals that show two digits of `error`."""
    return max(0, 1 - math.floor(math.log10(float(f"{error:.1e}"))))
