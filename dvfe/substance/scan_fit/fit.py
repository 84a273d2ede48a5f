"""One free energy through all the points' f, s and P, with its smoothness by cross-validation."""

import math
from collections.abc import Sequence

import numpy as np

from dvfe.physics.statistics import Estimate
from dvfe.substance.derivatives import ideal_gas, measured
from dvfe.substance.scan_fit.basis import Basis, Smoothness
from dvfe.substance.scan_fit.points import Points

_PRIOR_WIDTH, _LARGEST_CHANGE = 0.4, 1.5  # of the logarithm of a height or a width
_USUAL = Smoothness()


class Fit:
    """The posterior of the basis's weights, given the values of each point that `used` names.

    Attributes:
        chi_squared, freedom: of the residuals, and its mean if the errors are right.
        held_out_chi_squared: that of predicting each point from all the others, per value.
        held_out_score: minus twice the log density of those predictions, up to a constant.
        inflation: what the fit's errors are scaled by, where those predictions miss by too much.
    """

    def __init__(
        self, points: Points, smoothness: Smoothness, used: Sequence[int] = (0, 1, 2)
    ) -> None:
        self.points, self.smoothness = points, smoothness
        self._basis, states, kept = Basis(smoothness, points.states), points.states, list(used)
        maps = measured(states)[:, kept]
        excess = points.values[:, kept, None] - maps @ ideal_gas(states, points.isotope)[..., None]
        roots = np.linalg.cholesky(points.covariance[:, kept][:, :, kept])
        data = np.linalg.solve(roots, excess).ravel()
        of_basis = maps @ self._basis.derivatives(states)
        design = np.linalg.solve(roots, np.dstack([of_basis, points.shared[:, kept]]))
        design = design.reshape(len(data), -1)
        # With whitened data, their covariance before the fit is design·designᵀ + 1.
        upper = np.linalg.qr(np.concatenate([design.T, np.eye(len(data))]), "r")
        whitener = np.linalg.inv(upper).T
        self._explained = whitener @ design[:, : of_basis.shape[-1]]
        self._precision = precision = whitener.T @ whitener
        self._weights, residuals = (whitener @ data) @ self._explained, precision @ data
        self._roots, self._residuals = roots, residuals
        self.chi_squared, self.freedom = float(residuals @ residuals), float(np.trace(precision))

        count = len(states)
        blocks = precision.reshape(count, len(kept), count, -1)[
            np.arange(count), :, np.arange(count)
        ]
        misses = float(residuals @ np.linalg.solve(blocks, residuals.reshape(count, -1, 1)).ravel())
        self.held_out_chi_squared = misses / len(data)
        self.held_out_score = misses - float(np.sum(np.linalg.slogdet(blocks)[1]))
        self.inflation = math.sqrt(max(self.held_out_chi_squared, 1))

    def derivatives(self, states: np.ndarray) -> np.ndarray:
        """`[S, 6]` at states `[S, 2]`."""
        return (
            ideal_gas(states, self.points.isotope) + self._basis.derivatives(states) @ self._weights
        )

    def posterior(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those, and their covariance `[S, 6, 6]` from the points' errors and the gaps between."""
        prior = self._basis.derivatives(states)
        known = np.tensordot(prior, self._explained, (2, 1))
        mean = ideal_gas(states, self.points.isotope) + prior @ self._weights
        return mean, (prior @ prior.mT - known @ known.mT) * self.inflation**2

    def offset(self, shifts: np.ndarray) -> Estimate:
        """The multiple of `shifts` `[P, 3]` that the points' values most probably hold in excess.

        With whitened shifts d, data y and precision Π, it is dᵀΠy / dᵀΠd, of variance 1 / dᵀΠd.
        """
        whitened = np.linalg.solve(self._roots, shifts[..., None]).ravel()
        weight = whitened @ self._precision @ whitened
        return Estimate(float(whitened @ self._residuals / weight), 1 / math.sqrt(weight))

    def covariance_at_points(self) -> np.ndarray:
        """That of all the points' fitted values, `[3P, 3P]`, once their own errors are whitened."""
        return (np.eye(len(self._precision)) - self._precision) * self.inflation**2


def cross_validated(points: Points, start: Smoothness = _USUAL) -> Smoothness:
    """The smoothness near `start` that best predicts each point from the others.

    A prior settles what a small table leaves open. Without it, noise picks too smooth a fit, whose
    errors are too small.
    """
    import scipy.optimize  # slow to load, and the shipped table has its smoothness already

    def smoothness(logs: np.ndarray) -> Smoothness:
        return Smoothness(*(np.exp(logs) * start).tolist())

    count = len(Smoothness._fields)
    best = scipy.optimize.minimize(
        lambda logs: (
            Fit(points, smoothness(logs)).held_out_score + np.sum((logs / _PRIOR_WIDTH) ** 2)
        ),
        np.zeros(count),
        method="L-BFGS-B",
        bounds=[(-_LARGEST_CHANGE, _LARGEST_CHANGE)] * count,
        options={"eps": 0.01, "maxiter": 25, "ftol": 1e-4},
    )
    return smoothness(best.x)
