"""Averages the electrons' noise over the points that share one U.

A point's bulk is the fluid of U in a large cell, which has little noise and follows the
dissociation, plus a remainder from the electrons. That remainder is noisy, but a smooth free
energy. So each is replaced by a fit to them all, whose errors the points then share.
"""

import dataclasses
from pathlib import Path

import numpy as np

from dvfe.substance.derivatives import ideal_gas, measured
from dvfe.substance.scan_fit.basis import Smoothness
from dvfe.substance.scan_fit.fit import Fit, cross_validated
from dvfe.substance.scan_fit.points import Points

_LEAST_POINTS = 6
# U holds nearly all that depends on T, so the search starts from a tenth of a fluid's.
_START = Smoothness(broad_height=0.3, fine_height=0.03, fine_width_across=0.4)
_LEAST_SHARE = 0.05  # of a point's own errors: what its remainder keeps, and what a mode must reach


def pooled_points(path: Path, cell: bool = False) -> Points:
    """As `Points.read`, with the points of each survey pooled."""
    points = Points.read(path, cell)
    for survey in np.unique(points.surveys[np.isfinite(points.surveys)]):
        if np.sum(own := points.surveys == survey) >= _LEAST_POINTS:
            points = _pooled(points, own)
    return points


def _pooled(points: Points, own: np.ndarray) -> Points:
    some = points.chosen(own)
    maps, roots = measured(some.states), np.linalg.cholesky(some.covariance)
    ideal = (maps @ ideal_gas(some.states, some.isotope)[..., None])[..., 0]  # `Fit` takes it off
    relative = np.linalg.solve(roots, np.linalg.solve(roots, some.base_covariance).mT)
    shares, axes = np.linalg.eigh(np.eye(3) - relative)
    noise = roots @ axes * np.sqrt(np.maximum(shares, _LEAST_SHARE))[:, None]
    remainders = dataclasses.replace(
        some, values=some.values - some.base + ideal, covariance=noise @ noise.mT
    )
    fit = Fit(remainders, cross_validated(remainders, _START))
    variances, axes = np.linalg.eigh(fit.covariance_at_points())
    kept = variances > _LEAST_SHARE**2
    modes = np.zeros((len(own), 3, kept.sum()))
    modes[own] = np.linalg.cholesky(remainders.covariance) @ np.reshape(
        axes[:, kept] * np.sqrt(variances[kept]), (own.sum(), 3, -1)
    )
    values, covariance = points.values.copy(), points.covariance.copy()
    values[own] = some.base - ideal + (maps @ fit.derivatives(some.states)[..., None])[..., 0]
    covariance[own] = some.base_covariance
    shared = np.concatenate([points.shared, modes], axis=-1)
    return dataclasses.replace(points, values=values, covariance=covariance, shared=shared)
