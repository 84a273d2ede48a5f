"""Figures, drawn without a display."""

import io
import itertools
from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from dvfe.physics.statistics import Budget, Estimate

AXIS_LABELS = {
    "free_energy_ry": "free energy f (Ry/atom)",
    "energy_ry": "energy e (Ry/atom)",
    "entropy_kb": "entropy s ($k_B$/atom)",
    "pressure_gpa": "pressure P (GPa)",
}
_BOND_BOHR = 1.8

Curve = tuple[np.ndarray, np.ndarray]  # values and errors


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    return image.getvalue()


def pixels(figure: Figure) -> np.ndarray:
    """`[height, width, 4]` bytes."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def pair_correlation_figure(radii: np.ndarray, curves: Mapping[str, Curve]) -> Figure:
    figure = Figure((3.4 * len(curves), 3.2), layout="constrained")
    for index, (name, (values, errors)) in enumerate(curves.items(), start=1):
        axes = figure.add_subplot(1, len(curves), index)
        axes.axhline(1, color="0.7", linewidth=0.8)
        axes.plot(radii, values)
        axes.fill_between(radii, values - errors, values + errors, alpha=0.3, linewidth=0)
        axes.set(xlabel="r (bohr)", ylabel=f"$g_{{{name[2:]}}}(r)$", xlim=(0, None), ylim=(0, None))
    return figure


def structure_factor_figure(k: np.ndarray, curve: Curve) -> Figure:
    figure = Figure((4.8, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.axhline(1, color="0.7", linewidth=0.8)
    axes.errorbar(k, *curve, fmt="o", markersize=3)
    axes.set(xlabel="k (1/bohr)", ylabel="$S_{pp}(k)$", xlim=(0, None), ylim=(0, None))
    return figure


def training_figure(
    history: Mapping[str, np.ndarray],
    frozen: Mapping[str, Estimate],
    literature: Mapping[str, Mapping[str, float]],
) -> Figure:
    """Each observable against the step, with the frozen model's value and published lines."""
    names = [name for name in AXIS_LABELS if name in frozen]
    columns = min(2, len(names))
    figure = Figure((9, 1.2 + 2.8 * len(names) / columns), layout="constrained")
    steps = history["step"]
    window = np.ones(max(1, len(steps) // 40))
    for index, name in enumerate(names):
        axes = figure.add_subplot(len(names) // columns, columns, index + 1)
        values = history[name]
        axes.plot(steps, values, color="C0", alpha=0.25, linewidth=0.6, label="each step")
        smooth = (np.convolve(x, window / len(window), "valid") for x in (steps, values))
        axes.plot(*smooth, color="C0", label="running mean")
        axes.errorbar(steps[-1], *frozen[name], fmt="o", color="k", label="frozen model", zorder=5)
        shown = [*np.nanpercentile(values[len(values) // 20 :], (1, 99)), frozen[name].value]
        for color, (source, published) in enumerate(literature.items(), start=1):
            if name in published:
                axes.axhline(published[name], color=f"C{color}", linestyle="--", label=source)
                shown.append(published[name])
        margin = 0.15 * np.ptp(shown) + 1e-9
        axes.set(xlabel="step", ylabel=AXIS_LABELS[name])
        axes.set_ylim(min(shown) - margin, max(shown) + margin)
    handles: dict[str, Artist] = {}
    for axes in figure.axes:
        handles |= {label: h for h, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def bulk_figure(
    bulk: Mapping[str, Budget], literature: Mapping[str, Mapping[str, float]]
) -> Figure:
    """Each bulk value, with its sampling and its total error, above the published ones."""
    figure = Figure((2.4 + 2.2 * len(bulk), 1.6 + 0.35 * len(literature)), layout="constrained")
    panels = figure.subplots(1, len(bulk), sharey=True, squeeze=False)[0]
    for axes, (name, (value, error, systematic)) in zip(panels, bulk.items(), strict=True):
        axes.errorbar(value, 0, xerr=np.hypot(error, systematic), color="k", linewidth=0.8)
        axes.errorbar(value, 0, xerr=error, fmt="o", color="k", linewidth=3)
        for row, published in enumerate(literature.values(), start=1):
            axes.plot(published.get(name, np.nan), row, "s", color=f"C{row}")
        axes.set_xlabel(AXIS_LABELS[name])
        axes.locator_params(axis="x", nbins=3)
    panels[0].set_yticks(range(len(literature) + 1), ["dvfe, bulk", *literature])
    panels[0].set_ylim(len(literature) + 0.5, -0.5)
    return figure


def snapshot_figure(nuclei: np.ndarray, electrons: np.ndarray, box: float, helium: int) -> Figure:
    """One configuration `[N, 3]`, with its `helium` last. If dilute, close protons are joined."""
    protons, alphas = np.split(nuclei, [len(nuclei) - helium])
    figure = Figure((5.4, 5.4), layout="constrained")
    axes = figure.add_subplot(projection="3d")
    corners = np.array(list(itertools.product((0, box), repeat=3)))
    for a, b in itertools.combinations(corners, 2):
        if np.count_nonzero(a - b) == 1:
            axes.plot(*np.transpose([a, b]), color="0.6", linewidth=0.8)
    if box**3 / len(electrons) > 5 * _BOND_BOHR**3:
        for a, b in itertools.combinations(protons, 2):
            if np.linalg.norm(a - b) < _BOND_BOHR:
                axes.plot(*np.transpose([a, b]), color="k")
    up, down = np.split(electrons, 2)
    for label, places, color in (("protons", protons, "k"), ("helium", alphas, "C2")):
        if len(places):
            axes.scatter(*places.T, color=color, s=60, label=label)
    axes.scatter(*up.T, color="C3", s=16, label="spin up")
    axes.scatter(*down.T, color="C0", s=16, label="spin down")
    axes.set(xlabel="x (bohr)", ylabel="y (bohr)", zlabel="z (bohr)")
    axes.set_box_aspect((1, 1, 1), zoom=0.88)
    axes.grid(False)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
