"""What a lookup needs of a free energy, whether it is a spline, a scan's fit or a mixture."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from dvfe.substance.derivatives import Derivatives, Values

EDGE = 1e-4  # in ln ρ and ln T: a limit that was rounded to five digits still counts as inside


class Box:
    """A rectangle of states, which are `[..., 2]`, or wider with further columns."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self.low, self.high = low, high
        self.corners = np.array([low, [low[0], high[1]], high, [high[0], low[1]]])

    def covers(self, states: np.ndarray) -> np.ndarray:
        x, y = states[..., 0], states[..., 1]
        low, high = self.low - EDGE, self.high + EDGE
        return (x >= low[0]) & (x <= high[0]) & (y >= low[1]) & (y <= high[1])

    def grid(self, densities: int, temperatures: int) -> np.ndarray:
        """Even over the whole box, `[temperatures, densities, 2]`."""
        sides = map(np.linspace, self.low, self.high, (densities, temperatures))
        return np.stack(np.meshgrid(*sides), axis=-1)


class FreeEnergy(Protocol):
    """f per nucleus, at the x and y of `derivatives.py` and a mass fraction of helium.

    The three are floats, or arrays `[S]`. A pure substance passes over the last.

    Attributes:
        name: what it is made of, in words.
        region: where it is known.
        axes: nodes in x and in y that span the region, close enough to follow its features.
        helium: the least and the greatest mass fraction that it serves, or the one.
        stable: whether its heat capacity and compressibility are known to be positive.
        correlated: whether each of its `modes` is one function at all states.
        chunk: how many states to evaluate at once.
    """

    name: str
    region: Box
    axes: tuple[np.ndarray, np.ndarray]
    helium: tuple[float, ...]
    stable: bool
    correlated: bool
    chunk: int

    def derivatives(self, x: Values, y: Values, helium: Values) -> Derivatives:
        """For a search, so the second ones may be right to five digits only."""

    def described(self, x: Values, y: Values, helium: Values) -> tuple[Derivatives, Values, Values]:
        """The derivatives, the molecular fraction, and `ab_initio`."""

    def modes(
        self, x: np.ndarray, y: np.ndarray, helium: np.ndarray
    ) -> tuple[Derivatives, np.ndarray]:
        """The derivatives, and their independent errors of one standard deviation, `[S, 6, K]`."""

    def mass_ratio(self, helium: Values) -> Values:
        """Its density over hydrogen's, with as many nuclei in a volume."""

    def ground_state(self, helium: Values) -> Values:
        """The energy of its separate molecules and helium atoms at rest, in Ry per nucleus."""

    def melting(self, gpa: Values, helium: Values) -> Values:
        """The temperature below which it is solid; 0 if the region ends first."""


def chunks(count: int, size: int) -> Iterator[slice]:
    """At least one, which may be empty."""
    return (slice(start, start + size) for start in range(0, max(count, 1), size))
