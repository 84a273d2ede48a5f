"""Answers the flags of `bin/eos`: states, paths, a comparison, or the report."""

import dataclasses
import functools
import json
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dvfe.config.eos import EosQuery
from dvfe.errors import InputError
from dvfe.io import folders, state_tables
from dvfe.io.console import Console
from dvfe.io.csv_files import table_bytes
from dvfe.physics.statistics import Estimate
from dvfe.physics.system import mass_density
from dvfe.physics.thermodynamics import HEADLINE
from dvfe.substance.derivatives import DENSITY, ENTROPY, PRESSURE, TEMPERATURE
from dvfe.substance.exchange import comparison
from dvfe.substance.exchange.material import Material
from dvfe.substance.lookup import Answer, EquationOfState, Quantity, open_table
from dvfe.substance.scan_fit.selection import NoFitError
from dvfe.substance.species import MASS_RATIOS
from dvfe.substance.states import refusals
from dvfe.substance.states.tables import SHIPPED_POINTS, SMOOTHNESS
from dvfe.substance.substance import DESCRIPTIONS, Substance

_CURVE_POINTS, _PRINTED_POINTS = 61, 11
_SPACING = 0.035  # of an isentrope's points, in ln ρ
_NAMES = {"isentrope": "isentrope", "hugoniot": "Hugoniot"}
_HEADINGS = {
    PRESSURE: "GPa",
    DENSITY: "g/cm³",
    TEMPERATURE: "K",
    ENTROPY: "kB/atom",
    "compression": "ρ/ρ₀",
    "shock_speed_km_s": "shock km/s",
    "particle_speed_km_s": "particle km/s",
    "ab_initio": "ab initio",
}


def answer(query: EosQuery, console: Console) -> None:
    try:
        _answer(query, console)
    except NoFitError as error:
        if not query.only_reports():
            raise
        console.say(_rows_text(error.rows))
        console.warn(str(error))


def _answer(query: EosQuery, console: Console) -> None:
    """Everything is computed before anything is written, so a failure leaves the folder alone."""
    if query.output:
        folders.check_available(Path(query.output), "table")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        eos = open_table(query.table or None, query.cell)
        query = dataclasses.replace(query, helium=query.helium or str(eos.least_helium))
        texts, entropies, files = _lookups(eos, query)
        compared = _comparison(eos, query)
        texts += [comparison.difference_maps(compared)] if compared else []
        console.say("\n\n".join(texts) or _report(eos, query))
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        console.warn(text)
    if query.output:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            files |= _files(eos, query, entropies, compared)
        with folders.claimed(Path(query.output), "table") as folder:
            folders.publish(folder, files, console.say)
        console.say(f"Wrote the tables, the figures and the fit's report to {query.output}.")


def _lookups(
    eos: EquationOfState, query: EosQuery
) -> tuple[list[str], list[float], dict[str, bytes | None]]:
    """What to print, the entropies of the states, and the files of a path."""
    given: dict[str, Any] = query.numbers()
    isotope, helium = eos.isotope_named(query.isotope), query.fractions()
    if "rs" in given:
        given["density"] = _densities(isotope, given.pop("rs"), np.array(helium))
    options: dict[str, Any] = dict(isotope=isotope, helium=helium, outside=query.outside)
    files = dict[str, bytes | None].fromkeys(
        f"{name}.{kind}" for name in _NAMES for kind in ("csv", "png")
    )
    if path := query.path():
        to, follow = given.pop(path), getattr(eos, path)
        found = follow(**given, to=to, **options)
        texts, entropies = [_path_text(f"The {_NAMES[path]}:", found)], found[ENTROPY].value[:1]
        reached = found[PRESSURE].value[np.isfinite(found[PRESSURE].value)]
        if query.output:
            if not len(reached):
                raise InputError(f"the {_NAMES[path]} has no state in the table: nothing to write.")
            first = (given.get("pressure") or eos.at(**given, **options)[PRESSURE].value)[0]
            ends = [*reached, max(first, min(reached) / 100) if path == "hugoniot" else first]
            fine = np.geomspace(min(ends), max(ends), 3 * _CURVE_POINTS)
            curve = follow(**given, to=fine, **options | {"outside": "nan"})
            files |= _path_files(path, found, curve, eos.substance(isotope, helium[0]))
    elif set(given) - {"entropy"}:
        found = eos.at(**given, **options)
        texts, entropies = [_states_text(found, eos.cell)], found[ENTROPY].value
    else:
        entropies = list(dict.fromkeys(given.get("entropy", [])))
        texts = [_isentrope_text(_isentrope(eos, query, entropy)) for entropy in entropies]
    return texts, [x for x in dict.fromkeys(entropies) if np.isfinite(x)], files


