"""The limit of a large cell, by a straight line in 1/N."""

from typing import NamedTuple

import numpy as np

from dvfe.analysis.least_squares import Quality, linear_fit
from dvfe.analysis.statistics import Estimate


class Extrapolation(NamedTuple):
    """value(N) = limit + slope/N."""

    limit: Estimate
    slope: Estimate
    quality: Quality


def extrapolate(
    sizes: np.ndarray, values: np.ndarray, errors: np.ndarray, weighted: bool
) -> Extrapolation:
    """Fits runs at two or more `sizes`, with weights 1/error² or with equal ones."""
    fit = linear_fit(np.transpose([np.ones(len(sizes)), 1 / sizes]), values, errors, weighted)
    limit, slope = map(Estimate, fit.coefficients.tolist(), fit.errors(np.eye(2)).tolist())
    return Extrapolation(limit, slope, fit.quality)
