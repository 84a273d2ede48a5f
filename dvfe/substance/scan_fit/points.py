"""The bulk values of a table, as the fit takes them."""

import collections
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from dvfe.errors import InputError
from dvfe.io import state_tables
from dvfe.on_demand import superseded
from dvfe.physics import units
from dvfe.physics.composition import NUCLEI
from dvfe.physics.system import mass_density
from dvfe.physics.thermodynamics import COVARIANCES, FREE_ENERGY_AND_SLOPES, isotope_entropy

_BULK = [state_tables.BULK + name for name in FREE_ENERGY_AND_SLOPES]


@dataclasses.dataclass(frozen=True)
class Points:
    """P states. The three values of each are f, s and P, in Ry, k_B and GPa.

    Attributes:
        states: ln ρ and ln T, `[P, 2]`, with ρ that of hydrogen at the same rs.
        covariance: of the errors that differ from point to point, `[P, 3, 3]`.
        shared: K more errors of sampling, each of which moves many points, `[P, 3, K]`.
        systematic: the sizes of the other errors that points share, `[P, 3]`.
        quantum: the part of `values` that is the nuclei's quantum correction; NaN if not known.
        molecular_fraction: `[P]`; NaN if not known.
        surveys: a number that is equal for points of one U, `[P]`; NaN for a point's own U.
        base, base_covariance: the part of such a point's `values` that U alone gives.
        left_out: rs and T of the points that failed their own checks.
        cautions: what a user of the table should be told.
        lenient: whether any point is of an earlier release, and has an extra error in f for that.
    """

    isotope: str
    states: np.ndarray
    values: np.ndarray
    covariance: np.ndarray
    shared: np.ndarray
    systematic: np.ndarray
    quantum: np.ndarray
    molecular_fraction: np.ndarray
    surveys: np.ndarray
    base: np.ndarray
    base_covariance: np.ndarray
    left_out: tuple[tuple[float, float], ...] = ()
    cautions: tuple[str, ...] = ()
    lenient: bool = False

    @classmethod
    def read(cls, path: Path) -> Self:
        """Helium has an rs per electron, and values per nucleus."""
        rows = state_tables.read_rows(path, ("rs", "temperature_k"), allow_helium=True)
        if not all(name in row for row in rows for name in _BULK):
            raise InputError(
                f"{path} has points without {', '.join(_BULK)}: evaluate them again with this "
                "version, or fit the cell's values with fit_eos."
            )
        rows = list({tuple(row[name] for name in _BULK): row for row in rows}.values())
        failed = [(row["rs"], row["temperature_k"]) for row in rows if row.get("failed_checks")]
        is_helium = state_tables.is_of_helium(rows)
        isotope = "helium" if is_helium else state_tables.isotope_of(rows, path)
        rows = [row for row in rows if not row.get("failed_checks")]

        def columns(names: Sequence[str]) -> np.ndarray:
            return np.transpose(list(state_tables.as_columns(rows, names).values()))

        rs, kelvin = columns(["rs", "temperature_k"]).T
        states = np.log([mass_density(rs) / (2 if is_helium else 1), kelvin]).T
        if len(rows) < 3 or np.linalg.matrix_rank(states - states[0], 1e-6) < 2:
            raise InputError(
                f"the {len(rows)} points of {path} that pass their checks lie on one line: scan at "
                "least two densities at two temperatures."
            )
        variances, squares = (
            np.nan_to_num(columns([name + end for name in _BULK])) ** 2 for end in ("_err", "_sys")
        )
        covariance = _covariance(columns(state_tables.COVARIANCE_COLUMNS), variances, path)
        # A point's systematic error holds its training noise, which is in the covariance now.
        # That of a survey also stays, since its points share it.
        (surveys,), base = columns(["survey"]).T, columns(state_tables.BASE_COLUMNS)
        surveys[np.isnan(base).any(axis=1)] = np.nan
        squares -= (np.diagonal(covariance, axis1=1, axis2=2) - variances) * np.isnan(surveys)[
            :, None
        ]
        fractions, atoms, large = columns(["molecular_fraction", "n", "large_cell"]).T
        extra = np.zeros(len(rows))
        if (old := np.isnan(large)).any():
            variances_of = superseded("old_size_correction").free_energy_variances
            extra[old] = variances_of(fractions[old], atoms[old])
        covariance[:, 0, 0] += extra
        squares[:, 0] += extra
        systematic, quantum = np.sqrt(np.maximum(squares, 0)), columns(state_tables.QUANTUM_COLUMNS)
        notes = (*failed,), (*_cautions(rows, path),), bool(extra.any())
        errors = covariance, np.zeros((len(rows), 3, 0)), systematic
        of_surveys = surveys, base[:, [0, 4, 6]], _base_covariance(base[:, 1::2], kelvin)
        return cls(
            isotope, states, columns(_BULK), *errors, quantum, fractions, *of_surveys, *notes
        )

    @property
    def errors(self) -> np.ndarray:
        """Those of sampling and training, shared or not, `[P, 3]`."""
        return np.sqrt(np.diagonal(self.covariance, 0, 1, 2) + np.sum(self.shared**2, axis=-1))

    def chosen(self, kept: np.ndarray) -> Self:
        arrays: dict[str, Any] = {k: x for k, x in vars(self).items() if isinstance(x, np.ndarray)}
        return dataclasses.replace(self, **{name: x[kept] for name, x in arrays.items()})

    def of_isotope(self, isotope: str) -> Self:
        """λ goes as 1/√m, and the quantum correction, to order ħ², as 1/m."""
        if isotope == self.isotope:
            return self
        if np.isnan(self.quantum).any():
            raise InputError(
                f"the table lacks {', '.join(state_tables.QUANTUM_COLUMNS)}, so it is of "
                f"{self.isotope} alone: run its scan again with --isotope={isotope}."
            )
        ratio = NUCLEI[isotope].mass / NUCLEI[self.isotope].mass
        kt = units.RYDBERG_PER_KELVIN * np.exp(self.states[:, 1])
        entropy = isotope_entropy(isotope) - isotope_entropy(self.isotope)
        classical = entropy * np.column_stack([-kt, np.ones_like(kt), 0 * kt])
        values = self.values + classical + self.quantum * (1 / ratio - 1)
        return dataclasses.replace(
            self, isotope=isotope, values=values, quantum=self.quantum / ratio
        )


