"""Where the table's own Gibbs energy says that hydrogen and helium separate.

At one P and T, a mixture with a share c of its nuclei in helium separates if the tangent to g(c)
passes above g at another share. Here p = ln(P/GPa) and y = ln T.
"""

import math

import numpy as np

from dvfe.physics import units
from dvfe.substance.derivatives import PRESSURE, Values, coordinate
from dvfe.substance.excess import Excess
from dvfe.substance.free_energy import FreeEnergy, chunks
from dvfe.substance.states import grids, newton

TRACE = 1e-4  # a smaller share of either fluid moves no value by its error if it separates
SHARES = 0.5 + (TRACE - 0.5) * np.cos(np.linspace(0, np.pi, 41))  # closer towards the ends
_LEAST_GPA, _MOST_GPA, _STEP_P, _STEP_Y = 1e-8, 1e9, 0.3, 0.15
# In k_B T. The ideal mixture's ∂²g/∂c² is above this: it is least for molecules, with 2.6.
_IDEAL_CURVATURE = 2.0
_UNIT_DENSITY_GPA = 400.0  # about P at x = 0, for a first guess that P rises as ρ²
_CHUNK = 4096


def gibbs_energies(mixture: FreeEnergy, p: np.ndarray, y: np.ndarray) -> np.ndarray:
    """g/k_B T per nucleus at each of `SHARES`, `[S, C]` from `[S]`; NaN outside the table."""
    heavy = SHARES * mixture.mass_ratio(1.0)
    fractions = heavy / (heavy + (1 - SHARES) * mixture.mass_ratio(0.0))
    p, y, helium = (x.ravel() for x in np.broadcast_arrays(p[:, None], y[:, None], fractions))

    def equations(x: Values, at_y: Values, some: Values) -> list[tuple[Values, Values, Values]]:
        found, *slopes = coordinate(PRESSURE, x, at_y, mixture.derivatives(x, at_y, helium[some]))
        return [(found - p[some], *slopes), (at_y - y[some], 0.0, 1.0)]

    gibbs = np.full(len(p), np.nan)
    with np.errstate(all="ignore"):
        guess = np.minimum((p - math.log(_UNIT_DENSITY_GPA)) / 2, mixture.region.high[0])
        x = newton.solved(equations, guess, y, mixture.region)[0]
        known = np.isfinite(x)
        f, f_x, *_ = mixture.derivatives(x[known], y[known], helium[known])
    gibbs[known] = f + f_x
    return (gibbs / (units.RYDBERG_PER_KELVIN * np.exp(y))).reshape(-1, len(SHARES))


def separates(gibbs: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Whether each of `shares` `[S]` does, by `gibbs` `[S, C]`.

    The tangent is the chord between the two nearest `SHARES`, which widens a gap by up to their
    spacing.
    """
    rows, (left, _) = np.arange(len(shares)), grids.located(SHARES, shares)
    slopes = (gibbs[rows, left + 1] - gibbs[rows, left]) / np.diff(SHARES)[left]
    tangents = gibbs[rows, left, None] + slopes[:, None] * (SHARES - SHARES[left, None])
    return (tangents > gibbs + 1e-9).any(axis=1)


class Gap:
    """Interpolates g between the nodes of a grid in p and y, each computed when first needed.

    A cell is open until g is known to be convex at its four corners, and so throughout. Most are
    closed from the start, since their `excess` is too weak.
    """

    def __init__(self, mixture: FreeEnergy, excess: Excess) -> None:
        self._mixture, low, high = mixture, mixture.region.low[1], mixture.region.high[1]
        self._p = np.arange(math.log(_LEAST_GPA), math.log(_MOST_GPA), _STEP_P)
        self._y = np.linspace(low, high, math.ceil((high - low) / _STEP_Y) + 1)
        p, y = np.meshgrid(self._p, self._y, indexing="ij")
        even, odd = (term.at(p.ravel(), y.ravel(), 1)[0].reshape(p.shape) for term in excess.terms)
        # ∂²/∂c² of the excess is at least -2 W₀ - 6 |W₁|.
        kt = units.RYDBERG_PER_KELVIN * np.exp(y)
        self._concave = 2 * even + 6 * abs(odd) > _IDEAL_CURVATURE * kt
        self._gibbs, self._known = np.empty((*p.shape, len(SHARES))), np.zeros(p.shape, bool)
        self._open = self._open_cells()

    def holds_any(self, p: Values, y: Values, shares: Values) -> bool:
        """Whether any of these mixtures separates. They are floats, or arrays `[S]`."""
        (i, across), (j, up) = grids.located(self._p, p), grids.located(self._y, y)
        if isinstance(p, float) and not self._open.item(i, j):
            return False
        states = [
            np.atleast_1d(x)[np.atleast_1d(self._open[i, j])] for x in (i, j, across, up, shares)
        ]
        parts = chunks(len(states[0]), _CHUNK)
        return any(self._separate(*(x[part] for x in states)).any() for part in parts)

    def _separate(
        self, i: np.ndarray, j: np.ndarray, across: np.ndarray, up: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        corners = np.array([i, i + 1, i, i + 1]), np.array([j, j, j + 1, j + 1])
        if not (known := self._known[corners]).all():
            rows, columns = np.unique([x[~known] for x in corners], axis=1)
            gibbs = gibbs_energies(self._mixture, self._p[rows], self._y[columns])
            self._gibbs[rows, columns], self._known[rows, columns] = gibbs, True
            bends = np.diff(np.diff(gibbs) / np.diff(SHARES))
            self._concave[rows, columns] = (bends < 0).any(axis=1)
            self._open = self._open_cells()
        weights = [(1 - across) * (1 - up), across * (1 - up), (1 - across) * up, across * up]
        return separates(np.einsum("ks,ksc->sc", weights, self._gibbs[corners]), shares)

    def _open_cells(self) -> np.ndarray:
        either = self._concave[1:] | self._concave[:-1]
        return either[:, 1:] | either[:, :-1]
