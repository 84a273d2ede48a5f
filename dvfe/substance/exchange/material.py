"""One composition of an equation of state, as exports and comparisons need it."""

import warnings
from typing import Any

import numpy as np

from dvfe.physics import units
from dvfe.substance.derivatives import DENSITY, ENTROPY, TEMPERATURE
from dvfe.substance.lookup import EquationOfState, Quantity
from dvfe.substance.substance import Columns


class Material:
    """Lookups give NaN outside the table, and no warning.

    Attributes:
        cell: whether the values are those of a simulated cell, and not the bulk's.
        limits: the least and the greatest of ρ, T, P and s, under the keys of `at`.
        joules_per_kilogram: of one Ry per atom.
        ground_state_ry: the zero of `energy_j_kg`, per atom, from separate nuclei and electrons.
    """

    def __init__(self, eos: EquationOfState, isotope: str | None = None, helium: float = 0) -> None:
        self._eos, self.isotope, self.helium = eos, eos.isotope_named(isotope), helium
        self.cell = eos.cell
        self.limits = eos.limits(isotope=self.isotope, helium=helium)
        density, kelvin = np.meshgrid(*(self.axis(name, 9) for name in (DENSITY, TEMPERATURE)))
        found = self.values(density=density, temperature=kelvin)
        per_kelvin = np.nanmedian(found["entropy_j_kg_k"] / found[ENTROPY])
        self.joules_per_kilogram = float(per_kelvin / units.RYDBERG_PER_KELVIN)
        zeros = found["energy_ry"] - found["energy_j_kg"] / self.joules_per_kilogram
        self.ground_state_ry = float(np.nanmedian(zeros))

    @property
    def name(self) -> str:
        if self.helium == 1:
            return "helium"
        return self.isotope + f" with a helium mass fraction of {self.helium:g}" * bool(self.helium)

    @property
    def span(self) -> str:
        return self._eos.span(isotope=self.isotope, helium=self.helium)

    @property
    def is_wide(self) -> bool:
        """Whether it reaches from the ideal gas to the plasma, which a scan's own table cannot."""
        return self.limits[DENSITY][0] < 1e-4 and self.limits[TEMPERATURE][1] > 5e5

    def axis(self, name: str, least: int, per_decade: float = 0) -> np.ndarray:
        """Over the whole range, even in the logarithm."""
        low, high = self.limits[name]
        return np.geomspace(low, high, max(least, round(per_decade * np.log10(high / low)) + 1))

    def at(self, **state: Any) -> dict[str, Quantity]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return self._eos.at(**state, isotope=self.isotope, helium=self.helium, outside="nan")

    def values(self, **state: Any) -> Columns:
        return {name: x.value for name, x in self.at(**state, errors=False).items()}
