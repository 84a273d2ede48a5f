"""Every state of an isotherm or an isochore at which a property has a given value.

Such a line is cut at its ends, around each place where a table of its slopes shows that the
property may turn, and at an inflection there. A piece then holds one root if its ends lie on
opposite sides of the value, and two if they lie on one side and its turning point on the other.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dvfe.substance.derivatives import Values, coordinate
from dvfe.substance.free_energy import FreeEnergy
from dvfe.substance.states import grids, newton

_STEPS, _FEW_STEPS = 60, 7
_ROUNDING = 1e-14  # of a property, relative to its size or to 1
_LEVEL = 1e-9  # a line that comes this close to a value, and never crosses it, has it there
_SPLIT = 2
_DISTINCT = 5 * newton.TOLERANCE


class _Pieces(NamedTuple):
    """Each holds one root of the state `owners`. The property is below its value at `below`."""

    owners: np.ndarray
    below: np.ndarray
    above: np.ndarray
    guess: np.ndarray


class Lines:
    """The property `name` where the coordinate `axis`, x or y, is held.

    A band lies between two such lines of the table.
    """

    def __init__(self, free_energy: FreeEnergy, name: str, axis: int) -> None:
        self._free_energy, self._name, self._axis = free_energy, name, axis
        nodes = grids.Nodes(free_energy, (_SPLIT, 1) if axis else (1, _SPLIT))
        self._rows, self._columns = nodes.axes[axis], nodes.axes[1 - axis]
        values, slopes, across = np.moveaxis(
            nodes.table(name)[[0, 2 - axis, 1 + axis]], 2 + axis, 2
        )
        self._values, self._fractions = np.ascontiguousarray(values), nodes.fractions

        # How far the property may be from the table's line, at a band's node or in a cell beside.
        rises, heights = np.diff(values, axis=1), np.diff(self._rows)[:, None]
        bends = np.concatenate([across[:, :-1] * heights - rises, across[:, 1:] * heights - rises])
        sags = np.diff(values, 2, axis=0).sum(axis=0) / 8  # between a mixture's layers
        spread = _widened(abs(sags), 0)[1:-1]

        # A cubic's slope lies between these three. The slope of a fold that just opens may change
        # sign only inside a cell, so what it can add between two lines or layers counts too.
        widths, (first, last) = np.diff(self._columns), (slopes[..., :-1], slopes[..., 1:])
        cells = np.concatenate([first, 3 * np.diff(values) / widths - first - last, last])
        corners = np.concatenate([cells[:, :-1], cells[:, 1:]])
        margin = abs(np.diff(bends)).max(axis=0) / 2 + _widened(abs(np.diff(sags)), 0)[1:-1]
        turning = ~(
            (corners.min(axis=0) > margin / widths) | (corners.max(axis=0) < -margin / widths)
        )
        turning = _widened(turning, 0)[1:] | _widened(turning, 0)[:-1]
        overshoot = _widened(turning * abs(corners).max(axis=0) * widths, 1)
        self._doubt = abs(bends).max(axis=0) / 2 + spread + overshoot + _LEVEL

        cuts = _widened(turning, 1)
        cuts[:, [0, -1]] = True
        self._cuts, self._counts = np.nonzero(cuts)[1], cuts.sum(axis=1)
        self._starts = np.cumsum(self._counts) - self._counts

    def roots(
        self, held: np.ndarray, wanted: np.ndarray, helium: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The index that each root answers, and its x and y, in order along each line."""

        def excess(owners: np.ndarray, places: np.ndarray) -> np.ndarray:
            """The property less its value, and its slope along the line."""
            found, size = np.empty((2, len(owners))), self._free_energy.chunk
            for part in (slice(start, start + size) for start in range(0, len(owners), size)):
                some = owners[part]
                value, slope = self._property(held[some], places[part], helium[some])
                found[:, part] = value - wanted[some], slope
            return np.where(np.isnan(found[0]), [[-np.inf], [np.nan]], found)  # as where P < 0

        noise = _ROUNDING * np.maximum(abs(wanted), 1)
        pieces = self._pieces(excess, held, wanted, helium, noise)
        places = _refined(excess, pieces, noise)
        order = np.lexsort([places, pieces.owners])
        owners, places = pieces.owners[order], places[order]
        distinct = (np.diff(owners, prepend=-1) > 0) | (np.diff(places, prepend=0) > _DISTINCT)
        return owners[distinct], *self._state(held[owners[distinct]], places[distinct])

    def roots_alone(self, held: float, wanted: float, helium: float) -> list[float] | None:
        """With floats, the places of the roots along the line; None if that needs `roots`."""
        band, down = grids.located(self._rows, held)
        line, start = self._line(band, down, helium), self._starts.item(band)

        def excess(place: float) -> tuple[float, float]:
            value, slope = self._property(held, place, helium)
            return value - wanted, slope

        found, before, last, last_slope = [], None, 0.0, math.nan
        for column in self._cuts[start : start + self._counts.item(band)].tolist():
            miss, slope = line.node(column) - wanted, math.nan
            if not abs(miss) > self._doubt.item(band, column):
                miss, slope = excess(self._columns.item(column))
            if before is not None and not math.isnan(last_slope * slope):
                chord = (miss - last) / (self._columns.item(column) - self._columns.item(before))
                if _winds(last_slope, chord, slope):
                    return None
            if before is not None and (miss > 0) != (last > 0):
                crossed = line.crossing(wanted, before, column, last > 0)
                place = _settled(excess, grids.between(self._columns, *crossed))
                if not self._columns.item(before) <= place <= self._columns.item(column):
                    return None
                found.append(place)
            elif last_slope * last < 0 and last_slope * slope < 0:
                return None
            before, last, last_slope = column, miss, slope
        return found

    def _property(self, held: Values, place: Values, helium: Values) -> tuple[Values, Values]:
        """Its value, and its slope along the line."""
        x, y = self._state(held, place)
        found = coordinate(self._name, x, y, self._free_energy.derivatives(x, y, helium))
        return found[0], found[2 - self._axis]

    def _line(self, bands: Values, down: Values, helium: Values) -> grids.Line:
        return grids.Line(self._values, bands, down, grids.layer_weights(self._fractions, helium))

    def _state(self, held: Values, place: Values) -> tuple[Values, Values]:
        return (place, held) if self._axis else (held, place)

    def _pieces(
        self,
        excess: Callable[[np.ndarray, np.ndarray], np.ndarray],
        held: np.ndarray,
        wanted: np.ndarray,
        helium: np.ndarray,
        noise: np.ndarray,
    ) -> _Pieces:
        bands, down = grids.located(self._rows, held)
        counts = self._counts[bands] * (held >= self._rows[0]) * (held <= self._rows[-1])
        owners = np.repeat(np.arange(len(held)), counts)
        offsets = self._starts[bands] - np.cumsum(counts) + counts
        columns = self._cuts[np.arange(len(owners)) + offsets[owners]]
        bands, down, helium, wanted = (x[owners] for x in (bands, down, helium, wanted))
        misses = self._line(bands, down, helium).node(columns) - wanted
        places, slopes = self._columns[columns], np.full(len(owners), np.nan)
        close = np.flatnonzero(~(abs(misses) > self._doubt[bands, columns]))
        misses[close], slopes[close] = excess(owners[close], places[close])

        with np.errstate(all="ignore"):
            ends = slopes[:-1], np.diff(misses) / np.diff(places), slopes[1:]
        i = np.flatnonzero((np.diff(owners) == 0) & _winds(*ends))
        if len(i):
            first, chord, last = (x[i] for x in ends)
            share = (2 * first + last - 3 * chord) / (3 * (first + last) - 6 * chord)
            inflections = places[i] + share * np.diff(places)[i]
            added = inflections, *excess(owners[i], inflections)
            places, misses, slopes = map(np.insert, (places, misses, slopes), [i + 1] * 3, added)
            owners, columns, bands, down, helium, wanted = (
                np.insert(x, i + 1, x[i]) for x in (owners, columns, bands, down, helium, wanted)
            )

        joined, high = owners[1:] == owners[:-1], misses > 0
        i = np.flatnonzero(joined & (high[1:] != high[:-1]))
        line = self._line(bands[i], down[i], helium[i])
        crossed = line.crossing(wanted[i], columns[i], columns[i + 1], high[i])
        guess = grids.between(self._columns, *crossed)
        guess[(guess < places[i]) | (guess > places[i + 1])] = np.nan
        single = _Pieces(owners[i], places[i + high[i]], places[i + 1 - high[i]], guess)

        heading = slopes * misses < 0
        i = np.flatnonzero(
            joined & (high[1:] == high[:-1]) & heading[:-1] & (slopes[1:] * slopes[:-1] < 0)
        )
        turns, tops = _turning_points(excess, owners[i], places[[i, i + 1]], slopes[[i, i + 1]])
        reached = ((tops > 0) != high[i]) | (abs(tops) < noise[owners[i]])
        i, turns, pairs = i[reached], turns[reached], []
        for end in (places[i], places[i + 1]):
            below, above = np.where(high[i], [turns, end], [end, turns])
            pairs.append(_Pieces(owners[i], below, above, (end + turns) / 2))
        answered = np.bincount(np.r_[single.owners, owners[i]], minlength=len(held)) > 0
        i = np.flatnonzero((abs(misses) < _LEVEL) & ~answered[owners])
        level = _Pieces(owners[i], places[i], places[i], places[i])
        return _Pieces(*map(np.concatenate, zip(single, *pairs, level, strict=True)))


