"""Quintic splines in x = ln ρ and y = ln T, whose first four derivatives are continuous.

Knots and coefficients are SciPy's, for a tensor product of B-splines. SciPy's own evaluator takes
half a second to load and one pass for each derivative, so a lookup uses this one.
"""

import bisect
import copy
import functools
import operator
from typing import Any, Self

import numpy as np

DEGREE = 5
_ORDER = DEGREE + 1
# How often each derivative is taken by x and by y. The first six are those of `derivatives.py`.
_BY_X, _BY_Y = (0, 1, 0, 2, 1, 0, 3, 2, 1), (0, 0, 1, 0, 1, 2, 0, 1, 2)
_PICK = operator.itemgetter(*(4 * i + j for i, j in zip(_BY_X, _BY_Y, strict=True)))
_POWERS, _REAL_POWERS = np.arange(_ORDER), np.arange(float(_ORDER))
_FEW = 200  # states, for which a table of the cells' polynomials does not pay


class Axis:
    """The B-splines on `knots`, whose first and last are each repeated six times.

    Attributes:
        breaks: the edges of the cells.
        polynomials: `[cells, power, spline]`, the six splines of each cell, in powers of the
            distance from its lower edge.
    """

    def __init__(self, knots: np.ndarray) -> None:
        self.knots, self.breaks = knots, knots[DEGREE:-DEGREE]
        if len(self.breaks) < 2 or not np.all(np.diff(self.breaks) > 0):
            raise ValueError("the inner knots of a spline must increase.")
        self._inner = self.breaks[1:-1]
        self._list: list[float] = self.breaks.tolist()

    @functools.cached_property
    def polynomials(self) -> np.ndarray:
        """By the recursion of Cox and de Boor."""
        cells = np.arange(len(self.breaks) - 1) + DEGREE
        splines = np.zeros((len(cells), _ORDER, 1))
        splines[:, 0] = 1
        for degree in range(1, _ORDER):
            firsts = cells[:, None] + np.arange(1 - degree, 1)
            low, high = self.knots[firsts][:, None], self.knots[firsts + degree][:, None]
            rising = np.roll(splines, 1, axis=1) + splines * (self.knots[cells, None, None] - low)
            rising /= high - low
            falling, splines = splines - rising, np.zeros((len(cells), _ORDER, degree + 1))
            splines[..., :-1] += falling
            splines[..., 1:] += rising
        return splines

    def locate(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each one's cell, and its distance from that cell's lower edge."""
        scale, first_cells, tops = self._bins
        bins = np.fmin(np.fmax((places - self.breaks[0]) * scale, 0), len(first_cells) - 1)
        cells = first_cells.take(bins.astype(np.intp))
        cells += places > tops.take(cells)
        return cells, places - self.breaks.take(cells)

    @functools.cached_property
    def _bins(self) -> tuple[float, np.ndarray, np.ndarray]:
        """Even bins, narrower than any cell: how many in a unit, their first cells, cells' tops."""
        scale = 2 / np.diff(self.breaks).min()
        starts = np.arange(self.breaks[0], self.breaks[-1], 1 / scale)
        return scale, np.searchsorted(self._inner, starts, "right"), np.append(self._inner, np.inf)

    def basis(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each one's cell, and the value and three derivatives of its splines, `[S, 4, 6]`."""
        cells, offsets = self.locate(places)
        powers = np.vander(offsets, _ORDER, increasing=True)[:, None]
        return cells, (powers @ self._with_slopes[cells]).reshape(-1, 4, _ORDER)

    def matrices(self, places: np.ndarray) -> np.ndarray:
        """The value and two derivatives of all B splines, `[3, S, B]`; 0 outside the knots."""
        cells, local = self.basis(places)
        found = np.zeros((3, len(places), len(self.knots) - _ORDER))
        rows, columns = np.arange(len(places))[:, None], cells[:, None] + _POWERS
        found[:, rows, columns] = local.swapaxes(0, 1)[:3]
        return found * np.isclose(places, places.clip(*self.breaks[[0, -1]]))[:, None]

    def basis_of_one(self, place: float) -> tuple[int, np.ndarray]:
        cell = bisect.bisect(self._list, place, 1, len(self._list) - 1) - 1
        powers = (place - self._list[cell]) ** _REAL_POWERS
        return cell, powers.dot(self._with_slopes[cell]).reshape(4, _ORDER)

    @functools.cached_property
    def _with_slopes(self) -> np.ndarray:
        """`polynomials` beside those of three derivatives, `[cells, power, 24]`."""
        slope = np.diag(_REAL_POWERS[1:], 1)
        parts = [np.linalg.matrix_power(slope, order) @ self.polynomials for order in range(4)]
        return np.concatenate(parts, axis=-1)


class Spline:
    """`coefficients` are `[X, Y]`, or `[X, Y, K]` for K functions on the same knots."""

    def __init__(self, x_knots: np.ndarray, y_knots: np.ndarray, coefficients: np.ndarray) -> None:
        self.x, self.y, self.coefficients = Axis(x_knots), Axis(y_knots), coefficients
        if coefficients.shape[:2] != (len(x_knots) - _ORDER, len(y_knots) - _ORDER):
            raise ValueError("a quintic spline has six more knots than coefficients on each axis.")
        self.low, self.high = (np.array([x_knots[end], y_knots[end]]) for end in (0, -1))

    @classmethod
    def through(cls, x: np.ndarray, y: np.ndarray, values: np.ndarray) -> Self:
        """Interpolates `values`, `[X, Y]` or `[X, Y, K]`. The nodes need not be even."""
        from scipy.interpolate import make_interp_spline

        along_y = make_interp_spline(y, np.swapaxes(values, 0, 1), DEGREE)
        along_x = make_interp_spline(x, np.swapaxes(along_y.c, 0, 1), DEGREE)
        return cls(along_x.t, along_y.t, along_x.c)

    def summed(self, weights: np.ndarray) -> Self:
        """One function from its K. It shares their axes."""
        total = copy.copy(self)
        total.coefficients = self.coefficients @ weights
        return total

    def derivatives(self, states: np.ndarray, count: int = 6) -> np.ndarray:
        """`[S, count]` or `[S, count, K]`: f, f_x, f_y, f_xx, f_xy, f_yy, f_xxx, f_xxy, f_xyy."""
        (i, across), (j, up) = self.x.basis(states[:, 0]), self.y.basis(states[:, 1])
        blocks = self.coefficients[i[:, None, None] + _POWERS[:, None], j[:, None, None] + _POWERS]
        weights = across[:, _BY_X[:count], :, None] * up[:, _BY_Y[:count], None]
        found = weights.reshape(-1, count, _ORDER**2) @ blocks.reshape(
            len(states), _ORDER**2, self.coefficients[0, 0].size
        )
        return found.reshape(len(states), count, *self.coefficients.shape[2:])

    def at(self, x: Any, y: Any, count: int = 6) -> Any:
        """The same for one function, by the quickest way: floats, or `[count, S]` for arrays."""
        if isinstance(x, float):
            (i, across), (j, up) = self.x.basis_of_one(x), self.y.basis_of_one(y)
            block = self.coefficients[i : i + _ORDER, j : j + _ORDER]
            return _PICK(across.dot(block).dot(up.T).ravel().tolist())[:count]
        if len(x) < _FEW:
            return self.derivatives(np.column_stack([x, y]), count).T
        (rows, dx), (columns, dy) = self.x.locate(x), self.y.locate(y)
        cells = self._cells.reshape(-1, _ORDER**2).take(rows * self._cells.shape[1] + columns, 0)
        terms = np.ascontiguousarray(cells.T).reshape(_ORDER, _ORDER, -1)
        by_y = _taylor(terms.swapaxes(0, 1), dy, max(_BY_Y[:count]))
        found = np.empty((count, len(x)))
        for order, row in enumerate(by_y):
            wanted = [k for k in range(count) if _BY_Y[k] == order]
            found[wanted] = _taylor(row, dx, len(wanted) - 1)
        return found

    @functools.cached_property
    def _cells(self) -> np.ndarray:
        """`[cells in x, cells in y, power of dx, power of dy]`."""
        blocks = np.lib.stride_tricks.sliding_window_view(self.coefficients, (_ORDER, _ORDER))
        return np.ascontiguousarray(self.x.polynomials[:, None] @ blocks @ self.y.polynomials.mT)


def _taylor(terms: np.ndarray, offset: np.ndarray, highest: int) -> np.ndarray:
    """A polynomial and its derivatives, by Horner's scheme. It overwrites `terms` `[6, ..., S]`."""
    spare = np.empty_like(terms[0])
    for order in range(highest + 1):
        for power in range(DEGREE - 1, order - 1, -1):
            terms[power] += np.multiply(terms[power + 1], offset, out=spare)
    for order in range(2, highest + 1):
        terms[order : highest + 1] *= order
    return terms[: highest + 1]
