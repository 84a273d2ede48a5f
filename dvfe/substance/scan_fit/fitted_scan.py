"""A scan's fit, as a lookup takes it."""

import numpy as np

from dvfe.substance.derivatives import Derivatives, Values, systematic_shifts
from dvfe.substance.free_energy import Box
from dvfe.substance.scan_fit.fit import Fit
from dvfe.substance.scan_fit.region import Region
from dvfe.substance.species import ATOMS, MASS_RATIOS

_NODES = 31
_HELIUM_ATOM_RY = -5.807449  # with its nucleus at rest


class FittedScan:
    """A `FreeEnergy`. Its errors are the fit's and, if `systematic`, those that points share."""

    stable, correlated, chunk = False, False, 256

    def __init__(self, fit: Fit, systematic: bool = True) -> None:
        self.fit, self.name, self._systematic = fit, fit.points.isotope, systematic
        self._hull = Region(fit.points.states)
        self.region: Box = self._hull
        self.helium: tuple[float, ...] = (float(self.name == "helium"),)
        x, y = np.linspace(self._hull.low, self._hull.high, _NODES).T
        self.axes: tuple[np.ndarray, np.ndarray] = x, y

    def derivatives(self, x: Values, y: Values, helium: Values) -> Derivatives:
        return self.fit.derivatives(np.column_stack([x, y])).T.reshape(6, *np.shape(x))

    def described(self, x: Values, y: Values, helium: Values) -> tuple[Derivatives, Values, Values]:
        known = self.fit.points.molecular_fraction[:, None]
        fraction = self._hull.interpolated(known, np.column_stack([x, y])).reshape(np.shape(x))
        return self.derivatives(x, y, helium), fraction, np.ones_like(x)

    def modes(
        self, x: np.ndarray, y: np.ndarray, helium: np.ndarray
    ) -> tuple[Derivatives, np.ndarray]:
        states = np.column_stack([x, y])
        derivatives, covariance = self.fit.posterior(states)
        if self._systematic:
            errors = self._hull.interpolated(self.fit.points.systematic, states)
            shifts = systematic_shifts(states, derivatives, errors)
            covariance += shifts.mT @ shifts
        variances, directions = np.linalg.eigh(covariance)
        return derivatives.T, directions * np.sqrt(np.maximum(variances, 0))[:, None]

    def mass_ratio(self, helium: Values) -> Values:
        return MASS_RATIOS[self.name]

    def ground_state(self, helium: Values) -> Values:
        """A scan's nuclei are at rest as the electrons move, so a hydrogen atom has -1 Ry."""
        if self.name == "helium":
            return _HELIUM_ATOM_RY
        return round(-1 - ATOMS[self.name].dissociation, 6)

    def melting(self, gpa: Values, helium: Values) -> Values:
        return 0.0
