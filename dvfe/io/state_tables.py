"""Tables of state points, read from CSV files or from evaluations."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from dvfe import migrations
from dvfe.errors import InputError
from dvfe.io.csv_files import Cell, read_cells
from dvfe.io.results import RESULTS, RESULTS_VERSION
from dvfe.io.text_files import read_lines
from dvfe.physics.composition import Composition
from dvfe.physics.system import mass_density, rs_at_density
from dvfe.physics.thermodynamics import COVARIANCES, FREE_ENERGY_AND_SLOPES, HEADLINE

EOS = "eos.csv"
BULK = "bulk_"
_MASS_NUMBERS = {"hydrogen": 1, "deuterium": 2}
OBSERVABLE_COLUMNS = tuple(column for name in HEADLINE for column in (name, f"{name}_err"))
BULK_COLUMNS = tuple(f"{BULK}{name}{end}" for name in HEADLINE for end in ("", "_err", "_sys"))
COVARIANCE_COLUMNS = tuple(f"{BULK}cov_{name}" for name in COVARIANCES)
QUANTUM_COLUMNS = tuple(f"quantum_{name}" for name in FREE_ENERGY_AND_SLOPES)
BASE_COLUMNS = tuple(f"base_{name}" for name in OBSERVABLE_COLUMNS)
EOS_COLUMNS = (
    *("rs", "temperature_k", "density_g_cm3"),
    *OBSERVABLE_COLUMNS,
    *("n", "twists", "step", "warnings"),
    *BULK_COLUMNS,
    *("mass_number", "failed_checks", "molecular_fraction"),
    *COVARIANCE_COLUMNS,
    *QUANTUM_COLUMNS,
    *("large_cell", "thermal", "n_helium", "survey"),
    *BASE_COLUMNS,
)
_OPTIONAL = (*BULK_COLUMNS, *EOS_COLUMNS[EOS_COLUMNS.index("failed_checks") :])
_POSITIVE = ("rs", "temperature_k", "n", *(x for x in EOS_COLUMNS if x.endswith("_err")))

Table: TypeAlias = Mapping[str, np.ndarray]  # columns, named as in eos.csv
Row: TypeAlias = dict[str, float]  # it lacks the columns that its state has no value in


def as_columns(rows: Sequence[Row], names: Sequence[str]) -> dict[str, np.ndarray]:
    return {name: np.array([row.get(name, math.nan) for row in rows], float) for name in names}


def isotope_of(rows: Sequence[Row], source: object) -> str:
    """The one isotope of all rows. A table that does not say is of hydrogen."""
    numbers = {row.get("mass_number", 1) for row in rows}
    for isotope, number in _MASS_NUMBERS.items():
        if numbers == {number}:
            return isotope
    raise InputError(f"{source} must have one mass_number, 1 or 2: keep each isotope apart.")


def twist_warnings(rows: Sequence[Row], source: object) -> list[str]:
    if len(meshes := sorted({row["twists"] for row in rows if "twists" in row})) < 2:
        return []
    return [
        f"{source} mixes the twist meshes {', '.join(f'{x:g}' for x in meshes)}, whose shell "
        "effects differ: evaluate all with one --twists."
    ]


def electron_warnings(rows: Sequence[Row], source: object) -> list[str]:
    """For a fit of the cell's values. A row that does not say has ground-state electrons."""
    if len({row.get("thermal", 0) for row in rows}) < 2:
        return []
    return [
        f"{source} mixes ground-state and thermal electrons, whose cells differ by the electrons' "
        "heat: trust only the bulk values, or train all with one --electrons."
    ]