def _cautions(rows: Sequence[state_tables.Row], path: Path) -> list[str]:
    found = state_tables.twist_warnings(rows, path)
    if lacking := sum(any(f"{name}_sys" not in row for name in _BULK) for row in rows):
        found.append(
            f"{lacking} of the {len(rows)} points of {path} have no systematic errors, which are "
            "usually the larger part, so the errors here are too small: restore the _sys columns."
        )
    if len(sizes := sorted({row["n"] for row in rows if "n" in row})) > 1:
        found.append(
            f"{path} mixes N={', '.join(f'{n:g}' for n in sizes)}. What their size corrections "
            "miss differs, and the fit takes that for a slope: keep one N, or extrapolate first."
        )
    # The same weights evaluated twice share their training noise, which the fit would average.
    runs = collections.Counter(
        (f"{row['rs']:.6g}", row["temperature_k"], row.get("n")) for row in rows
    )
    if repeated := [state for state, count in runs.items() if count > 1]:
        rs, kelvin, _ = repeated[0]
        found.append(
            f"{path} has several results at {len(repeated)} of its states, such as rs={rs} and "
            f"{kelvin:g} K. They count as independent: keep one unless they were trained apart."
        )
    return found


def _base_covariance(errors: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """From the errors of f, e, s and P, `[P, 4]`, since e = f + Ts. That of P stands alone."""
    (of_f, of_e, of_s, of_p), kt = errors.T**2, units.RYDBERG_PER_KELVIN * kelvin
    both, zero = (of_e - of_f - kt**2 * of_s) / (2 * kt), 0 * kt
    return np.array([[of_f, both, zero], [both, of_s, zero], [zero, zero, of_p]]).T


def _covariance(entries: np.ndarray, variances: np.ndarray, path: Path) -> np.ndarray:
    """A point that has none gets independent errors."""
    matrices = variances[:, None] * np.eye(3)
    known = np.isfinite(entries).all(axis=1)
    for column, (i, j) in zip(entries[known].T, COVARIANCES.values(), strict=True):
        matrices[known, i, j] = matrices[known, j, i] = column
    if np.any(np.linalg.eigvalsh(matrices) <= 0):
        raise InputError(
            f"the bulk_cov columns of {path} are not those of a covariance: restore their digits, "
            "or remove them."
        )
    return matrices
