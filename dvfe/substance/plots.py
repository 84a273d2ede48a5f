"""Figures of the table, and of paths through it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from dvfe.io.figures import AXIS_LABELS
from dvfe.substance.derivatives import DENSITY, ENTROPY, PRESSURE, TEMPERATURE
from dvfe.substance.exchange.comparison import DIFFERENCES
from dvfe.substance.lookup import Answer, Quantity
from dvfe.substance.states.refusals import material
from dvfe.substance.substance import Columns, Substance

_NODES = 301
_LEVELS = (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 17, 20, 25, 30, 40, 50)  # k_B
_LABELS = AXIS_LABELS | {
    DENSITY: "density ρ (g/cm³)",
    TEMPERATURE: "temperature T (K)",
    "adiabatic_gradient": "∂ln T/∂ln P at fixed s",
    "compression": "compression ρ/ρ₀",
    "shock_speed_km_s": "shock speed (km/s)",
}


def table_figure(
    substance: Substance, isentropes: Sequence[Answer], points: np.ndarray | None
) -> Figure:
    """The entropy over P and T, the states of dvfe's own `points`, and isentropes with errors."""
    figure, size = (
        Figure((6.4, 3.6), layout="constrained"),
        _NODES if substance.free_energy.stable else 61,
    )
    axes, grid = figure.subplots(), substance.region.grid(size, size)
    values = {k: x.reshape(size, -1) for k, x in substance.values(grid.reshape(-1, 2)).items()}
    hidden = ~substance.region.covers(grid) | substance.is_solid(values, substance.helium)
    entropy = np.ma.masked_where(hidden, values[ENTROPY])
    shades = axes.contourf(values[PRESSURE], values[TEMPERATURE], entropy, **_shading(entropy))
    figure.colorbar(shades, label=_LABELS[ENTROPY])
    if points is not None:
        marks = substance.values(points)
        axes.plot(marks[PRESSURE], marks[TEMPERATURE], "k.", markersize=2, clip_on=False)
    for curve in isentropes:
        x, y, middle = (
            curve[PRESSURE].value,
            curve[TEMPERATURE].value,
            len(curve[ENTROPY].value) // 2,
        )
        _band(axes, x, curve[TEMPERATURE])
        place, label = (x[middle], y[middle]), f"{curve[ENTROPY].value[middle]:.2f} $k_B$"
        axes.annotate(label, place, (-3, 7), textcoords="offset points", ha="right")
    axes.set(xlabel=_LABELS[PRESSURE], title=f"fluid {material(substance)}")
    axes.set_ylim(values[TEMPERATURE].min(), values[TEMPERATURE].max())
    _logarithmic(axes)
    return figure


def path_figure(title: str, asked: Answer, curve: Answer) -> Figure:
    """An isentrope or a Hugoniot against P, within one error. Dots mark the states `asked` for."""
    shock = "compression" in curve
    names = ("compression", "shock_speed_km_s") if shock else (DENSITY, "adiabatic_gradient")
    figure = Figure((11, 3.4), layout="constrained")
    figure.suptitle(f"The {title}, within one error")
    for axes, name in zip(figure.subplots(1, 3), (TEMPERATURE, *names), strict=True):
        _band(axes, curve[PRESSURE].value, curve[name])
        axes.plot(asked[PRESSURE].value, asked[name].value, "k.")
        scale = "linear" if name in ("compression", "adiabatic_gradient") else "log"
        axes.set(xscale="log", yscale=scale, xlabel=_LABELS[PRESSURE], ylabel=_LABELS[name])
    return figure


def _shading(entropy: np.ndarray) -> dict[str, Any]:
    """Steps that are finer at low entropy, where planets lie, if the range is wide."""
    if entropy.max() < _LEVELS[-4]:
        return dict(levels=24, cmap="YlGnBu_r")
    norm = BoundaryNorm(_LEVELS, 200, extend="both")
    return dict(levels=_LEVELS, norm=norm, cmap="YlGnBu", extend="both")


def _band(axes: Axes, x: np.ndarray, y: Quantity) -> None:
    axes.plot(x, y.value, color="crimson")
    axes.fill_between(x, y.value - y.error, y.value + y.error, color="crimson", alpha=0.25, lw=0)


def difference_figure(columns: Columns) -> Figure:
    names = [name for name in DIFFERENCES if name in columns]
    figure = Figure((4.4 * len(names), 3.6), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        x, size = columns[name], np.clip(12_000 / len(columns[name]), 6, 80)
        colours = dict(cmap="coolwarm", vmin=-np.nanmax(np.abs(x)), vmax=np.nanmax(np.abs(x)))
        figure.colorbar(axes.scatter(columns[DENSITY], columns[TEMPERATURE], size, x, **colours))
        axes.set(xlabel=_LABELS[DENSITY], title=f"dvfe less the other: {DIFFERENCES[name][0]}")
        _logarithmic(axes)
    return figure


def _logarithmic(axes: Axes) -> None:
    axes.set(xscale="log", yscale="log", ylabel=_LABELS[TEMPERATURE])
    for axis, steps in ((axes.xaxis, (1, 2, 5)), (axes.yaxis, (1, 2, 3, 5, 7))):
        low, high = axis.get_view_interval()
        if high > 300 * low:
            continue
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(ScalarFormatter())
        axis.set_minor_formatter(NullFormatter())
