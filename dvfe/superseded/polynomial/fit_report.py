"""Fits a table, and writes the smooth table, the isentropes and the consistency report."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dvfe.config.eos import EosFit
from dvfe.config.flagfiles import number_list
from dvfe.errors import InputError
from dvfe.io import figures, folders, state_tables
from dvfe.io.console import Console
from dvfe.io.csv_files import table_bytes
from dvfe.io.state_tables import Table
from dvfe.physics.statistics import Estimate
from dvfe.physics.thermodynamics import HEADLINE
from dvfe.superseded.polynomial import plots
from dvfe.superseded.polynomial.derived_tables import (
    DERIVATIVES,
    consistency,
    isentrope,
    smooth_table,
)
from dvfe.superseded.polynomial.surface import Surface

_FITTED = ("free_energy_ry", *DERIVATIVES)
_COLUMNS = ("rs", "temperature_k", *_FITTED, *(f"{name}_err" for name in _FITTED))
_FORMAT_VERSION = 1
_SIGMAS = 3


class _Fit(NamedTuple):
    """One table's fit, and all that is drawn from it."""

    table: Table
    surface: Surface
    checks: Table
    curves: dict[str, Table]
    lines: list[str]
    warnings: list[str]


def fit_equation_of_state(plan: EosFit, console: Console) -> None:
    """Fits the cell's columns, and apart from them the bulk's, which get no further correction.

    Everything is computed before anything is written, so a failure leaves the folder alone.
    """
    output, starts = Path(plan.output), _starts(plan)
    folders.check_available(output, "fit")
    rows, warnings = _read(Path(plan.table))
    isotope = state_tables.isotope_of(rows, plan.table)
    cell = _fit(state_tables.as_columns(rows, _COLUMNS), plan.degree, isotope, "P virial (GPa)")
    cell = _with_isentropes(cell, starts)
    document, smooth = _document(cell.surface), dict(smooth_table(cell.surface))
    lines, warnings, bulk = cell.lines, warnings + cell.warnings, None
    if (table := _bulk_table(rows, warnings)) is not None:
        bulk = _fit(table, plan.degree, isotope, "P (GPa)")
        for start in starts:
            try:
                bulk = _with_isentropes(bulk, [start])
            except InputError as error:
                warnings.append(f"the bulk has no such isentrope: {error}")
        document["bulk"] = _document(bulk.surface)
        smooth |= _bulk_columns(bulk)
        lines = ["The simulated cell.", *lines, "", f"Bulk {isotope}.", *bulk.lines]
        warnings += [f"in the bulk, {warning}" for warning in bulk.warnings]
    text = "\n".join([*lines, *(f"warning: {warning}" for warning in warnings), ""])
    files = {
        "fit.json": (json.dumps(document, indent=2) + "\n").encode(),
        "smooth.csv": table_bytes(smooth),
        "report.txt": text.encode(),
        **_files(cell, ""),
        **_files(bulk, state_tables.BULK),
    }
    with folders.claimed(output, "fit"):
        folders.publish(output, files, console.say)
    console.say("\n".join(lines))
    for warning in warnings:
        console.warn(warning)
    console.say(f"Wrote the fit, its tables and this report to {output}.")


def _fit(table: Table, degree: int, isotope: str, pressure: str) -> _Fit:
    surface = Surface(table, _FITTED, degree, isotope)
    checks, of_f_alone = consistency(table, degree, isotope)
    lines = [
        f"Fit of f, s and P with {len(surface.powers)} terms: {surface.fit.quality}.",
        f"Fit of f alone with {len(of_f_alone.powers)} terms: {of_f_alone.fit.quality}.",
        "",
        *_consistency_lines(checks, pressure),
    ]
    return _Fit(table, surface, checks, {}, lines, _warnings(surface, of_f_alone, checks))


def _with_isentropes(fit: _Fit, starts: Sequence[tuple[float, float]]) -> _Fit:
    curves = {f"through {p:g} GPa, {t:g} K": isentrope(fit.surface, p, t) for p, t in starts}
    lines = [_isentrope_line(label, curve) for label, curve in curves.items()]
    return fit._replace(curves=fit.curves | curves, lines=fit.lines + lines)


def _bulk_table(rows: Sequence[state_tables.Row], warnings: list[str]) -> Table | None:
    """The bulk's columns under the plain names, if every row has them."""
    columns = state_tables.as_columns(rows, state_tables.BULK_COLUMNS)
    table = {name.removeprefix(state_tables.BULK): x for name, x in columns.items()}
    whole = np.isfinite([table[name] for name in _COLUMNS[2:]]).all(axis=0)
    if whole.any() and not whole.all():
        warnings.append(
            f"{np.sum(~whole)} points have no bulk values, so only the cell is fitted: evaluate "
            "them again."
        )
    return table | state_tables.as_columns(rows, _COLUMNS[:2]) if whole.all() else None


