"""Fits a table, and writes the smooth table, the isentropes and the consistency report."""

import json
from pathlib import Path

import numpy as np

from dvfe.config.eos import EosFit
from dvfe.config.flagfiles import number_list
from dvfe.eos import plots, tables
from dvfe.eos.derived_tables import DERIVATIVES, consistency, isentrope, smooth_table
from dvfe.eos.surface import Surface, Table
from dvfe.errors import InputError
from dvfe.io import folders
from dvfe.io.console import Console
from dvfe.io.text_files import write_table
from dvfe.physics.statistics import Estimate

_FITTED = ("free_energy_ry", *DERIVATIVES)
_COLUMNS = ("rs", "temperature_k", *_FITTED, *(f"{name}_err" for name in _FITTED))
_FORMAT_VERSION = 1
_SIGMAS = 3


def fit_equation_of_state(plan: EosFit, console: Console) -> None:
    """Everything is computed before anything is written, so a refusal leaves the folder alone."""
    output, starts = Path(plan.output), _starts(plan)
    folders.check_available(output, "fit")
    table = _read(Path(plan.table))
    surface = Surface(table, _FITTED, plan.degree)
    checks, of_f_alone = consistency(table, plan.degree)
    curves = {f"through {p:g} GPa, {t:g} K": isentrope(surface, p, t) for p, t in starts}
    lines = [
        f"Fit of f, s and P with {len(surface.powers)} terms: {surface.fit.quality}.",
        f"Fit of f alone with {len(of_f_alone.powers)} terms: {of_f_alone.fit.quality}.",
        "",
        *_consistency_lines(checks),
        *(_isentrope_line(label, curve) for label, curve in curves.items()),
    ]
    warnings = _warnings(surface, of_f_alone, checks)
    with folders.claimed(output, "fit"):
        folders.write_atomically(output / "fit.json", _document(surface).encode())
        write_table(output / "smooth.csv", smooth_table(surface))
        write_table(output / "consistency.csv", checks)
        text = "\n".join([*lines, *(f"warning: {warning}" for warning in warnings), ""])
        folders.write_atomically(output / "report.txt", text.encode())
        _write_isentropes(output, curves, table)
    console.say("\n".join(lines))
    for warning in warnings:
        console.warn(warning)
    console.say(f"Wrote the fit, its tables and this report to {output}.")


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


def _read(path: Path) -> Table:
    rows = tables.read_rows(path, _COLUMNS)
    if len({row.get("n") for row in rows}) > 1:
        raise InputError(f"{path} mixes several N: fit one of them, or extrapolate them first.")
    return tables.as_columns(rows, _COLUMNS)


def _consistency_lines(checks: Table) -> list[str]:
    heads = ("P virial (GPa)", "-df/dv (GPa)", "sigmas", "s (kB)", "-df/dT (kB)", "sigmas")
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


def _document(surface: Surface) -> str:
    document = {
        "format_version": _FORMAT_VERSION,
        "inverse_rs_range": surface.limits[0].tolist(),
        "temperature_k_range": surface.limits[1].tolist(),
        "powers": surface.powers,
        "coefficients_ry": surface.fit.coefficients.tolist(),
        "covariance_ry2": surface.fit.covariance.tolist(),
        **surface.fit.quality._asdict(),
    }
    return json.dumps(document, indent=2) + "\n"


def _write_isentropes(output: Path, curves: dict[str, Table], table: Table) -> None:
    if not curves:
        (output / "isentropes.csv").unlink(missing_ok=True)
        (output / "isentropes.png").unlink(missing_ok=True)
        return
    parts = [{"isentrope": np.full(len(c["rs"]), i), **c} for i, c in enumerate(curves.values(), 1)]
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    write_table(output / "isentropes.csv", joined)
    folders.write_figure(output / "isentropes.png", plots.isentrope_figure(curves, table))
