"""Which rows of a scan's table a fit takes, and what its user should be told about them."""

import collections
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dvfe.errors import InputError
from dvfe.io import state_tables
from dvfe.io.state_tables import BULK, Row
from dvfe.physics.thermodynamics import FREE_ENERGY_AND_SLOPES

_STATE = ("rs", "temperature_k")
_BULK_VALUES = [BULK + name for name in FREE_ENERGY_AND_SLOPES]


class NoFitError(InputError):
    """A table that is sound, but whose `rows` fix no free energy."""

    def __init__(self, message: str, rows: Sequence[Row]) -> None:
        super().__init__(message)
        self.rows = rows


class Selection(NamedTuple):
    """The rows to fit, which are of one pure fluid and span an area of ρ and T.

    Attributes:
        isotope: hydrogen, deuterium or helium.
        left_out: rs and T of the rows that failed their own checks.
        cautions: what a user of the fit should be told.
    """

    isotope: str
    rows: list[Row]
    left_out: tuple[tuple[float, float], ...]
    cautions: tuple[str, ...]


def selected(path: Path, cell: bool) -> Selection:
    """The distinct rows that have the bulk's f, s and P or, with `cell`, the simulated cell's."""
    _refuse_stored_fit(path)
    names = FREE_ENERGY_AND_SLOPES if cell else _BULK_VALUES
    table = state_tables.read_rows(path, (*_STATE, *names) if cell else _STATE, allow_helium=True)
    isotope = _pure_fluid(table, path)
    having = [row for row in table if row.keys() >= set(names)]
    if not having:
        raise NoFitError(
            f"{path} has no point with {', '.join(names)}: evaluate its points again, or fit the "
            "values of the simulated cell with the command eos and --cell.",
            table,
        )
    distinct = {tuple(row[name] for name in names): row for row in having}.values()
    rows = [row for row in distinct if not row.get("failed_checks")]
    failed = [(row["rs"], row["temperature_k"]) for row in distinct if row.get("failed_checks")]
    states = np.log([[row[name] for name in _STATE] for row in rows])
    if len(rows) < 3 or np.linalg.matrix_rank(states - states[0], 1e-6) < 2:
        raise NoFitError(
            f"the {len(rows)} points of {path} that {'' if cell else 'have bulk values and '}pass "
            "their checks lie on one line: scan at least two densities at two temperatures.",
            table,
        )
    cautions = state_tables.twist_warnings(rows, path)
    cautions += _cell_cautions(rows, path) if cell else _bulk_cautions(rows, path)
    cautions += _repeated_states(rows, path)
    if lacking := len(table) - len(having):
        cautions.append(
            f"{lacking} points of {path} lack bulk values, and are left out: evaluate them again."
        )
    return Selection(isotope, rows, tuple(failed), tuple(cautions))


def _refuse_stored_fit(path: Path) -> None:
    """A folder with a `fit.json` holds a polynomial, whose values are in its `smooth.csv`."""
    folder = path.parent if path.name in ("fit.json", "smooth.csv") else path
    if (folder / "fit.json").is_file():
        raise NoFitError(
            f"{folder} holds a polynomial fit, whose rows are not independent points: for lookups, "
            "give the scan that it was fitted to.",
            state_tables.read_rows(folder / "smooth.csv", _STATE),
        )


def _pure_fluid(rows: Sequence[Row], path: Path) -> str:
    if not any(row.get("n_helium") for row in rows):
        return state_tables.isotope_of(rows, path)
    if all(row.get("n_helium") == row.get("n") for row in rows):
        return "helium"
    raise NoFitError(
        f"{path} mixes hydrogen and helium, but this fit takes one pure fluid: read the values "
        "from its rows, or use the default table.",
        rows,
    )


def _sizes(rows: Sequence[Row]) -> list[str]:
    return [f"{n:g}" for n in sorted({row["n"] for row in rows if "n" in row})]


def _cell_cautions(rows: Sequence[Row], path: Path) -> list[str]:
    if len(sizes := _sizes(rows)) > 1:
        raise InputError(
            f"{path} mixes cells of N={', '.join(sizes)}: keep one N, or extrapolate first."
        )
    return [
        f"these are the values of the simulated cell of {path}, and not the bulk's. They lack all "
        "corrections, and their errors have no systematic part.",
        *state_tables.electron_warnings(rows, path),
    ]


def _bulk_cautions(rows: Sequence[Row], path: Path) -> list[str]:
    found = []
    if lacking := sum(any(f"{name}_sys" not in row for name in _BULK_VALUES) for row in rows):
        found.append(
            f"{lacking} of the {len(rows)} points of {path} have no systematic errors, which are "
            "usually the larger part, so the errors here are too small: restore the _sys columns."
        )
    if len(sizes := _sizes(rows)) > 1:
        found.append(
            f"{path} mixes N={', '.join(sizes)}. What their size corrections miss differs, and the "
            "fit takes that for a slope: keep one N, or extrapolate first."
        )
    return found


def _repeated_states(rows: Sequence[Row], path: Path) -> list[str]:
    """The same weights evaluated twice share their training noise, which the fit would average."""
    runs = collections.Counter(
        (f"{row['rs']:.6g}", row["temperature_k"], row.get("n")) for row in rows
    )
    if not (repeated := [state for state, count in runs.items() if count > 1]):
        return []
    rs, kelvin, _ = repeated[0]
    return [
        f"{path} has several results at {len(repeated)} of its states, such as rs={rs} and "
        f"{kelvin:g} K. They count as independent: keep one unless they were trained apart."
    ]
