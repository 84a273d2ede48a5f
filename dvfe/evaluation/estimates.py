"""The outcome of sampling a frozen model: estimates, structure and warnings."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from dvfe.evaluation.folds import fold_corrections
from dvfe.physics import units
from dvfe.physics.statistics import Estimate, stratified_mean
from dvfe.physics.system import System

_DRIFT_SIGMAS = 4
LEAST_ROUNDS = 4


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """What `Model.evaluate` returns.

    Attributes:
        results: estimates by name, as in `results.json`.
        curves: tables by name (`pair_correlations`, `structure_factor`), each a dict of columns.
        protons: sampled configurations `[frames, N, 3]`, in bohr.
        electrons: one electron configuration `[N, 3]` for the last of those frames.
        sampling: how much was sampled, and how well the chains moved.
        warnings: reasons not to trust the results.
    """

    system: System
    results: Mapping[str, Estimate]
    curves: Mapping[str, Mapping[str, np.ndarray]]
    protons: np.ndarray
    electrons: np.ndarray
    sampling: Mapping[str, float]
    warnings: tuple[str, ...]


def chain_estimates(
    system: System, rounds: Mapping[str, np.ndarray], strata: np.ndarray
) -> dict[str, Estimate]:
    """Estimates from values `[rounds, W]`, in which NaN marks a sample that was dropped.

    Each chain is first averaged over its rounds. The scatter of those independent means gives
    the error, which therefore includes all autocorrelation within a chain.
    """
    alive = np.isfinite(rounds["energy_ry"]).any(axis=0)
    chains = {name: np.nanmean(values[:, alive], axis=0) for name, values in rounds.items()}
    results = {name: stratified_mean(values, strata[alive]) for name, values in chains.items()}
    energy = results["energy_ry"]
    results["energy_ha"] = Estimate(*(x / units.RYDBERG_PER_HARTREE for x in energy))
    results["density_g_cm3"] = Estimate(system.density_g_cm3, 0.0)
    if "sign" in chains:
        results |= fold_corrections(system, chains, strata[alive])
    return results


def drift_warnings(rounds: Mapping[str, np.ndarray]) -> list[str]:
    """Compares each chain's first half with its second. In equilibrium they agree."""
    count = len(rounds["energy_ry"])
    if count < LEAST_ROUNDS:
        return [f"{count} rounds are too few to check for equilibrium: raise --max_minutes."]
    warnings = []
    for name in ("energy_ry", "entropy_kb", "pressure_gpa"):
        if name in rounds:
            whole = rounds[name][:, np.isfinite(rounds[name]).all(axis=0)]
            change = whole[count // 2 :].mean(axis=0) - whole[: count // 2].mean(axis=0)
            drift = stratified_mean(change, np.zeros(len(change)))
            if abs(drift.value) > max(_DRIFT_SIGMAS * drift.error, 1e-9):
                warnings.append(
                    f"the chains have not equilibrated: {name} moved by {drift} between the "
                    "halves of the run. Raise --burn_in."
                )
    return warnings


def curve_columns(name: str, chains: np.ndarray, strata: np.ndarray) -> dict[str, np.ndarray]:
    """The columns `name` and `name_err`, from each chain's mean curve `[W, points]`."""
    values, errors = np.transpose([stratified_mean(point, strata) for point in chains.T])
    return {name: values, f"{name}_err": errors}
