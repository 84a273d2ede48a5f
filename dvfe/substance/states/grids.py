"""Tables of a free energy on a grid. They are read with floats as well as with arrays."""

import bisect
from collections.abc import Sequence

import numpy as np

from dvfe.substance.derivatives import Values, as_share, coordinate
from dvfe.substance.free_energy import EDGE, FreeEnergy, chunks


class Nodes:
    """A free energy on the grid of its axes, whose ends are moved just outside its region.

    Args:
        split: into how many parts each cell is cut, along x and along y.

    Attributes:
        fractions: of helium; a mixture has three, and so three layers.
    """

    def __init__(self, free_energy: FreeEnergy, split: Sequence[int] = (1, 1)) -> None:
        self.axes, ends = [], free_energy.helium
        for axis, parts in zip(free_energy.axes, split, strict=True):
            fine = np.interp(np.arange(1, parts * (len(axis) - 1)) / parts, range(len(axis)), axis)
            self.axes.append(np.r_[axis[0] - EDGE, fine, axis[-1] + EDGE])
        fractions = np.linspace(ends[0], ends[-1], 2 * len(ends) - 1).clip(0, 1 - 1e-9)
        self.fractions: list[float] = fractions.tolist()
        helium, self.x, self.y = np.meshgrid(fractions, *self.axes, indexing="ij")
        states = np.reshape([self.x, self.y, helium], (3, -1))
        with np.errstate(all="ignore"):
            found = [
                np.asarray(free_energy.derivatives(*states[:, part]))
                for part in chunks(helium.size, free_energy.chunk)
            ]
        self._derivatives = np.hstack(found).reshape(6, *helium.shape)

    def table(self, name: str) -> np.ndarray:
        """A property's coordinate and its slopes in x and y, `[3, layers, X, Y]`."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.array(
                np.broadcast_arrays(*coordinate(name, self.x, self.y, self._derivatives))
            )


def located(axis: np.ndarray, places: Values) -> tuple[Values, Values]:
    """Each one's cell of a rising axis, and its share of the way through it, from 0 to 1."""
    if isinstance(places, float):
        cell = bisect.bisect(axis.data, places, 1, len(axis) - 1) - 1
        low, high = axis.item(cell), axis.item(cell + 1)
        return cell, as_share((places - low) / (high - low))
    cells = np.searchsorted(axis[1:-1], places, "right")
    return cells, as_share((places - axis[cells]) / (axis[cells + 1] - axis[cells]))


def between(axis: np.ndarray, cell: Values, share: Values) -> Values:
    pick = axis.item if isinstance(share, float) else axis.take
    return (1 - share) * pick(cell) + share * pick(cell + 1)


def layer_weights(fractions: Sequence[float], helium: Values) -> Sequence[Values]:
    """Of tables at one fraction of helium or at three even ones, for a parabola through them."""
    if len(fractions) == 1:
        return (1.0,)
    t = (helium - fractions[1]) / (fractions[1] - fractions[0])
    return t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2


class Line:
    """For each state, the line through a table `[layers, R, C]` that lies `down` from its row."""

    def __init__(
        self, table: np.ndarray, rows: Values, down: Values, weights: Sequence[Values] = (1.0,)
    ) -> None:
        _, height, self._width = table.shape
        self._pick = table.item if isinstance(down, float) else table.take
        self._terms = [
            ((layer * height + rows) * self._width, weight * (1 - down), weight * down)
            for layer, weight in enumerate(weights)
        ]

    def node(self, column: Values) -> Values:
        pick, width, total = self._pick, self._width, 0.0
        for start, near, far in self._terms:
            total = total + near * pick(start + column) + far * pick(start + width + column)
        return total

    def at(self, column: Values, along: Values) -> Values:
        return (1 - along) * self.node(column) + along * self.node(column + 1)

    def crossing(
        self, wanted: Values, first: Values, last: Values, falling: Values = False
    ) -> tuple[Values, Values]:
        """The column, and the share of the next, where it reaches `wanted`.

        It is monotonic from the column `first` to `last`.
        """
        for _ in range((self._width - 2).bit_length()):
            middle = (first + last) >> 1
            onward = (self.node(middle) < wanted) != falling
            first, last = first + onward * (middle - first), middle + onward * (last - middle)
        before, after = self.node(first), self.node(first + 1)
        return first, as_share((wanted - before) / (after - before + 1e-300))


def runs(marks: np.ndarray) -> list[tuple[int, int]]:
    """The first and the last index of each unbroken run of True."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
    return list(zip(edges[::2], edges[1::2] - 1, strict=True))
