"""The table beside dvfe's own runs: its errors at its points, and its misses of those held out.

A run's systematic errors are those of the table's points, so the table's errors hold them already.
They count once: a miss is judged by the table's error and the run's own noise.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from dvfe.io import state_tables
from dvfe.io.csv_files import read_cells
from dvfe.physics.composition import Composition
from dvfe.physics.thermodynamics import COVARIANCES, FREE_ENERGY_AND_SLOPES
from dvfe.substance.derivatives import ENERGY, ENTROPY, PRESSURE
from dvfe.substance.lookup import EquationOfState, Quantity

HELD_OUT = Path(__file__).parents[2] / "docs" / "data" / "held_out.csv"
KEYS = ("free_energy_ry", ENERGY, ENTROPY, PRESSURE)
_HIGH_GPA, _METAL_GPA, _MOLECULAR, _METALLIC = 100, 200, 0.95, 0.2
_DRAWS = 400


class Runs(NamedTuple):
    """The columns of an `eos.csv`, each row's state as `at` takes it, and the table there."""

    columns: dict[str, np.ndarray]
    states: list[dict[str, Any]]
    table: dict[str, Quantity]

    @classmethod
    def read(cls, eos: EquationOfState, path: Path) -> "Runs":
        names = state_tables.EOS_COLUMNS
        rows = [{k: x.number for k, x in row.items()} for row in read_cells(path, names)]
        states: list[dict[str, Any]] = []
        for row in rows:
            isotope, helium = state_tables.isotope_of([row], path), int(row.get("n_helium", 0))
            atoms = Composition.of(hydrogen=int(row["n"]) - helium, helium=helium)
            density, kelvin = row["density_g_cm3"], row["temperature_k"]
            share = atoms.with_isotope(isotope).helium_fraction
            states.append(dict(density=density, temperature=kelvin, isotope=isotope, helium=share))
        found = [eos.at(**state) for state in states]
        table = {key: Quantity(*np.transpose([x[key] for x in found])) for key in found[0]}
        return cls(state_tables.as_columns(rows, names), states, table)

    def misses(self, key: str) -> np.ndarray:
        """The table less each run, over the table's error joined with the run's of sampling."""
        value, error = self.table[key]
        own, sampling = (self.columns[state_tables.BULK + key + x] for x in ("", "_err"))
        return (value - own) / np.hypot(error, sampling)

    def chi_squared(self, eos: EquationOfState) -> float:
        """Of all the misses in f, s and P together, three for each run.

        The table's covariance is that of its draws, so an error that is common to the states
        excuses no difference between them. Each run adds its noise of sampling and of training.
        """
        keys = FREE_ENERGY_AND_SLOPES
        found = ([x.at(**state, errors=False) for state in self.states] for x in eos.draws(_DRAWS))
        drawn = [[state[key].value for state in each for key in keys] for each in found]
        noise = np.zeros((len(self.states), 3, 3))
        for name, (i, j) in zip(state_tables.COVARIANCE_COLUMNS, COVARIANCES.values(), strict=True):
            noise[:, i, j] = noise[:, j, i] = self.columns[name]
        covariance = np.cov(np.transpose(drawn)) + scipy.linalg.block_diag(*noise)
        misses = [self.table[key].value - self.columns[state_tables.BULK + key] for key in keys]
        return float(np.ravel(misses, "F") @ np.linalg.solve(covariance, np.ravel(misses, "F")))


def held_out_lines(runs: Runs) -> Iterator[str]:
    """A Markdown table."""
    yield "| Atoms | g/cm³ | K | f | e | s | P |\n" + "|---" * 7 + "|"
    every = np.transpose([runs.misses(key) for key in KEYS])
    names = ("n", "n_helium", "mass_number", "density_g_cm3", "temperature_k")
    for n, helium, mass, density, kelvin, misses in zip(
        *(runs.columns[x] for x in names), every, strict=True
    ):
        counts = {"D" if mass == 2 else "H": n - helium, "He": helium}
        atoms = ", ".join(f"{count:g} {name}" for name, count in counts.items() if count)
        yield f"| {atoms} | {density:.3g} | {kelvin:,.0f} | {_cells(misses, '+.1f')}"
    yield f"| rms | | | {_cells(np.sqrt(np.mean(every**2, axis=0)), '.1f')}"


def precision_lines(runs: Runs) -> Iterator[str]:
    """A Markdown table of the median and largest errors at the states of hydrogen's points."""
    yield "| Error of | Median | Largest |\n" + "|---" * 3 + "|"
    (gpa, of_gpa), bonded = runs.table[PRESSURE], runs.table["molecular_fraction"].value
    metal = (gpa > _METAL_GPA) & (bonded < _METALLIC)
    for label, errors in {
        "e, in Ry": runs.table[ENERGY].error,
        f"P above {_HIGH_GPA} GPa, in %": (100 * of_gpa / gpa)[gpa > _HIGH_GPA],
        "s in the metal, in k_B": runs.table[ENTROPY].error[metal],
        "s in the dissociation, in k_B": runs.table[ENTROPY].error[~metal & (bonded < _MOLECULAR)],
    }.items():
        yield f"| {label} | {np.median(errors):.2g} | {errors.max():.2g} |"


def _cells(values: Sequence[float] | np.ndarray, form: str) -> str:
    return "".join(f"{x:{form}} | " for x in values).rstrip()
