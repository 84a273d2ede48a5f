"""Widens a model's errors until they cover the points, taken at their word.

A model's modes are guesses at what it lacks. Where it misses the points by more, either may be at
fault, yet a plain fit lays it all on the points' systematic errors, and follows the model with the
model's small error. So each model gets the factor that makes the points most probable with their
sampling errors alone. The fit then weighs that wider model against the points' whole errors.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.optimize
import scipy.spatial

from tools.tabulation.joining.gaussian import Posterior, Rows
from tools.tabulation.joining.mesh import FREE
from tools.tabulation.joining.model_rows import Sample

# These say which modes are widened, and were chosen by hand.
_NEAR = 0.2  # a node this close stands for a point
_LEAST_SHARE = 0.1  # of a model's error, which a mode must reach at some point to be tested


def likeliest_factors(without: Posterior, models: Sequence[Rows], points: Rows) -> np.ndarray:
    """One factor α ≥ 1 for each of the M models, whose logarithm has a prior of unit width.

    The fit `without` the points predicts them, with a covariance K of which model m causes K_m.
    So their misses have the covariance 1 + S Sᵀ + K + Σ (α_m² - 1) K_m, where S are the `shared`
    errors of `points`.
    """
    reach = without.covariance_times(points.design.T.toarray())
    misses = points.target - points.design @ without.mean
    stated = np.eye(len(misses)) + points.shared @ points.shared.T + points.design @ reach
    parts = np.array([_caused(rows, reach) for rows in models])

    def surprise(logs: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus twice the log of the posterior, and its gradient."""
        covariance = stated + np.tensordot(np.expm1(2 * logs), parts, 1)
        precision = np.linalg.inv(covariance)
        pulls = precision @ misses
        slopes = np.tensordot(parts, precision - np.outer(pulls, pulls))
        value = misses @ pulls + np.linalg.slogdet(covariance)[1] + logs @ logs
        return value, 2 * np.exp(2 * logs) * slopes + 2 * logs

    start, bounds = np.zeros(len(models)), [(0, 5)] * len(models)
    return np.exp(scipy.optimize.minimize(surprise, start, jac=True, bounds=bounds).x)


def tested_modes(sample: Sample, states: np.ndarray) -> np.ndarray:
    """Which modes `[K]` matter at points with these `states` `[P, 2]`."""
    near = sample.usable & (scipy.spatial.KDTree(states).query(sample.states)[0] < _NEAR)
    return np.any(np.abs(sample.modes[FREE][:, near]) > _LEAST_SHARE * sample.errors[FREE, near], 1)


def widened(sample: Sample, factors: np.ndarray) -> Sample:
    """With each mode times its factor, `[K]`."""
    return dataclasses.replace(sample, modes=sample.modes * factors[:, None])


def _caused(rows: Rows, reach: np.ndarray) -> np.ndarray:
    """The covariance that the errors of `rows` give to predictions with this `reach` `[C, 3P]`."""
    weights = rows.design @ reach
    shared = rows.shared.T @ weights
    return weights.T @ weights - shared.T @ np.linalg.solve(rows.products[2], shared)
