"""The cell's own values, with their sampling errors, from an evaluation's chains."""

import math
from collections.abc import Mapping

import numpy as np

from dvfe.config.motion import MotionKind
from dvfe.evaluation.flow_effect import SHIFT
from dvfe.evaluation.folds import fold_corrections
from dvfe.evaluation.pressure import virial_share
from dvfe.physics import structure, units
from dvfe.physics.statistics import Estimate, stratified_mean
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import DERIVATIVE, isotope_shift
from dvfe.physics.twists import cubic_classes
from dvfe.storage.chain_record import ChainRecord
from dvfe.storage.metrics import VIRIAL

# What `long_waves.py` measures, and ∂ln p/∂ln V up to a constant.
S_EE, S_EE_MISS, DENSITY_SLOPE = "s_ee", "s_ee_miss", "log_prob_slope"
STIFFNESSES = ("stretches", "stiffness")  # how the names of the quantum correction's series end
# These series only serve corrections, and are no results themselves.
_AUXILIARY = (S_EE, S_EE_MISS, DENSITY_SLOPE, SHIFT, *STIFFNESSES)
_FOLDED = ("sign", "entropy_kb", "free_energy_ry")


def chain_strata(system: System, record: ChainRecord) -> np.ndarray:
    """Each chain's twist, `[W]`; or its cubic class, if no twist has two chains."""
    count, mesh = len(record.walkers.twists), system.twists**3
    return cubic_classes(record.walkers.twists) if count <= mesh else np.arange(count) % mesh


def cell_estimates(system: System, record: ChainRecord, isotope: str) -> dict[str, Estimate]:
    rounds = {k: x for k, x in record.series.items() if not k.endswith(_AUXILIARY)}
    rounds[VIRIAL] = rounds["pressure_gpa"]
    rounds["pressure_gpa"] = rounds["pressure_combined_gpa"] = pressure_series(system, record)
    for name, shift in isotope_shift(system, isotope).items():
        if name in rounds:
            rounds[name] = rounds[name] + shift
    results = chain_estimates(rounds, strata := chain_strata(system, record))
    if record.motion.has_density:
        chains = {name: chain_means(rounds[name], strata) for name in _FOLDED}
        means = {name: values for name, (values, _) in chains.items()}
        results |= fold_corrections(system, means, chains["sign"][1])
    if record.motion is MotionKind.LEARNED:
        results |= _with_log_z(system, record, results)
    return results | {"density_g_cm3": Estimate(system.density_of(isotope), 0.0)}


def _with_log_z(
    system: System, record: ChainRecord, results: Mapping[str, Estimate]
) -> dict[str, Estimate]:
    """The entropies and free energies, with the best ln Z and its error."""
    log_z, changed = record.bracket["log_z"], {}
    for name, (value, error) in results.items():
        if name.startswith(("entropy", "free_energy")):
            slope = (1 if "entropy" in name else -system.kt * units.RYDBERG_PER_HARTREE) / system.n
            value += slope * (log_z.value - record.model_log_z)
            changed[name] = Estimate(value, math.hypot(error, slope * log_z.error))
    return changed


def largest_error(results: Mapping[str, Estimate]) -> float:
    """That of e or of f, in Ry per atom."""
    return max(results[name].error for name in ("energy_ry", "free_energy_ry") if name in results)


def chain_means(rounds: np.ndarray, strata: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of `[rounds, W]`, and the strata, of the chains that have any finite value."""
    alive = np.isfinite(rounds).any(axis=0)
    return np.nanmean(rounds[:, alive], axis=0), strata[alive]


def chain_estimates(rounds: Mapping[str, np.ndarray], strata: np.ndarray) -> dict[str, Estimate]:
    """Estimates from values `[rounds, W]`, in which NaN marks a sample that was dropped.

    Each chain is first averaged over its rounds. The scatter of those independent means gives
    the error, which therefore includes all autocorrelation within a chain.
    """
    _, alive = chain_means(rounds["energy_ry"], strata)
    chains = {name: chain_means(values, strata)[0] for name, values in rounds.items()}
    results = {name: stratified_mean(values, alive) for name, values in chains.items()}
    energy = results["energy_ry"]
    results["energy_ha"] = Estimate(*(x / units.RYDBERG_PER_HARTREE for x in energy))
    return results


def curve_columns(name: str, chains: np.ndarray, strata: np.ndarray) -> dict[str, np.ndarray]:
    """The columns `name` and `name_err`, from each chain's mean curve `[W, points]`."""
    values, errors = np.transpose([stratified_mean(point, strata) for point in chains.T])
    return {name: values, f"{name}_err": errors}


def pressure_series(system: System, record: ChainRecord) -> np.ndarray:
    """The mixture of the two pressures whose chains scatter least, `[rounds, W]` in GPa."""
    virial, derivative = record.series["pressure_gpa"], record.series[DERIVATIVE]
    means, strata = chain_means(virial, all_strata := chain_strata(system, record))
    share = virial_share(means, chain_means(derivative, all_strata)[0], strata)
    return derivative + share * (virial - derivative)


def pressure_mismatch(system: System, record: ChainRecord) -> Estimate:
    """The virial less the derivative, in GPa."""
    difference = record.series["pressure_gpa"] - record.series[DERIVATIVE]
    return stratified_mean(*chain_means(difference, chain_strata(system, record)))


def curve_tables(system: System, record: ChainRecord) -> dict[str, dict[str, np.ndarray]]:
    """g(r) and S(k), as columns."""
    strata = chain_strata(system, record)
    columns = {
        name: curve_columns(name, total / record.rounds, strata)
        for name, total in record.curve_sums.items()
    }
    pairs = {"r_bohr": structure.radii(system.box)}
    for name in structure.PAIRS:
        pairs |= columns.get(name, {})
    k, _ = structure.structure_factor(record.walkers.protons[:1], system.box)
    return {
        "pair_correlations": pairs,
        "structure_factor": {"k_per_bohr": k} | columns["s_pp"],
    }
