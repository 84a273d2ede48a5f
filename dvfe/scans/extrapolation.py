"""Combines results at several N into a table for the limit of a large cell."""

import collections
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dvfe.config.eos import FiniteSize
from dvfe.errors import InputError
from dvfe.io import folders, state_tables
from dvfe.io.console import Console
from dvfe.io.csv_files import table_bytes
from dvfe.physics.statistics import Budget, Estimate
from dvfe.physics.system import mass_density
from dvfe.physics.thermodynamics import HEADLINE
from dvfe.scans.least_squares import Quality, linear_fit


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
    """Fits each observable at each state point that the inputs hold it at two or more N."""
    if plan.output:
        folders.check_available(Path(plan.output), "extrapolation")
    states = _by_state(plan.inputs)
    isotope = state_tables.isotope_of(
        [row for rows in states.values() for row in rows], plan.inputs
    )
    usable = {state: rows for state, rows in states.items() if _observables(rows)}
    if not usable:
        raise InputError(
            "no observable is there at two or more N for one rs and temperature: add a run at "
            "another --n."
        )
    for rs, kelvin in sorted(states.keys() - usable.keys()):
        console.warn(f"rs={rs:g}, {kelvin:g} K has one N only, and is left out.")
    limits = [_limit(rows, isotope, plan.weighted, console) for _, rows in sorted(usable.items())]
    if plan.output:
        names = list(dict.fromkeys(name for limit in limits for name in limit))
        with folders.claimed(Path(plan.output), "extrapolation") as folder:
            table = table_bytes(state_tables.as_columns(limits, names))
            folders.publish(folder, {state_tables.EOS: table}, console.say)
            console.say(f"Wrote {folder / state_tables.EOS}.")


def _observables(rows: Sequence[state_tables.Row]) -> list[str]:
    return [name for name in HEADLINE if len({row["n"] for row in rows if name in row}) > 1]


def _by_state(inputs: str) -> dict[tuple[float, float], list[state_tables.Row]]:
    texts = [inputs] if Path(inputs).exists() else filter(None, map(str.strip, inputs.split(",")))
    states: dict[tuple[float, float], list[state_tables.Row]] = collections.defaultdict(list)
    for path in (Path(text).expanduser() for text in texts):
        for row in state_tables.read_rows(path, ("rs", "temperature_k", "n")):
            rows = states[round(row["rs"], 7), round(row["temperature_k"], 3)]
            if row in rows:
                raise InputError(f"{path} repeats a run, which would count twice: give it once.")
            rows.append(row)
    return states


def _limit(
    rows: list[state_tables.Row], isotope: str, weighted: bool, console: Console
) -> state_tables.Row:
    rs, kelvin, sizes = rows[0]["rs"], rows[0]["temperature_k"], sorted(r["n"] for r in rows)
    state = f"rs={rs:g}, {kelvin:g} K"
    console.say(
        f"{state}: {'weighted' if weighted else 'unweighted'} fit of limit + slope/N to "
        f"N = {', '.join(f'{n:.0f}' for n in sizes)}."
    )
    for warnings in (state_tables.twist_warnings, state_tables.electron_warnings):
        for warning in warnings(rows, state):
            console.warn(warning)
    limit = {"rs": rs, "temperature_k": kelvin, "density_g_cm3": mass_density(rs, isotope)}
    details: state_tables.Row = {}
    for name in _observables(rows):
        having = [row for row in rows if name in row]
        n, values, errors = state_tables.as_columns(having, ("n", name, f"{name}_err")).values()
        fit = extrapolate(n, values, errors, weighted)
        console.say(f"  {name:<16}{fit.limit!s:>14}  slope {fit.slope!s:<12}  {fit.quality}")
        if fit.quality.poor:
            console.warn(f"{name} is not straight in 1/N, so its limit's error is too small.")
        if len(having) < len(rows):
            console.warn(f"only {len(having)} of the {len(rows)} runs at {state} have {name}.")
        limit[name], limit[f"{name}_err"] = fit.limit
        details[f"{name}_chi_squared"] = fit.quality.chi_squared
    details |= {"freedom": len(rows) - 2, "weighted": weighted}
    return limit | details | _bulk(rows, console) | {"mass_number": rows[0].get("mass_number", 1)}


def _bulk(rows: Sequence[state_tables.Row], console: Console) -> state_tables.Row:
    """Bulk values are corrected for size already, so they are averaged and not extrapolated.

    The weights are 1/(error² + systematic²). The runs share their systematic errors, so those are
    averaged too.
    """
    combined: state_tables.Row = {}
    for name in (state_tables.BULK + name for name in HEADLINE):
        columns = name, f"{name}_err", f"{name}_sys"
        if having := [row for row in rows if set(columns) <= row.keys()]:
            values, errors, systematics = state_tables.as_columns(having, columns).values()
            weights = 1 / (errors**2 + systematics**2)
            weights /= weights.sum()
            mean = Budget(weights @ values, math.hypot(*weights * errors), weights @ systematics)
            console.say(
                f"  {name:<21}{mean!s:>17}  mean of {len(having)}, spread {np.ptp(values):.2g}"
            )
            combined |= dict(zip(columns, mean, strict=True))
    return combined
