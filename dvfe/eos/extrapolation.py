"""Combines results at several N into a table for the limit of a large cell."""

import collections
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dvfe.config.eos import FiniteSize
from dvfe.eos import tables
from dvfe.eos.least_squares import Quality, linear_fit
from dvfe.errors import InputError
from dvfe.io import folders
from dvfe.io.console import Console
from dvfe.io.text_files import write_table
from dvfe.physics.statistics import Estimate
from dvfe.physics.system import mass_density
from dvfe.physics.thermodynamics import HEADLINE


class Extrapolation(NamedTuple):
    """value(N) = limit + slope/N."""

    limit: Estimate
    slope: Estimate
    quality: Quality


def extrapolate(
    sizes: np.ndarray, values: np.ndarray, errors: np.ndarray, weighted: bool
) -> Extrapolation:
    """Fits runs at two or more `sizes`, with weights 1/error² or with equal ones."""
    fit = linear_fit(np.transpose([np.ones(len(sizes)), 1 / sizes]), values, errors, weighted)
    limit, slope = map(Estimate, fit.coefficients.tolist(), fit.errors(np.eye(2)).tolist())
    return Extrapolation(limit, slope, fit.quality)


def extrapolate_sizes(plan: FiniteSize, console: Console) -> None:
    """Fits each observable at each state point that the inputs hold at two or more N."""
    if plan.output:
        folders.check_available(Path(plan.output), "extrapolation")
    states = _by_state(plan.inputs)
    names = [name for name in HEADLINE if all(name in r for rs in states.values() for r in rs)]
    usable = {state: rows for state, rows in states.items() if len({r["n"] for r in rows}) > 1}
    if not (usable and names):
        raise InputError(
            "no observable is there at two or more N for one rs and temperature: add a run at "
            "another --n."
        )
    for rs, kelvin in sorted(states.keys() - usable.keys()):
        console.warn(f"rs={rs:g}, {kelvin:g} K has one N only, and is left out.")
    limits = [_limit(rows, names, plan.weighted, console) for _, rows in sorted(usable.items())]
    if plan.output:
        with folders.claimed(Path(plan.output), "extrapolation") as folder:
            write_table(folder / tables.EOS, tables.as_columns(limits, list(limits[0])))
            console.say(f"Wrote {folder / tables.EOS}.")


def _by_state(inputs: str) -> dict[tuple[float, float], list[tables.Row]]:
    texts = [inputs] if Path(inputs).exists() else filter(None, map(str.strip, inputs.split(",")))
    states: dict[tuple[float, float], list[tables.Row]] = collections.defaultdict(list)
    for path in (Path(text).expanduser() for text in texts):
        for row in tables.read_rows(path, ("rs", "temperature_k", "n")):
            rows = states[round(row["rs"], 7), round(row["temperature_k"], 3)]
            if row in rows:
                raise InputError(f"{path} repeats a run, which would count twice: give it once.")
            rows.append(row)
    return states


def _limit(
    rows: list[tables.Row], names: list[str], weighted: bool, console: Console
) -> tables.Row:
    rs, kelvin, sizes = rows[0]["rs"], rows[0]["temperature_k"], np.array([r["n"] for r in rows])
    console.say(
        f"rs={rs:g}, {kelvin:g} K: {'weighted' if weighted else 'unweighted'} fit of limit + "
        f"slope/N to N = {', '.join(f'{n:.0f}' for n in sorted(sizes))}."
    )
    limit, details = {"rs": rs, "temperature_k": kelvin, "density_g_cm3": mass_density(rs)}, {}
    for name in names:
        values, errors = tables.as_columns(rows, (name, f"{name}_err")).values()
        fit = extrapolate(sizes, values, errors, weighted)
        console.say(f"  {name:<16}{fit.limit!s:>14}  slope {fit.slope!s:<12}  {fit.quality}")
        if fit.quality.poor:
            console.warn(f"{name} is not straight in 1/N, so its limit's error is too small.")
        limit[name], limit[f"{name}_err"] = fit.limit
        details[f"{name}_chi_squared"] = fit.quality.chi_squared
    return limit | details | {"freedom": fit.quality.freedom, "weighted": weighted}
