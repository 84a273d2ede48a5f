"""The differences from another table, at its own states."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dvfe.errors import InputError
from dvfe.substance.derivatives import DENSITY, ENERGY, ENTROPY, PRESSURE, TEMPERATURE
from dvfe.substance.exchange.material import Material
from dvfe.substance.exchange.other_tables import read_other_table
from dvfe.substance.substance import Columns

# Each difference's column, its label, and the format in which it is printed.
DIFFERENCES = {
    "pressure_percent": ("P (%)", "+.1f"),
    ENERGY: ("e (Ry/atom)", "+.4f"),
    ENTROPY: ("s (kB/atom)", "+.2f"),
}
_CELLS = 6


class Differences(NamedTuple):
    """Ours less theirs, each with our error, and NaN where they have no value.

    `notes` say how their table was read.
    """

    columns: Columns
    notes: list[str]


def differences(
    material: Material, path: Path, zero: float | None = None, headings: Sequence[str] = ()
) -> Differences:
    """At the same ρ and T.

    Args:
        zero: that of their energy, in dvfe's Ry per atom.
        headings: those of their first columns, in place of the file's own.
    """
    theirs, usual_zero, notes = read_other_table(path, material, headings)
    zero = usual_zero if zero is None else zero
    ours = material.at(density=theirs[DENSITY], temperature=theirs[TEMPERATURE])
    if not np.isfinite(ours[PRESSURE].value).any():
        raise InputError(f"{path} has no state inside the table, which covers {material.span}.")
    columns, kept = {}, np.zeros(len(theirs[DENSITY]), bool)
    for name in filter(theirs.__contains__, (PRESSURE, ENERGY, ENTROPY)):
        values = theirs[name] + zero * (name == ENERGY)
        label, unit = ("pressure_percent", values / 100) if name == PRESSURE else (name, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            pair = np.array([(ours[name].value - values) / unit, ours[name].error / np.abs(unit)])
        if (finite := np.isfinite(pair[0])).any():
            columns[label], columns[f"{label}_err"] = np.where(finite, pair, np.nan)
            kept |= finite
    if not columns:
        raise InputError(f"{path} has no pressure, energy or entropy at a state inside the table.")
    notes += [f"dvfe less the other table, at {kept.sum()} of its {len(kept)} states."]
    if ENERGY in columns:
        notes += [f"Its zero of energy is taken as {zero:.6f} Ry per atom; see --compare_zero."]
    columns = {name: theirs[name] for name in (DENSITY, TEMPERATURE)} | columns
    return Differences({name: x[kept] for name, x in columns.items()}, notes)


def difference_maps(found: Differences) -> str:
    """For each property, a summary and its means on a coarse grid."""
    lines = list(found.notes)
    for name, (label, style) in DIFFERENCES.items():
        if name not in found.columns:
            continue
        given = np.isfinite(found.columns[name])
        columns = {key: x[given] for key, x in found.columns.items()}
        x, (density, kelvin) = columns[name], (columns[key] for key in (DENSITY, TEMPERATURE))
        (across, densities), (down, kelvins) = _bins(density), _bins(kelvin)
        worst, covered = np.argmax(np.abs(x)), np.abs(x) < 2 * columns[f"{name}_err"]
        lines += [
            f"\n{label}: mean {np.mean(x):{style}}, and at most {x[worst]:{style}}, at "
            f"{density[worst]:.3g} g/cm³ and {kelvin[worst]:.0f} K. "
            f"{np.mean(covered):.0%} of the states are within two of dvfe's errors.",
            f"Apart from that mean offset, the shapes differ by {np.std(x):{style[1:]}} rms, and "
            f"at most {np.abs(x - np.mean(x)).max():{style[1:]}}. "
            f"The median difference is {np.median(x):{style}}.",
            f"{'K  |  g/cm³':>11}" + "".join(f"{mean:10.3g}" for mean in densities.values()),
        ]
        for row, mean in kelvins.items():
            cells = (x[(down == row) & (across == column)] for column in densities)
            texts = (f"{np.mean(cell):{style}}" if len(cell) else "" for cell in cells)
            lines.append(f"{mean:<11.0f}" + "".join(f"{text:>10}" for text in texts))
    return "\n".join(lines)


def _bins(values: np.ndarray) -> tuple[np.ndarray, dict[int, float]]:
    """Each value's bin, even in the logarithm, and the mean of each bin that is not empty."""
    labels = np.digitize(values, np.geomspace(values.min(), values.max(), _CELLS + 1)[1:-1])
    return labels, {label: float(np.mean(values[labels == label])) for label in np.unique(labels)}
