"""Whether a mixture separates, from its Gibbs energy of mixing at a few compositions.

That is fitted, in units of k_B T, as

    g(x) = x ln x + (1 - x) ln(1 - x) + x(1 - x) [A + B(2x - 1) + C(2x - 1)²].

The mixture separates between two compositions if the line that joins them lies below g.
"""

from typing import NamedTuple

import numpy as np
import scipy.spatial
import scipy.special

from dvfe.physics.statistics import Estimate
from dvfe.scans.least_squares import linear_fit

_TERMS, _DRAWS = 3, 1000
_GRID = np.linspace(0, 1, 401)


class Gap(NamedTuple):
    """Fits are drawn within the errors, and `chance` is the share of those that separate.

    Attributes:
        edges: the least and the most x that separate, among those draws; empty if too few do.
        chi_squared: of the best fit, which has as many `freedoms`.
    """

    chance: float
    edges: tuple[Estimate, ...]
    chi_squared: float
    freedoms: int


def ideal_entropy(shares: np.ndarray) -> np.ndarray:
    """That of mixing, in k_B per nucleus."""
    return scipy.special.entr(shares) + scipy.special.entr(1 - shares)


def miscibility_gap(shares: np.ndarray, gibbs: np.ndarray, covariance: np.ndarray) -> Gap:
    """`gibbs` `[C]` and its `covariance` are in units of k_B T."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    design, excess = whitener @ _terms(shares), whitener @ (gibbs + ideal_entropy(shares))
    best, spread, (chi_squared, freedoms) = linear_fit(design, excess, np.ones_like(excess))
    spread *= max(1, chi_squared / freedoms)
    draws = np.random.default_rng(0).multivariate_normal(best, spread, _DRAWS)
    found = [x for g in draws @ _terms(_GRID).T - ideal_entropy(_GRID) if (x := _edges(g))]
    edges = [Estimate(x.mean(), x.std()) for x in np.transpose(found)] if found[9:] else []
    return Gap(len(found) / _DRAWS, tuple(edges), chi_squared, freedoms)


def _terms(shares: np.ndarray) -> np.ndarray:
    return (shares * (1 - shares))[:, None] * (2 * shares[:, None] - 1) ** np.arange(_TERMS)


def _edges(gibbs: np.ndarray) -> tuple[float, ...]:
    """Those of the places on `_GRID` where the lower hull of `gibbs` leaves it."""
    lid = [[x, gibbs.max() + 1] for x in (0, 1)]
    corners = scipy.spatial.ConvexHull([*np.column_stack([_GRID, gibbs]), *lid]).vertices
    above = np.setdiff1d(np.arange(len(_GRID)), corners)
    return (_GRID[above[0] - 1], _GRID[above[-1] + 1]) if len(above) else ()