def _densities(isotope: str, rs: Sequence[float], helium: np.ndarray) -> np.ndarray:
    """rs is per electron."""
    electrons = (1 - helium) / MASS_RATIOS[isotope] + 2 * helium / MASS_RATIOS["helium"]
    return mass_density(np.array(rs)) / electrons


def _comparison(eos: EquationOfState, query: EosQuery) -> comparison.Differences | None:
    if not query.compare:
        return None
    material, path = _material(eos, query), Path(query.compare)
    return comparison.differences(material, path, query.zero(), query.headings())


def _material(eos: EquationOfState, query: EosQuery) -> Material:
    return Material(eos, query.isotope, query.fractions()[0])


def _substance(eos: EquationOfState, query: EosQuery) -> Substance:
    return eos.substance(query.isotope, query.fractions()[0])


def _isentrope(eos: EquationOfState, query: EosQuery, entropy: float) -> Answer:
    """Across the table, by rising density. The errors are at the given P and s."""
    substance = _substance(eos, query)
    shared: dict[str, Any] = dict(entropy=entropy, isotope=query.isotope, helium=substance.helium)
    low, high = refusals.limits(substance)[DENSITY]
    densities = np.geomspace(low, high, max(_CURVE_POINTS, round(np.log(high / low) / _SPACING)))
    pressures = eos.at(density=densities, outside="nan", errors=False, **shared)[PRESSURE].value
    if np.isnan(pressures).all():
        raise InputError(
            f"no isentrope has {entropy:g} k_B. The table covers {refusals.span(substance)}."
        )
    return eos.at(pressure=pressures[np.isfinite(pressures)], outside="nan", **shared)


def _states_text(found: Answer, cell: bool) -> str:
    rows = [[f"{name:<20}", *map(str, map(Estimate, *pair))] for name, pair in found.items()]
    errors = "statistical alone" if cell else "statistical and systematic together"
    return f"Per atom. The errors are {errors}.\n" + _aligned(rows)


def _rows_text(rows: Sequence[state_tables.Row]) -> str:
    """A scan's own values: those of the cell, and apart from them those of the bulk."""
    counts = "n", "n_helium", "mass_number", "failed_checks"
    states = ["rs", TEMPERATURE, *(name for name in counts if any(row.get(name) for row in rows))]
    titles = {
        "": "The simulated cell, per atom, with statistical errors:",
        state_tables.BULK: "The bulk, per atom, with statistical and systematic errors together:",
    }
    texts = []
    for prefix, title in titles.items():
        names = [prefix + name for name in HEADLINE if any(prefix + name in row for row in rows)]
        lines = [
            [*(f"{row.get(x, math.nan):g}" for x in states), *(_entry(row, x) for x in names)]
            for row in rows
        ]
        if names:
            texts.append(f"{title}\n{_aligned([[*states, *names], *lines])}")
    return "\n\n".join(texts)


def _entry(row: state_tables.Row, name: str) -> str:
    if name not in row:
        return "nan"
    return str(Estimate(row[name], math.hypot(row[f"{name}_err"], row.get(f"{name}_sys", 0))))


