"""The adiabats of Jupiter and Saturn, beside those of two published tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline, RectBivariateSpline

from dvfe.substance.derivatives import ENTROPY, PRESSURE, TEMPERATURE
from dvfe.substance.lookup import EquationOfState, Quantity
from tools.validation.references import columns

PLANETS = {"Jupiter": (166.0, 4000.0), "Saturn": (135.0, 1300.0)}  # K at 1 bar; GPa at the centre
CD21, MH13 = "Chabrier and Debras", "Militzer and Hubbard"
HELIUM = {CD21: 0.275, MH13: 0.2451}
_SURFACE_GPA, _GAS_GPA, _ELECTRONS_PER_ATOM = 1e-4, 1e-3, 256 / 238
_LISTED_GPA = (10, 30, 100, 300, 1000, 4000)


class Adiabat(NamedTuple):
    """Another table's, at rising pressures, and dvfe's at the same ones and the same helium."""

    kelvin: np.ndarray
    own: dict[str, Quantity]

    @property
    def warmer(self) -> np.ndarray:
        """How far T lies above dvfe's, in percent."""
        return 100 * (self.kelvin / self.own[TEMPERATURE].value - 1)


def own_adiabat(eos: EquationOfState, planet: str, gpa: Any, source: str) -> dict[str, Quantity]:
    kelvin, helium = PLANETS[planet][0], HELIUM[source]
    return eos.isentrope(pressure=_SURFACE_GPA, temperature=kelvin, to=gpa, helium=helium)


def published(eos: EquationOfState, planet: str, folder: Path) -> dict[str, Adiabat]:
    """Neither table holds Saturn's surface, so both take over from dvfe's ideal gas.

    The first does so at 10 bar. The second has absolute entropies, and starts at 0.2 g/cm³.
    """
    found, centre = {}, PLANETS[planet][1]
    kelvin = own_adiabat(eos, planet, _GAS_GPA, CD21)[TEMPERATURE].value
    entropy = own_adiabat(eos, planet, _SURFACE_GPA, MH13)[ENTROPY].value / _ELECTRONS_PER_ATOM
    for source, (gpa, kelvins) in {
        CD21: _chabrier_debras(folder, kelvin),
        MH13: _militzer_hubbard(folder, entropy),
    }.items():
        inside = gpa < 1.3 * centre
        own = own_adiabat(eos, planet, gpa[inside], source)
        found[source] = Adiabat(kelvins[inside], own)
    return found


def adiabat_lines(eos: EquationOfState, folder: Path) -> Iterator[str]:
    """A Markdown table of dvfe's T, and of how much warmer the others are."""
    yield f"| P (GPa) | {' | '.join(f'{x:,}' for x in _LISTED_GPA)} |"
    yield "|---" * (len(_LISTED_GPA) + 1) + "|"
    for planet, (_, centre) in PLANETS.items():
        gpa = [x for x in _LISTED_GPA if x <= centre]
        own = zip(*own_adiabat(eos, planet, gpa, CD21)[TEMPERATURE], strict=True)
        yield f"| {planet}'s T (K) | {' | '.join(f'{x:,.0f} ± {e / x:.1%}' for x, e in own)} |"
        for source, path in published(eos, planet, folder).items():
            places = np.log(path.own[PRESSURE].value)
            listed = np.interp(np.log(gpa), places, path.warmer, np.nan, np.nan)
            yield f"| {source} | {' | '.join(f'{x:+.1f}%' if x == x else '' for x in listed)} |"


def adiabat_figure(eos: EquationOfState, folder: Path) -> Figure:
    figure = Figure((9, 3.6), layout="constrained")
    panels = figure.subplot_mosaic([["whole", name] for name in PLANETS])
    for (planet, (_, centre)), style in zip(PLANETS.items(), ("-", "--"), strict=True):
        gpa = np.geomspace(_SURFACE_GPA, centre, 200)
        kelvin, error = own_adiabat(eos, planet, gpa, CD21)[TEMPERATURE]
        panels["whole"].plot(gpa, kelvin, style, color="k", linewidth=1, label=planet)
        panels["whole"].fill_between(gpa, kelvin - error, kelvin + error, color="0.75")
        axes, share = panels[planet], 100 * error / kelvin
        axes.fill_between(gpa, -share, share, color="0.8", label="dvfe's error")
        for source, path in published(eos, planet, folder).items():
            axes.plot(path.own[PRESSURE].value, path.warmer, label=source)
        axes.set(xscale="log", xlim=(0.1, 5000), ylabel="T above dvfe's (%)")
        axes.text(0.02, 0.06, planet, transform=axes.transAxes)
    panels["whole"].set(xscale="log", yscale="log", ylabel="temperature T (K)")
    for name in ("whole", "Saturn"):
        panels[name].set_xlabel("pressure P (GPa)")
    own, others = (panels[name].get_legend_handles_labels() for name in ("whole", "Jupiter"))
    panels["whole"].legend(own[0] + others[0], own[1] + others[1])
    return figure


def _chabrier_debras(folder: Path, kelvin: float) -> np.ndarray:
    """P and T `[2, S]`, through that temperature at 10 bar. Its columns are logarithms."""
    table = columns(folder / "cd21_y0275_window.txt")
    temperatures, pressures = np.unique(table[0]), np.unique(table[1])
    entropy = table[4].reshape(len(temperatures), -1)
    start = RectBivariateSpline(temperatures, pressures, entropy)
    wanted, path = start(np.log10(kelvin), np.log10(_GAS_GPA)).item(), []
    for i in np.flatnonzero(pressures >= np.log10(_GAS_GPA)):
        path.append([pressures[i], _last_crossing(temperatures, entropy[:, i], wanted)])
    return 10 ** np.transpose(path)


def _militzer_hubbard(folder: Path, entropy: float) -> np.ndarray:
    """P and T `[2, S]`, at that entropy in k_B per electron."""
    _, densities, kelvin, _, gpa, _, entropies = columns(folder / "mh13_hhe_fit.txt")
    path = []
    for density in np.unique(densities[densities > 0.2]):
        own = densities == density
        at = _last_crossing(kelvin[own], entropies[own], entropy)
        path.append([np.interp(at, kelvin[own], gpa[own]), at])
    return np.transpose(path)


def _last_crossing(places: np.ndarray, values: np.ndarray, wanted: float) -> float:
    """The cold corners of both tables hold nonsense."""
    return float(CubicSpline(places, values).solve(wanted, extrapolate=False).max())