def read_rows(path: Path, required: Sequence[str], allow_helium: bool = False) -> list[Row]:
    """The state points of a CSV file, a scan, or an evaluation's folder or results.

    Rows with helium are refused, unless `allow_helium`.
    """
    if path.is_dir():
        path = path / (RESULTS if (path / RESULTS).exists() else EOS)
    if path.suffix.lower() == ".json":
        rows = [evaluation_row(path)]
    else:
        rows = [_row(cells, required) for cells in read_cells(path, EOS_COLUMNS)]
    for row in rows:
        if row.get("n_helium") and not allow_helium:
            raise InputError(
                f"{path} has states with helium, but this fit takes one pure fluid: read the bulk "
                "values from the columns, or give a scan of pure helium to the command eos."
            )
        is_pure = row.get("n_helium", 0) in (0, row.get("n"))
        if "rs" not in row and row.get("density_g_cm3", 0) > 0 and is_pure:
            element = "helium" if row.get("n_helium") else isotope_of([row], path)
            row["rs"] = rs_at_density(row["density_g_cm3"], element)
        errors = [f"{x}_err" for name in HEADLINE for x in (name, BULK + name) if x in row]
        if missing := [name for name in dict.fromkeys([*required, *errors]) if name not in row]:
            raise InputError(f"{path} has no {', '.join(missing)}: add them, named as in {EOS}.")
    return rows


def evaluation_row(path: Path) -> Row:
    """The row that a `results.json` gives. One from before the bulk values has none of those."""
    try:
        document = json.loads("\n".join(read_lines(path, "evaluation")))
        if document["format_version"] > RESULTS_VERSION:
            raise InputError(f"{path} was written by a newer dvfe: upgrade it.")
        document = migrations.results(document)
        system = document["system"]
        if system["fixed_protons"]:
            raise InputError(f"{path} has fixed protons, so no temperature: use a liquid's run.")
        isotope = system.get("isotope", "hydrogen")
        helium = system.get("n_helium", 0)
        atoms = Composition.of(hydrogen=system["n"] - helium, helium=helium)
        row = {
            "rs": system["rs"],
            "temperature_k": system["temperature"],
            "density_g_cm3": mass_density(system["rs"], atoms.with_isotope(isotope)),
            "n": system["n"],
            "n_helium": helium,
            "twists": system["twists"],
            "step": document["settings"]["step"],
            "warnings": len(document["warnings"]),
            "mass_number": _MASS_NUMBERS[isotope],
            "thermal": system.get("electrons") == "thermal",
        }
        for name in HEADLINE:
            row[name], row[f"{name}_err"] = document[name]["value"], document[name]["error"]
        for name, budget in document.get("bulk", {}).items():
            ends = {"": "value", "_err": "error", "_sys": "systematic"}
            row |= {f"{BULK}{name}{end}": budget[key] for end, key in ends.items()}
        row |= {f"{BULK}cov_{name}": x for name, x in document.get("covariance", {}).items()}
        if quantum := document.get("corrections", {}).get("nuclear_quantum"):
            row |= {f"quantum_{name}": quantum[name]["value"] for name in FREE_ENERGY_AND_SLOPES}
        if (survey := document.get("model", {}).get("survey")) and document["base_fluid"]:
            row["survey"] = int(survey[:8], 16)
            for name, x in document["base_fluid"].items():
                row[f"base_{name}"], row[f"base_{name}_err"] = x["value"], x["error"]
        sampling = document.get("sampling", {})
        row |= {x: sampling[x] for x in ("failed_checks", "large_cell") if x in sampling}
        if "molecular_fraction" in document:
            row["molecular_fraction"] = document["molecular_fraction"]["value"]
        return {name: float(value) for name, value in row.items()}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is not a whole dvfe evaluation ({error!r}): evaluate the model again."
        ) from error


def _row(cells: Mapping[str, Cell], required: Sequence[str]) -> Row:
    """`nan` stands for no value, as does an empty cell among the bulk's columns."""
    row = {}
    for name, (text, number, origin) in cells.items():
        if name not in required and (text.lower() == "nan" or (not text and name in _OPTIONAL)):
            continue
        if name == "temperature_k" and re.fullmatch(r"\d{1,3}[.,]\d{3}", text):
            raise InputError(
                f"{origin}: {name} is {text!r}, which is ambiguous: write whole kelvin."
            )
        if not math.isfinite(number) or (name in _POSITIVE and number <= 0):
            kind = "positive" if name in _POSITIVE else "finite"
            raise InputError(f"{origin}: {name} is {text[:40]!r}: write a {kind} number.")
        row[name] = number
    return row
