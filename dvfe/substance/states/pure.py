"""One species' free energy, from its splines."""

import copy
from typing import Self

import numpy as np

from dvfe.substance import phases
from dvfe.substance.derivatives import Derivatives, Values
from dvfe.substance.free_energy import Box
from dvfe.substance.species import GROUND_STATE_RY, MASS_RATIOS
from dvfe.substance.spline import Spline
from dvfe.substance.spline_file import Splines

_MOST_NODES = 160


class PureFluid:
    """A `FreeEnergy`."""

    stable, correlated, chunk = True, True, 4096

    def __init__(self, species: str, splines: Splines) -> None:
        self.name, self.splines, whole = species, splines, splines.free_energy
        self.region = Box(whole.low, whole.high)
        self.axes = _thinned(whole.x.breaks), _thinned(whole.y.breaks)
        self.helium: tuple[float, ...] = (float(species == "helium"),)
        self.departures: list[Spline] = []

    def drawn(self, random: np.random.Generator) -> Self:
        """The same with a random sum of its modes added to f."""
        drawn = copy.copy(self)
        drawn.departures = self.departures + [
            group.summed(random.standard_normal(group.coefficients.shape[2:]))
            for group in self.splines.modes
        ]
        return drawn

    def derivatives(self, x: Values, y: Values, helium: Values, count: int = 6) -> Derivatives:
        found = self.splines.free_energy.at(x, y, count)
        for departure in self.departures:
            found = found + np.multiply(departure.at(x, y, count), self._reaches(departure, x, y))
        return found

    def described(self, x: Values, y: Values, helium: Values) -> tuple[Derivatives, Values, Values]:
        fraction, share = self.splines.molecular_fraction, self.splines.ab_initio
        return self.derivatives(x, y, helium), fraction.at(x, y, 1)[0], share.at(x, y, 1)[0]

    def modes(
        self, x: np.ndarray, y: np.ndarray, helium: np.ndarray
    ) -> tuple[Derivatives, np.ndarray]:
        states = np.column_stack([x, y])
        groups = [
            group.derivatives(states) * self._reaches(group, x, y)[:, None, None]
            for group in self.splines.modes
        ]
        return self.derivatives(x, y, helium), np.dstack([np.zeros((len(x), 6, 0)), *groups])

    def mass_ratio(self, helium: Values) -> Values:
        return MASS_RATIOS[self.name]

    def ground_state(self, helium: Values) -> Values:
        return GROUND_STATE_RY[self.name]

    def melting(self, gpa: Values, helium: Values) -> Values:
        return phases.melting_temperature(self.name, abs(gpa))

    def _reaches(self, spline: Spline, x: Values, y: Values) -> Values:
        """A spline that ends where f does goes on with it, a little past that edge."""
        low = np.where(spline.low > self.region.low + 1e-9, spline.low, -np.inf)
        high = np.where(spline.high < self.region.high - 1e-9, spline.high, np.inf)
        return (x >= low[0]) & (x <= high[0]) & (y >= low[1]) & (y <= high[1])


def _thinned(breaks: np.ndarray) -> np.ndarray:
    return breaks[np.unique(np.linspace(0, len(breaks) - 1, _MOST_NODES).round().astype(int))]
