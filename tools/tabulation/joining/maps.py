"""Maps of the errors, and of how far dvfe's own points fix the answer."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from dvfe.substance.scan_fit.points import Points
from dvfe.substance.species import MASS_RATIOS
from dvfe.substance.spline_file import Splines
from tools.tabulation.joining.mesh import ENTROPY, PRESSURE, is_fluid, quantities, thermal_energy

_SIDE = 180
_PANELS = {
    "error of P (%)": (0.03, 0.1, 0.3, 1, 2, 3, 5, 10, 20),
    "error of s ($k_B$/atom)": (0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1),
    "ab_initio": tuple(np.linspace(0, 1, 11)),
}


def error_maps(found: Mapping[str, Splines], tables: Sequence[Points]) -> Figure:
    """At fixed ρ and T, with the points as dots and the solid in grey."""
    figure = Figure((12, 6.4), layout="constrained")
    panels = figure.subplots(2, len(_PANELS), sharex=True, sharey=True)
    density, kelvin = np.geomspace(1e-6, 1e3, _SIDE), np.geomspace(100, 1e6, _SIDE)
    for row, species in zip(panels, ("hydrogen", "helium"), strict=True):
        ratio = MASS_RATIOS[species]
        states = np.log(np.stack(np.meshgrid(density / ratio, kelvin), axis=-1).reshape(-1, 2))
        fields = _fields(species, found[species], states).reshape(-1, _SIDE, _SIDE)
        for axes, field, (title, levels) in zip(row, fields, _PANELS.items(), strict=True):
            norm = BoundaryNorm(levels, 256, extend="both" if levels[0] else "neither")
            shades = axes.pcolormesh(density, kelvin, field, norm=norm, cmap=colormaps["YlGnBu"])
            figure.colorbar(shades, ticks=levels, format="%g")
            for points in tables:
                if (points.isotope == "helium") == (species == "helium"):
                    x, y = np.exp(points.states.T)
                    axes.plot(x * ratio, y, ".", color="crimson", markersize=1.5)
            axes.set(xscale="log", yscale="log", title=f"{species}: {title}", facecolor="0.8")
    figure.supxlabel("density ρ (g/cm³)")
    figure.supylabel("temperature T (K)")
    return figure


def _fields(species: str, splines: Splines, states: np.ndarray) -> np.ndarray:
    """Those of `_PANELS`, `[3, S]`; NaN in the solid."""
    values = quantities(splines.free_energy.derivatives(states).T)
    squares = [
        sum(np.sum(group.derivatives(chunk, 3) ** 2, axis=-1) for group in splines.modes)
        for chunk in np.array_split(states, _SIDE)
    ]
    errors = np.sqrt(np.concatenate(squares)).T  # of f, f_x and f_y
    fields = [
        100 * errors[PRESSURE] / values[PRESSURE],
        errors[ENTROPY] / thermal_energy(states),
        splines.ab_initio.derivatives(states, 1)[:, 0],
    ]
    return np.where(is_fluid(species, states, values), fields, np.nan)