def _isentrope_text(curve: Answer) -> str:
    some = np.unique(np.linspace(0, len(curve[ENTROPY].value) - 1, _PRINTED_POINTS).astype(int))
    shown = {k: Quantity(*(x[some] for x in curve[k])) for k in (DENSITY, PRESSURE, TEMPERATURE)}
    for name in (DENSITY, PRESSURE):
        shown[name] = Quantity([float(f"{x:.4g}") for x in shown[name].value], 0 * some)
    return _path_text(f"The isentrope of {curve[ENTROPY].value[0]:g} kB per atom:", shown)


def _path_text(title: str, found: Answer) -> str:
    columns = [
        [_HEADINGS[name], *map(str, map(Estimate, *found[name]))]
        for name in (_HEADINGS if ENTROPY in found else found)
        if name in found
    ]
    return f"{title}\n{_aligned(list(zip(*columns, strict=True)))}"


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(12, *map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return "\n".join("".join(map(str.rjust, row, widths)) for row in rows)


def _points(eos: EquationOfState, query: EosQuery) -> Substance:
    """The fit to dvfe's own points alone: the table's, if it is a scan."""
    if not (substance := _substance(eos, query)).free_energy.stable:
        return substance
    is_helium = substance.helium == 1
    points = _shipped_points("helium" if is_helium else "hydrogen")
    return points.substance(query.isotope or eos.isotope, float(is_helium))


@functools.cache
def _shipped_points(element: str) -> EquationOfState:
    return open_table(SHIPPED_POINTS[element])


def _report(eos: EquationOfState, query: EosQuery) -> str:
    from dvfe.substance.scan_fit.checks import fit_report  # SciPy is slow to load

    substance, of_points = _substance(eos, query), fit_report(_points(eos, query))
    if not substance.free_energy.stable:
        return of_points
    span = f"Fluid {refusals.material(substance)}: {refusals.span(substance)}."
    return "\n".join([span, "", "A fit to dvfe's own points alone checks them.", of_points])


def _path_files(name: str, found: Answer, curve: Answer, substance: Substance) -> dict[str, bytes]:
    from dvfe.io.figures import png
    from dvfe.substance import plots  # Matplotlib is slow to load, and a lookup needs none

    columns = {
        key + end: x
        for key, pair in found.items()
        for end, x in zip(("", "_err"), pair, strict=True)
        if not (end and key in DESCRIPTIONS)
    }
    figure = plots.path_figure(f"{_NAMES[name]} of {refusals.material(substance)}", found, curve)
    return {f"{name}.csv": table_bytes(columns), f"{name}.png": png(figure)}


def _files(
    eos: EquationOfState,
    query: EosQuery,
    entropies: Sequence[float],
    compared: comparison.Differences | None,
) -> dict[str, bytes | None]:
    from dvfe.io.figures import png
    from dvfe.substance import plots
    from dvfe.substance.exchange import exports
    from dvfe.substance.scan_fit.checks import fit_of, point_checks

    substance, points = _substance(eos, query), _points(eos, query)
    some = entropies or np.quantile(substance.nodes[1][ENTROPY], [0.2, 0.5, 0.8]).tolist()
    curves = [_isentrope(eos, query, entropy) for entropy in some]
    joined = {
        name: np.concatenate([curve[name].value for curve in curves])
        for name in (ENTROPY, DENSITY, PRESSURE, TEMPERATURE)
    }
    joined[f"{TEMPERATURE}_err"] = np.concatenate([curve[TEMPERATURE].error for curve in curves])
    marks = fit_of(points).points.states if substance.helium == points.helium else None
    return {
        **exports.files(_material(eos, query)),
        "isentropes.csv": table_bytes(joined),
        "table.png": png(plots.table_figure(substance, curves, marks)),
        "report.txt": (_report(eos, query) + "\n").encode(),
        "checks.csv": table_bytes(point_checks(points)),
        SMOOTHNESS: (json.dumps(fit_of(points).smoothness._asdict(), indent=2) + "\n").encode(),
        "differences.csv": table_bytes(compared.columns) if compared else None,
        "differences.png": png(plots.difference_figure(compared.columns)) if compared else None,
    }
