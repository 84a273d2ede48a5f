"""From runs near a pressure to their v, s and g at it, and to what mixing changes in those.

A run lies a few percent off its isobar. The shipped table gives the slopes of f, s and P for that
short way, and not their values. All is per nucleus, and x is the share of helium among the nuclei.
"""

import functools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from dvfe.io import state_tables
from dvfe.physics import units
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import COVARIANCES, FREE_ENERGY_AND_SLOPES
from dvfe.substance.lookup import EquationOfState

QUANTITIES = ("volume_bohr3", "entropy_kb", "gibbs_ry")
_STEP = 1e-3  # as a share of P


class Run(NamedTuple):
    """An evaluation's bulk f, s and P, in Ry, k_B and GPa.

    Attributes:
        values: `[3]`.
        covariance: of the errors that are the run's own, `[3, 3]`.
        shared: each systematic error that all runs have in common, by its name, `[3]`.
    """

    system: System
    values: np.ndarray
    covariance: np.ndarray
    shared: dict[str, np.ndarray]

    @classmethod
    def read(cls, results: Path) -> Self:
        row, document = state_tables.evaluation_row(results), json.loads(results.read_bytes())
        covariance = np.zeros((3, 3))
        for name, (i, j) in COVARIANCES.items():
            covariance[i, j] = covariance[j, i] = row[f"{state_tables.BULK}cov_{name}"]
        lines = document["systematics"] | {
            label: {name: x["systematic"] for name, x in line.items()}
            for label, line in document["corrections"].items()
        }
        shared = {
            k: np.array([x[name] for name in FREE_ENERGY_AND_SLOPES]) for k, x in lines.items()
        }
        del shared["training_noise"]  # it is in the covariance
        covariance += np.diag(shared.pop("convergence") ** 2)
        values = np.array([row[state_tables.BULK + name] for name in FREE_ENERGY_AND_SLOPES])
        return cls(System.from_flags(document["system"]), values, covariance, shared)


class Mixing(NamedTuple):
    """What mixing adds to `QUANTITIES` at C compositions, beside the pure fluids apart.

    Attributes:
        shares: x, `[C]`.
        values: `[3, C]`.
        by_run: how far the noise of each run moves them, `[3, C, C + 2]`. The first run and the
            last are the pure fluids, which move all compositions.
        by_cause: likewise, what is not linear in x of each of K shared errors, `[3, C, K]`.
    """

    shares: np.ndarray
    values: np.ndarray
    by_run: np.ndarray
    by_cause: np.ndarray

    @property
    def sampling(self) -> np.ndarray:
        """Each quantity's covariance, `[3, C, C]`."""
        return self.by_run @ self.by_run.mT

    @property
    def systematic(self) -> np.ndarray:
        return self.by_cause @ self.by_cause.mT


def on_isobar(eos: EquationOfState, system: System, values: np.ndarray, gpa: float) -> np.ndarray:
    """`QUANTITIES` at `gpa`, from the `values` of f, s and P at the state of `system`."""
    helium = system.composition.helium_fraction
    lookup = functools.partial(eos.at, temperature=system.temperature, helium=helium, errors=False)
    (free_energy, entropy, pressure), here = values, lookup(density=system.density_g_cm3)
    ratio = pressure / here["pressure_gpa"].value
    there = lookup(pressure=gpa / ratio)
    volume = system.volume_per_atom * system.density_g_cm3 / there["density_g_cm3"].value
    rise, gain = (there[x].value - here[x].value for x in FREE_ENERGY_AND_SLOPES[:2])
    work = gpa * volume / units.GPA_PER_ATOMIC_PRESSURE * units.RYDBERG_PER_HARTREE
    return np.array([volume, entropy + gain, free_energy + ratio * rise + work])


def mixing(eos: EquationOfState, runs: Sequence[Run], gpa: float) -> Mixing:
    """The `runs` have one temperature. The first is of pure hydrogen, and the last of helium."""
    shares = np.array([x.system.n_helium / x.system.n for x in runs])[1:-1]
    weights = np.column_stack([shares - 1, np.eye(len(shares)), -shares])
    values, variances, shared = [], [], []
    for run in runs:
        values.append(value := on_isobar(eos, run.system, run.values, gpa))
        steps = np.array([1, 1, _STEP * run.values[2]])
        moved = [on_isobar(eos, run.system, x, gpa) for x in run.values + np.diag(steps)]
        slopes = (moved - value).T / steps
        variances.append(np.diag(slopes @ run.covariance @ slopes.T))
        shared.append([np.linalg.norm(slopes * run.shared[x], axis=1) for x in runs[0].shared])
    return Mixing(
        shares,
        (weights @ values).T,
        np.einsum("cr,rq->qcr", weights, np.sqrt(variances)),
        np.einsum("cr,rkq->qck", weights, shared),
    )
