"""The two kinds of table, each of which gives a `Substance` for an isotope and some helium."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import numpy as np

from dvfe.errors import InputError
from dvfe.substance.excess import Excess
from dvfe.substance.free_energy import FreeEnergy
from dvfe.substance.saha import Reactions, reactions
from dvfe.substance.spline_file import SPECIES, read_splines
from dvfe.substance.states.coexistence import Gap
from dvfe.substance.states.inversion import Inversion
from dvfe.substance.states.mixture import Components, Mixture
from dvfe.substance.states.pure import PureFluid
from dvfe.substance.states.stability import stable_draws
from dvfe.substance.substance import Substance

PRETRAINED = Path(__file__).parents[2] / "pretrained"
SHIPPED = {
    "pretrained:table1": PRETRAINED / "table",
    "pretrained:table2": PRETRAINED / "table2" / "free_energy.npz",
}
SHIPPED_POINTS = {name: PRETRAINED / "table2" / f"{name}.csv" for name in ("hydrogen", "helium")}
DEFAULT = "pretrained:table2"
SMOOTHNESS = "smoothness.json"
_BANDS = 16  # mixtures in one band of helium share their first guesses


class Table(Protocol):
    """`isotope` is its default, and `cautions` are what its user should be told.

    `helium` is the least mass fraction that it serves. `cell` is whether its values are those of a
    simulated cell, and not the bulk's.
    """

    isotope: str
    helium: float
    cell: bool
    cautions: tuple[str, ...]

    def substance(self, isotope: str, helium: float) -> Substance:
        """It serves every fraction in the same `band`."""

    def gap(self, isotope: str) -> Gap | None:
        """Where its mixtures separate; None if they never do."""

    def drawn(self, seed: np.random.SeedSequence) -> "Table": ...


def band(helium: np.ndarray) -> np.ndarray:
    """The pure fluids have one each."""
    return np.floor(helium * _BANDS) - (helium == 0)


def opened(table: str | os.PathLike[str] | None, cell: bool = False) -> Table:
    name = DEFAULT if table is None else table
    if isinstance(name, str) and name.startswith("pretrained:") and not os.path.exists(name):
        if name not in SHIPPED:
            raise InputError(f"the table {name} is not known: choose {' or '.join(SHIPPED)}.")
        path, shipped = SHIPPED[name], True
    else:
        path, shipped = Path(name), False
    if path.suffix == ".npz" and not path.is_dir():
        if cell:
            raise InputError(f"{name} has only the bulk's values: give --cell a scan as --table.")
        species, excess = read_splines(path)
        excess = excess and excess.beyond_the_gas()
        return WideTable({name: PureFluid(name, x) for name, x in species.items()}, excess)
    return ScanTable(path, has_smoothness=shipped and not cell, cell=cell)


class WideTable:
    """Splines of hydrogen, deuterium and helium. A draw takes first guesses from its `guide`.

    `gas` gives an isotope's reactions in the ideal gas, which must be those of the splines.
    """

    isotope, helium, cell = "hydrogen", 0.0, False
    cautions: tuple[str, ...] = ()

    def __init__(
        self,
        fluids: dict[str, PureFluid],
        excess: Excess | None,
        guide: "WideTable | None" = None,
        gas: Callable[[str], Reactions] = reactions,
    ) -> None:
        self._fluids, self._excess, self._guide, self._gas = fluids, excess, guide, gas
        self._components: dict[str, Components] = guide._components if guide else {}
        self._substances: dict[tuple[str, int], Substance] = {}
        self._gaps: dict[str, Gap] = {}

    def substance(self, isotope: str, helium: float) -> Substance:
        key = isotope, int(helium * _BANDS) - (helium == 0)
        if key not in self._substances:
            free_energy = self._free_energy(*key)
            guide = self._guide.substance(isotope, helium).inversion if self._guide else None
            self._substances[key] = Substance(free_energy, Inversion(free_energy, guide), helium)
        known = self._substances[key]
        if known.helium != helium:
            known = self._substances[key] = Substance(known.free_energy, known.inversion, helium)
        return known

    def gap(self, isotope: str) -> Gap | None:
        """A draw takes its guide's."""
        if self._guide:
            return self._guide.gap(isotope)
        if self._excess and isotope not in self._gaps:
            self._gaps[isotope] = Gap(self._free_energy(isotope, _BANDS // 2), self._excess)
        return self._gaps.get(isotope)

    def drawn(self, seed: np.random.SeedSequence) -> "WideTable":
        """The isotopes of hydrogen move together."""
        light, heavy, mixed = seed.spawn(3)
        hydrogen, deuterium, helium = (self._fluids[name] for name in SPECIES)
        drawn = stable_draws([hydrogen, deuterium], light) + stable_draws([helium], heavy)
        fluids = dict(zip(SPECIES, drawn, strict=True))
        excess = self._excess and self._excess.drawn(np.random.default_rng(mixed))
        return WideTable(fluids, excess, self._guide or self, self._gas)

    def _free_energy(self, isotope: str, number: int) -> FreeEnergy:
        light, heavy = self._fluids[isotope], self._fluids["helium"]
        if not 0 <= number < _BANDS:
            return light if number < 0 else heavy
        mean = (self._guide or self)._fluids
        components = Components(mean[isotope], mean["helium"], self._gas(isotope))
        guide = self._components.setdefault(isotope, components)
        return Mixture(light, heavy, guide, (number / _BANDS, (number + 1) / _BANDS), self._excess)


class ScanTable:
    """A fit to the values of a scan's folder or `eos.csv`. It alone needs SciPy."""

    def __init__(self, path: Path, has_smoothness: bool, cell: bool) -> None:
        from dvfe.substance.scan_fit.basis import Smoothness
        from dvfe.substance.scan_fit.fit import cross_validated
        from dvfe.substance.scan_fit.pooling import pooled_points

        self._points, self.cell = pooled_points(path, cell), cell
        self._substances: dict[str, Substance] = {}
        self.helium, self.cautions = float(self._points.isotope == "helium"), self._points.cautions
        self.isotope = "hydrogen" if self.helium else self._points.isotope
        if has_smoothness:
            self._smoothness = Smoothness(**json.loads((path / SMOOTHNESS).read_bytes()))
        else:
            self._smoothness = cross_validated(self._points)

    def substance(self, isotope: str, helium: float) -> Substance:
        from dvfe.substance.scan_fit.fit import Fit
        from dvfe.substance.scan_fit.fitted_scan import FittedScan

        if helium != self.helium:
            raise InputError(
                "this scan is of pure helium: ask for helium=1."
                if self.helium
                else "this scan's table has no helium: use the default table for mixtures."
            )
        species = "helium" if helium else isotope
        if species not in self._substances:
            fit = Fit(self._points.of_isotope(species), self._smoothness)
            self._substances[species] = Substance(FittedScan(fit), helium=helium)
        return self._substances[species]

    def gap(self, isotope: str) -> None:
        return None

    def drawn(self, seed: np.random.SeedSequence) -> Table:
        raise InputError(
            "a scan's table has no draws, since its systematic errors are sizes at each state and "
            "not functions: use the default table."
        )
