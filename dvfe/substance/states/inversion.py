"""The states at which two properties have given values.

In a stable fluid, six of the nine pairs other than ρ and T name at most one state. Newton's method
finds it from a table of first guesses. The other three, in `FOLDED`, go to `folds.py`.
"""

import functools
from collections.abc import Mapping

import numpy as np

from dvfe.substance.derivatives import (
    DENSITY,
    ENERGY,
    ENTROPY,
    PRESSURE,
    TEMPERATURE,
    Values,
    coordinate,
)
from dvfe.substance.free_energy import FreeEnergy
from dvfe.substance.states import newton
from dvfe.substance.states.folds import Lines
from dvfe.substance.states.grids import Nodes
from dvfe.substance.states.guesses import Guesses

_ORDER = (TEMPERATURE, DENSITY, PRESSURE, ENTROPY, ENERGY)  # a pair's first is the one that is held
FOLDED = ((TEMPERATURE, ENTROPY), (TEMPERATURE, ENERGY), (DENSITY, PRESSURE))
_RISES_WITH = {DENSITY: 0, TEMPERATURE: 1, PRESSURE: 0, ENTROPY: 1}  # x or y
_RETRY = 4.0  # in ln T


class Inversion:
    """Properties are given as the coordinates of `derivatives.py`.

    A draw takes its first guesses from the `guide` that it was drawn from.
    """

    def __init__(self, free_energy: FreeEnergy, guide: "Inversion | None" = None) -> None:
        self._free_energy, self._guide = free_energy, guide or self
        self._guesses: dict[tuple[str, str], Guesses] = {}
        self._lines: dict[tuple[str, str], Lines] = {}

    @functools.cached_property
    def nodes(self) -> Nodes:
        return Nodes(self._free_energy)

    def roots(
        self, wanted: Mapping[str, np.ndarray], helium: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """All in the region: the rising indices `[R]` of what they answer, and states `[R, 3]`."""
        pair = held, free = ordered(*wanted)
        owners = np.flatnonzero(np.isfinite(wanted[held]) & np.isfinite(wanted[free]))
        a, b, fractions = wanted[held][owners], wanted[free][owners], helium[owners]
        with np.errstate(all="ignore"):
            if free == DENSITY:
                x, y = b, a
            elif self._folds(pair):
                some, x, y = self._lines_of(pair).roots(a, b, fractions)
                owners = owners[some]
            else:
                x, y = self._sole_roots(pair, a, b, fractions)
            states = np.array([x, y, helium[owners]]).T
            inside = self._free_energy.region.covers(states)
        return (owners, states) if inside.all() else (owners[inside], states[inside])

    def root(
        self, wanted: Mapping[str, float], helium: float, near: float | None
    ) -> tuple[float, float] | None:
        """With floats, the only root or the one `near` a coordinate; None if that needs `roots`."""
        pair = held, free = ordered(*wanted)
        a, b = wanted[held], wanted[free]
        if free == DENSITY:
            return b, a
        if not self._folds(pair):
            start = self._guide._guesses_of(pair).at(a, b, helium)
            return newton.solved_alone(self._equations(pair, a, b, helium), *start)
        places = self._lines_of(pair).roots_alone(a, b, helium)
        if not places or (len(places) > 1 and near is None):
            return None
        place = min(places, key=lambda x: abs(x - (near or 0)))
        return (a, place) if held == DENSITY else (place, a)

    def _sole_roots(
        self, pair: tuple[str, str], a: np.ndarray, b: np.ndarray, helium: np.ndarray
    ) -> np.ndarray:
        region, (x, y) = self._free_energy.region, self._guide._guesses_of(pair).at(a, b, helium)
        found = newton.solved(self._equations(pair, a, b, helium), x, y, region)
        if pair[0] != TEMPERATURE and (lost := np.isnan(found[0])).any():
            # Dense matter holds little heat beside its cold energy, so a guess can be far too cold.
            equations = self._equations(pair, a[lost], b[lost], helium[lost])
            hotter = np.minimum(y[lost] + _RETRY, region.high[1])
            found[:, lost] = newton.solved(equations, x[lost], hotter, region)
        return found

    def _folds(self, pair: tuple[str, str]) -> bool:
        return pair in FOLDED or (pair[0] in _ORDER[:2] and not self._free_energy.stable)

    def _equations(
        self, pair: tuple[str, str], a: Values, b: Values, helium: Values
    ) -> newton.Equations:
        def equations(x: Values, y: Values, some: Values) -> list[tuple[Values, Values, Values]]:
            first, second, fraction = (
                (a, b, helium) if some is None else (a[some], b[some], helium[some])
            )
            derivatives = self._free_energy.derivatives(x, y, fraction)
            u, u_x, u_y = coordinate(pair[0], x, y, derivatives)
            v, v_x, v_y = coordinate(pair[1], x, y, derivatives)
            return [(u - first, u_x, u_y), (v - second, v_x, v_y)]

        return equations

    def _lines_of(self, pair: tuple[str, str]) -> Lines:
        if pair not in self._lines:
            self._lines[pair] = Lines(self._free_energy, pair[1], _RISES_WITH[pair[0]])
        return self._lines[pair]

    def _guesses_of(self, pair: tuple[str, str]) -> Guesses:
        if pair not in self._guesses:
            with np.errstate(all="ignore"):
                self._guesses[pair] = Guesses(self.nodes, pair, _RISES_WITH[pair[0]])
        return self._guesses[pair]


@functools.cache
def ordered(*names: str) -> tuple[str, str]:
    held, free = sorted(names, key=_ORDER.index)
    return held, free
