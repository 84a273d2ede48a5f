"""The values of a scan's table, as the fit takes them."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from dvfe.errors import InputError
from dvfe.io import state_tables
from dvfe.io.state_tables import BULK, Row
from dvfe.physics import units
from dvfe.physics.composition import NUCLEI
from dvfe.physics.system import mass_density
from dvfe.physics.thermodynamics import (
    COVARIANCES,
    FREE_ENERGY_AND_SLOPES,
    HEADLINE,
    isotope_entropy,
)
from dvfe.substance.scan_fit.selection import selected

_BULK = [BULK + name for name in FREE_ENERGY_AND_SLOPES]
_ALLOWANCE_RY = 0.1  # for a whole cell of molecules; chosen by hand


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
        cell: whether the values are the simulated cell's, and not the bulk's.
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
    cell: bool = False

    @classmethod
    def read(cls, path: Path, cell: bool = False) -> Self:
        """The bulk's values or, with `cell`, the simulated cell's.

        Helium has an rs per electron, and values per nucleus.
        """
        isotope, rows, left_out, cautions = selected(path, cell)
        if cell:
            rows = [_uncorrected(row) for row in rows]
        rs, kelvin, fractions = _columns(rows, ["rs", "temperature_k", "molecular_fraction"]).T
        surveys, base, base_covariance = _surveys(rows, kelvin)
        covariance, systematic_variances = _errors(rows, np.isfinite(surveys), path)
        allowance = _allowance(rows)
        covariance[:, 0, 0] += allowance
        systematic_variances[:, 0] += allowance
        return cls(
            isotope=isotope,
            states=np.log([mass_density(rs) / NUCLEI[isotope].charge, kelvin]).T,
            values=_columns(rows, _BULK),
            covariance=covariance,
            shared=np.zeros((len(rows), 3, 0)),
            systematic=np.sqrt(np.maximum(systematic_variances, 0)),
            quantum=_columns(rows, state_tables.QUANTUM_COLUMNS),
            molecular_fraction=fractions,
            surveys=surveys,
            base=base,
            base_covariance=base_covariance,
            left_out=left_out,
            cautions=cautions,
            lenient=bool(allowance.any()),
            cell=cell,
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


def _columns(rows: Sequence[Row], names: Sequence[str]) -> np.ndarray:
    """`[P, names]`, with NaN where a row has no value."""
    return np.transpose(list(state_tables.as_columns(rows, names).values()))


def _uncorrected(row: Row) -> Row:
    """The row that a point would have if all its corrections were zero."""
    state = {
        name: row[name] for name in ("rs", "temperature_k", "molecular_fraction") if name in row
    }
    values = {BULK + x + end: row[x + end] for x in FREE_ENERGY_AND_SLOPES for end in ("", "_err")}
    return state | values | dict.fromkeys([*state_tables.QUANTUM_COLUMNS, "large_cell"], 0.0)


def _surveys(rows: Sequence[Row], kelvin: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `surveys`, `base` and `base_covariance` of `Points`."""
    base = _columns(rows, [f"base_{name}" for name in FREE_ENERGY_AND_SLOPES])
    errors = _columns(rows, [f"base_{name}_err" for name in HEADLINE])
    whole = np.isfinite(_columns(rows, state_tables.BASE_COLUMNS)).all(axis=1)
    surveys = np.where(whole, _columns(rows, ["survey"])[:, 0], np.nan)
    return surveys, base, _base_covariance(errors, kelvin)


def _errors(rows: Sequence[Row], surveyed: np.ndarray, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each point's own covariance, `[P, 3, 3]`, and the variances that points share, `[P, 3]`.

    The noise of training is both in a row's covariance and in its systematic errors. It is taken
    out of the latter, except where points are `surveyed`, since those share their training.
    """
    sampling, systematic = (
        np.nan_to_num(_columns(rows, [name + end for name in _BULK])) ** 2
        for end in ("_err", "_sys")
    )
    covariance = _covariance(_columns(rows, state_tables.COVARIANCE_COLUMNS), sampling, path)
    training = np.diagonal(covariance, axis1=1, axis2=2) - sampling
    return covariance, np.where(surveyed[:, None], systematic, systematic - training)


def _allowance(rows: Sequence[Row]) -> np.ndarray:
    """An extra variance of f in Ry², `[P]`, for the stored points that have no `large_cell`.

    The size correction of their f follows the electrons' gap, but those of s and P lack its slopes.
    """
    fractions, atoms, large_cell = _columns(rows, ["molecular_fraction", "n", "large_cell"]).T
    return np.isnan(large_cell) * np.nan_to_num(_ALLOWANCE_RY * fractions / atoms) ** 2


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
