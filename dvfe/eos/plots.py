"""Figures of an equation-of-state table."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from dvfe.eos.surface import Table
from dvfe.eos.tables import BULK
from dvfe.io.figures import AXIS_LABELS

_LABELS = AXIS_LABELS | {"density_g_cm3": "density ρ (g/cm³)", "temperature_k": "temperature T (K)"}


def pressure_figure(table: Table) -> Figure:
    """P(ρ), with a line for each temperature."""
    return _lines(table, "density_g_cm3", "pressure_gpa", "temperature_k", "{:g} K")


def entropy_figure(table: Table) -> Figure:
    """s(T), with a line for each density."""
    return _lines(table, "temperature_k", "entropy_kb", "rs", "rs = {:g}")


def isentrope_figure(isentropes: Mapping[str, Table], table: Table) -> Figure:
    """T(P) with its error band for each label, over the table's own points."""
    figure = Figure((5.2, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(table["pressure_gpa"], table["temperature_k"], "k.", label="the table")
    for label, curve in isentropes.items():
        x, y, error = (curve[k] for k in ("pressure_gpa", "temperature_k", "temperature_k_err"))
        axes.plot(x, y, label=label)
        axes.fill_between(x, y - error, y + error, alpha=0.3, linewidth=0)
    axes.set(xlabel=_LABELS["pressure_gpa"], ylabel=_LABELS["temperature_k"])
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _lines(table: Table, x: str, y: str, family: str, label: str) -> Figure:
    figure = Figure((5.2, 3.8), layout="constrained")
    axes = figure.subplots()
    order, name = np.argsort(table[x]), y
    if has_bulk := np.isfinite(table[BULK + name]).all():
        y = BULK + name
    axes.set_title("bulk, with sampling errors" if has_bulk else "the simulated cell")
    for member in np.unique(table[family]):
        rows = order[table[family][order] == member]
        places, values, errors = (table[column][rows] for column in (x, y, f"{y}_err"))
        axes.errorbar(
            places, values, errors, fmt="o-", markersize=3, capsize=2, label=label.format(member)
        )
    axes.set(xlabel=_LABELS[x], ylabel=_LABELS[name])
    axes.legend(frameon=False)
    return figure