def _winds(first: Values, chord: Values, last: Values) -> Values:
    """Whether a cubic has an inflection and may turn, by its slopes at the ends and on average."""
    middle = 3 * chord - first - last
    turns = (first * middle < 0) | (last * middle < 0)
    return turns & ((middle - first) * (middle - last) > 0)


def _settled(excess: Callable[[float], tuple[float, float]], place: float) -> float:
    """Newton's method from a good start; NaN if it is not quick."""
    for _ in range(_FEW_STEPS):
        miss, slope = excess(place)
        place -= miss / slope
        if abs(miss / slope) < newton.TOLERANCE:
            return place
    return math.nan


def _widened(table: np.ndarray, axis: int) -> np.ndarray:
    """The greater of each two neighbours along an axis, with one more entry than there were."""
    before, after = (np.take(table, [end], axis) for end in (0, -1))
    return np.maximum(np.concatenate([before, table], axis), np.concatenate([table, after], axis))


def _turning_points(
    excess: Callable[[np.ndarray, np.ndarray], np.ndarray],
    owners: np.ndarray,
    ends: np.ndarray,
    slopes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The zero of the slope between `ends` `[2, S]`, by the Illinois rule, and the excess there."""
    (kept, last), (kept_slope, last_slope), misses = ends, slopes, np.empty(0)
    for _ in range(_FEW_STEPS if len(owners) else 0):
        place = last - np.nan_to_num(last_slope * (last - kept) / (last_slope - kept_slope))
        misses, slope = excess(owners, place)
        turned = slope * last_slope < 0
        kept, kept_slope = np.where(turned, [last, last_slope], [kept, kept_slope / 2])
        last, last_slope = place, slope
    return last, misses


def _refined(
    excess: Callable[[np.ndarray, np.ndarray], np.ndarray], pieces: _Pieces, noise: np.ndarray
) -> np.ndarray:
    """Newton's method, which halves a piece where its step would leave it or shrinks too slowly."""
    owners, below, above, places = pieces
    places = np.where(np.isnan(places), (below + above) / 2, places)
    found, open_, last = places.copy(), np.arange(len(owners)), np.full(len(owners), np.inf)
    for _ in range(_STEPS):
        if not len(open_):
            break
        misses, slopes = excess(owners[open_], places)
        below, above = np.where(misses > 0, below, places), np.where(misses > 0, places, above)
        steps = np.where(abs(misses) < noise[owners[open_]], 0, -misses / slopes)
        ahead, size = places + steps, abs(steps)
        done = size < newton.TOLERANCE
        trusted = done | (((ahead - below) * (ahead - above) < 0) & (size < 0.7 * last))
        ahead = np.where(trusted, ahead, (below + above) / 2)
        found[open_], last = ahead, np.where(trusted, size, np.inf)
        going = np.flatnonzero(~done & (abs(above - below) > 1e-11))
        open_, below, above, places, last = (x[going] for x in (open_, below, above, ahead, last))
    return found
