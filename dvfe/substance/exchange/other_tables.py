"""Reads another method's table. No column or unit is assumed: its header or the user names each."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dvfe.errors import InputError
from dvfe.io.csv_files import Cell, Sheet, read_sheet
from dvfe.physics import units
from dvfe.substance.derivatives import DENSITY, ENERGY, ENTROPY, TEMPERATURE
from dvfe.substance.exchange.headings import Column, column
from dvfe.substance.exchange.material import Material
from dvfe.substance.substance import Columns

_ADVICE = (
    "name its columns in order with their units, as in --columns='T[K],rho[g/cc],-,P[GPa],E[Ry]', "
    "where - skips one."
)
_MISSING = ("", "nan", "na", "n/a", "#n/a", "-", "--", "null")


class OtherTable(NamedTuple):
    """`columns` are in dvfe's units, with NaN for no value. Its energy is from its own zero.

    `zero` is the usual one for its unit, in Ry per atom: the ground state for an energy per mass,
    and separate nuclei and electrons for one per atom. `notes` say what was read.
    """

    columns: Columns
    zero: float
    notes: list[str]


def read_other_table(path: Path, material: Material, named: Sequence[str] = ()) -> OtherTable:
    """`named` are the headings of the first columns, in place of the file's own."""
    sheet = read_sheet(path, _names_a_state)
    headings = _headings(path, sheet, named)
    used = _used("--columns" if named else str(path), headings)
    rows = sheet.cells(headings, used)
    columns, zero = {}, 0.0
    for index, (quantity, _, base) in used.items():
        size, per_mass = used[index].scale() or (math.nan, False)
        if per_mass:
            size /= material.joules_per_kilogram
            size /= units.RYDBERG_PER_KELVIN if quantity == ENTROPY else 1
            zero = material.ground_state_ry if quantity == ENERGY else zero
        numbers = np.array([_number(row[index], used[index]) for row in rows])
        with np.errstate(over="ignore"):
            columns[quantity] = size * (base**numbers if base else numbers)
    read = ", ".join(f"{index + 1} as {headings[index]}" for index in sorted(used))
    notes = [f"Read {len(rows)} rows from {next(iter(sheet.rows))} on, with the columns {read}."]
    if unused := [f"{i + 1} ({x[:40]})" for i, x in enumerate(headings) if x and i not in used]:
        notes.append(f"Columns not compared: {', '.join(unused)}.")
    return OtherTable(columns, zero, notes)


def _names_a_state(headings: Sequence[str]) -> bool:
    return {DENSITY, TEMPERATURE} <= {x.quantity for x in map(column, headings) if x}


def _headings(path: Path, sheet: Sheet, named: Sequence[str]) -> list[str]:
    """One for each column. Those that are `named` must not take one quantity for another."""
    origin, first = next(iter(sheet.rows.items()))
    if not named:
        if not sheet.header:
            raise InputError(f"{path} has no header that names T and rho: {_ADVICE}")
        if any(first[len(sheet.header) :]) or any(sheet.header[len(first) :]):
            raise InputError(
                f"{origin} has {len(first)} cells, but the header has {len(sheet.header)} names: "
                f"mend that, or {_ADVICE}"
            )
        return sheet.header
    if len(sheet.header) == len(first):
        for index, pair in enumerate(zip(named, sheet.header, strict=False)):
            ours, theirs = map(column, pair)
            if ours and theirs and ours.quantity != theirs.quantity:
                raise InputError(
                    f"--columns takes column {index + 1} for {pair[0]}, but {path} heads it "
                    f"{pair[1][:40]}: {_ADVICE}"
                )
    return [*named, *("-" if text else "" for text in first[len(named) :])]


def _used(source: str, headings: Sequence[str]) -> dict[int, Column]:
    """The columns to compare, by their index, each with a known unit."""
    found = {i: x for i, heading in enumerate(headings) if (x := column(heading))}
    used: dict[int, Column] = {}
    for quantity in dict.fromkeys(x.quantity for x in found.values()):
        rivals = {i: x for i, x in found.items() if x.quantity == quantity}
        clear = {i: x for i, x in rivals.items() if x.scale()}
        names = " and ".join(headings[i][:40] for i in clear or rivals)
        if len(clear) > 1:
            raise InputError(f"{source} has both {names}. To keep one, {_ADVICE}")
        if not clear:
            raise InputError(f"{source}: the unit of {names} is not known, so {_ADVICE}")
        used |= clear
    if len(used) < 3 or not _names_a_state(headings):
        raise InputError(f"{source} must have T, rho and one of P, E and S: {_ADVICE}")
    return used


def _number(cell: Cell, of: Column) -> float:
    text, number, origin = cell
    if math.isnan(number) and text.lower() not in _MISSING:
        raise InputError(
            f"{origin}: {text[:40]!r} is not a number: write one, with a point for decimals and "
            "nothing between thousands, or NaN."
        )
    if (
        of.quantity == TEMPERATURE
        and re.fullmatch(r"\d{1,3},\d{3}|\d\d?\.\d{3}", text)
        and (of.base, of.scale()) == (0, (1, False))
    ):
        raise InputError(f"{origin}: the temperature {text} is ambiguous: write whole kelvin.")
    return number
