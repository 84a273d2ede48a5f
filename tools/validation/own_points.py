"""The table beside dvfe's own runs: its errors at its points, and its misses of those held out."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dvfe.io import state_tables
from dvfe.io.csv_files import read_cells
from dvfe.physics.composition import Composition
from dvfe.substance.derivatives import ENERGY, ENTROPY, PRESSURE
from dvfe.substance.lookup import EquationOfState, Quantity

HELD_OUT = Path(__file__).parents[2] / "docs" / "data" / "held_out.csv"
KEYS = ("free_energy_ry", ENERGY, ENTROPY, PRESSURE)
_HIGH_GPA, _METAL_GPA, _MOLECULAR, _METALLIC = 100, 200, 0.95, 0.2


class Runs(NamedTuple):
    """The columns of an `eos.csv`, and what the table has at its states."""

    columns: dict[str, np.ndarray]
    table: dict[str, Quantity]

    @classmethod
    def read(cls, eos: EquationOfState, path: Path) -> "Runs":
        names = state_tables.EOS_COLUMNS
        rows = [{k: x.number for k, x in row.items()} for row in read_cells(path, names)]
        columns = state_tables.as_columns(rows, names)
        found = []
        for row in rows:
            isotope, helium = state_tables.isotope_of([row], path), int(row.get("n_helium", 0))
            atoms = Composition.of(hydrogen=int(row["n"]) - helium, helium=helium)
            density, kelvin = row["density_g_cm3"], row["temperature_k"]
            share = atoms.with_isotope(isotope).helium_fraction
            found.append(eos.at(density=density, temperature=kelvin, isotope=isotope, helium=share))
        return cls(columns, {k: Quantity(*np.transpose([x[k] for x in found])) for k in found[0]})

    def misses(self, key: str) -> tuple[np.ndarray, np.ndarray]:
        """The table less each run: in the table's errors, and in those joined with all its own."""
        value, error = self.table[key]
        own, *errors = (self.columns[state_tables.BULK + key + x] for x in ("", "_err", "_sys"))
        return (value - own) / error, (value - own) / np.hypot(error, np.hypot(*errors))


def held_out_lines(runs: Runs) -> Iterator[str]:
    """A Markdown table."""
    yield "| atoms | g/cm³ | K | f | e | s | P |\n" + "|---" * 7 + "|"
    own, joined = np.array([runs.misses(key) for key in KEYS]).transpose(1, 2, 0)
    names = ("n", "n_helium", "mass_number", "density_g_cm3", "temperature_k")
    for n, helium, mass, density, kelvin, misses in zip(
        *(runs.columns[x] for x in names), own, strict=True
    ):
        counts = {"D" if mass == 2 else "H": n - helium, "He": helium}
        atoms = ", ".join(f"{count:g} {name}" for name, count in counts.items() if count)
        yield f"| {atoms} | {density:.3g} | {kelvin:,.0f} | {_cells(misses, '+.1f')}"
    for label, misses in (("rms", own), ("rms, with the runs' own errors", joined)):
        yield f"| {label} | | | {_cells(np.sqrt(np.mean(misses**2, axis=0)), '.1f')}"


def precision_lines(runs: Runs) -> Iterator[str]:
    """The table's median and largest errors at the states of hydrogen's points."""
    (gpa, of_gpa), bonded = runs.table[PRESSURE], runs.table["molecular_fraction"].value
    metal = (gpa > _METAL_GPA) & (bonded < _METALLIC)
    for label, errors in {
        "e, in Ry": runs.table[ENERGY].error,
        f"P above {_HIGH_GPA} GPa, in %": (100 * of_gpa / gpa)[gpa > _HIGH_GPA],
        "s in the metal, in k_B": runs.table[ENTROPY].error[metal],
        "s in the dissociation, in k_B": runs.table[ENTROPY].error[~metal & (bonded < _MOLECULAR)],
    }.items():
        yield f"{label}: median {np.median(errors):.2g}, at most {errors.max():.2g}"


def _cells(values: Sequence[float] | np.ndarray, form: str) -> str:
    return "".join(f"{x:{form}} | " for x in values).rstrip()