def _bulk_columns(bulk: _Fit) -> Table:
    """The systematic errors are shared between points, so they are interpolated and not fitted."""
    smooth = dict(smooth_table(bulk.surface))
    for name in (f"{name}_sys" for name in HEADLINE):
        state = smooth["rs"], smooth["temperature_k"]
        smooth[name] = bulk.surface.interpolated(bulk.table[name], *state)
    return {
        name: smooth[name.removeprefix(state_tables.BULK)] for name in state_tables.BULK_COLUMNS
    }


def _files(fit: _Fit | None, prefix: str) -> dict[str, bytes | None]:
    files: dict[str, bytes | None] = dict.fromkeys(("isentropes.csv", "isentropes.png"))
    files["consistency.csv"] = table_bytes(fit.checks) if fit else None
    if fit and fit.curves:
        numbered = enumerate(fit.curves.values(), start=1)
        parts = [{"isentrope": np.full(len(curve["rs"]), i), **curve} for i, curve in numbered]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        files["isentropes.csv"] = table_bytes(joined)
        files["isentropes.png"] = figures.png(plots.isentrope_figure(fit.curves, fit.table))
    return {prefix + name: data for name, data in files.items()}


def _starts(plan: EosFit) -> list[tuple[float, float]]:
    pressures, kelvins = (
        number_list(name, text) if text else []
        for name, text in (("pressure", plan.pressure), ("temperature", plan.temperature))
    )
    if len(pressures) != len(kelvins):
        raise InputError(
            f"--pressure has {len(pressures)} values and --temperature {len(kelvins)}: give one "
            "of each for every isentrope."
        )
    return list(zip(pressures, kelvins, strict=True))


def _read(path: Path) -> tuple[list[state_tables.Row], list[str]]:
    """The table's distinct rows, and warnings."""
    rows, warnings = state_tables.read_rows(path, _COLUMNS), []
    if len({row.get("n") for row in rows}) > 1:
        raise InputError(f"{path} mixes several N: fit one of them, or extrapolate them first.")
    distinct = list({tuple(row[name] for name in _COLUMNS): row for row in rows}.values())
    if len(distinct) < len(rows):
        warnings.append(f"{path} repeats {len(rows) - len(distinct)} rows: each counts once.")
    warnings += state_tables.twist_warnings(rows, path)
    return distinct, warnings + state_tables.electron_warnings(rows, path)


def _consistency_lines(checks: Table, pressure: str) -> list[str]:
    heads = (pressure, "-df/dv (GPa)", "sigmas", "s (kB)", "-df/dT (kB)", "sigmas")
    lines = [["rs", "T (K)", *heads]]
    for row in (dict(zip(checks, x, strict=True)) for x in zip(*checks.values(), strict=True)):
        cells = [f"{row['rs']:g}", f"{row['temperature_k']:g}"]
        for name in DERIVATIVES:
            cells += [str(Estimate(row[k], row[f"{k}_err"])) for k in (name, f"{name}_from_f")]
            cells.append(f"{row[f'{name}_sigmas']:+.1f}")
        lines.append(cells)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.rjust, line, widths)) for line in lines] + [""]


def _isentrope_line(label: str, curve: Table) -> str:
    kelvins = map(Estimate, curve["temperature_k"], curve["temperature_k_err"])
    states = [f"{t} K at {p:.4g} GPa" for t, p in zip(kelvins, curve["pressure_gpa"], strict=True)]
    return (
        f"The isentrope {label} has s = {curve['entropy_kb'][0]:.3f} kB.\n"
        f"It runs from {states[0]} to {states[-1]}, where the table ends."
    )


def _warnings(surface: Surface, of_f_alone: Surface, checks: Table) -> list[str]:
    warnings = []
    if of_f_alone.fit.quality.poor:
        warnings.append(
            "f is not smooth within its errors: raise --degree, or train the points further."
        )
    elif surface.fit.quality.poor:
        warnings.append(
            "one surface does not hold f, s and P within their errors, so the fit's errors are "
            "too small: train the points further, or raise --degree."
        )
    if not {(2, 0), (0, 2)} <= set(of_f_alone.powers):
        warnings.append(
            "the fit of f alone is straight along an axis, so its derivatives are rough: the "
            "check needs three densities, three temperatures and --degree=2 or more."
        )
    for name in DERIVATIVES:
        if count := int(np.sum(np.abs(checks[f"{name}_sigmas"]) > _SIGMAS)):
            warnings.append(
                f"{name} is over {_SIGMAS} errors from the derivative of f at {count} points. "
                "They agree only at the variational minimum: train further."
            )
    return warnings


def _document(surface: Surface) -> dict[str, Any]:
    return {
        "format_version": _FORMAT_VERSION,
        "inverse_rs_range": surface.limits[0].tolist(),
        "temperature_k_range": surface.limits[1].tolist(),
        "powers": surface.powers,
        "coefficients_ry": surface.fit.coefficients.tolist(),
        "covariance_ry2": surface.fit.covariance.tolist(),
        **surface.fit.quality._asdict(),
    }
