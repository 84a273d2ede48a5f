"""Tables of state points, read from CSV files or from evaluations."""

import csv
import json
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dvfe.errors import InputError
from dvfe.io.text_files import read_lines
from dvfe.physics.system import mass_density
from dvfe.physics.thermodynamics import HEADLINE
from dvfe.storage.results import RESULTS, RESULTS_VERSION

EOS = "eos.csv"
OBSERVABLE_COLUMNS = tuple(column for name in HEADLINE for column in (name, f"{name}_err"))
EOS_COLUMNS = (
    *("rs", "temperature_k", "density_g_cm3"),
    *OBSERVABLE_COLUMNS,
    *("n", "twists", "step", "warnings"),
)
_POSITIVE = ("rs", "temperature_k", "n", *(f"{name}_err" for name in HEADLINE))
_NOT_DATA = re.compile(r"\s*(#(?![A-Z/0]+[A!?])|sep=)")  # #N/A and its kin are cells

Row = dict[str, float]


def as_columns(rows: Sequence[Row], names: Sequence[str]) -> dict[str, np.ndarray]:
    return {name: np.array([row[name] for row in rows], float) for name in names}


def read_rows(path: Path, required: Sequence[str]) -> list[Row]:
    """The state points of a CSV file, a scan's folder, or an evaluation's folder or results."""
    if path.is_dir():
        path = path / (RESULTS if (path / RESULTS).exists() else EOS)
    rows = [evaluation_row(path)] if path.suffix.lower() == ".json" else _csv_rows(path)
    wanted = [*required, *(f"{name}_err" for name in HEADLINE if name in rows[0])]
    if missing := [name for name in wanted if name not in rows[0]]:
        raise InputError(f"{path} has no {', '.join(missing)}: add them, named as in {EOS}.")
    return rows


def evaluation_row(path: Path) -> Row:
    """The row of `EOS_COLUMNS` that a `results.json` gives."""
    try:
        document = json.loads("\n".join(read_lines(path, "evaluation")))
        if document["format_version"] > RESULTS_VERSION:
            raise InputError(f"{path} was written by a newer dvfe: upgrade it.")
        system = document["system"]
        if system["fixed_protons"]:
            raise InputError(f"{path} has fixed protons, so no temperature: use a liquid's run.")
        row = {
            "rs": system["rs"],
            "temperature_k": system["temperature"],
            "density_g_cm3": mass_density(system["rs"]),
            "n": system["n"],
            "twists": system["twists"],
            "step": document["settings"]["step"],
            "warnings": len(document["warnings"]),
        }
        for name in HEADLINE:
            row[name], row[f"{name}_err"] = document[name]["value"], document[name]["error"]
        return {name: float(value) for name, value in row.items()}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is not a whole dvfe evaluation ({error!r}): evaluate the model again."
        ) from error


def _csv_rows(path: Path) -> list[Row]:
    """Commas, semicolons or tabs separate the cells. With the last two, 1,5 is 1.5."""
    lines = [
        (number, line)
        for number, line in enumerate(read_lines(path, "table"), start=1)
        if line.strip(' \t,;"') and not _NOT_DATA.match(line)
    ]
    if len(lines) < 2:
        raise InputError(f"the table {path} has no rows: it needs a header and a line per point.")
    delimiter = max(",;\t", key=lines[0][1].count)

    def cells(number: int, line: str) -> list[str]:
        try:
            row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number} is not CSV ({error}): check it.") from error
        return [cell.strip() for cell in row]

    header, rows = [name.lower() for name in cells(*lines[0])], []
    if repeated := [name for name in EOS_COLUMNS if header.count(name) > 1]:
        raise InputError(f"{path} has the column {repeated[0]} twice: remove one.")
    for number, line in lines[1:]:
        texts, origin = cells(number, line), f"{path}, line {number}"
        if any(texts[len(header) :]) or any(header[len(texts) :]):
            raise InputError(
                f"{origin} has {len(texts)} cells for {len(header)} columns: give one number for "
                "each, with a point for decimals."
            )
        named = zip(header, texts, strict=False)
        rows.append({k: _number(x, k, delimiter, origin) for k, x in named if k in EOS_COLUMNS})
    return rows


def _number(text: str, name: str, delimiter: str, origin: str) -> float:
    plain = text.replace("\N{MINUS SIGN}", "-")
    if name == "temperature_k" and re.fullmatch(r"\d{1,3}[.,]\d{3}", plain):
        raise InputError(f"{origin}: {name} is {text!r}, which is ambiguous: write whole kelvin.")
    try:
        value = float(plain if delimiter == "," else plain.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or (name in _POSITIVE and value <= 0):
        kind = "positive" if name in _POSITIVE else "finite"
        raise InputError(f"{origin}: {name} is {text[:40]!r}: write a {kind} number.")
    return value
