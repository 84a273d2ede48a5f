"""Reasons not to trust an evaluation, in words."""

import math
from collections.abc import Mapping

import numpy as np

from dvfe.config.architecture import DENSE_RS
from dvfe.config.evaluation import Sampling
from dvfe.config.motion import MotionKind
from dvfe.evaluation.convergence import objective
from dvfe.evaluation.corrections.electron_size import size_correction
from dvfe.evaluation.corrections.overlaps import overlap_warnings
from dvfe.evaluation.corrections.projection import projection_correction
from dvfe.evaluation.estimates import (
    cell_estimates,
    chain_means,
    chain_strata,
    largest_error,
    pressure_mismatch,
)
from dvfe.evaluation.pressure import disagree
from dvfe.migrations import WRONG_SAMPLES
from dvfe.physics import units
from dvfe.physics.settling import LEAST_ROUNDS, drifts, mixes
from dvfe.physics.statistics import Estimate, stratified_mean
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import MOLECULES, validity_warnings
from dvfe.sampling.annealing import usual_error
from dvfe.sampling.motion.in_energy import LOST_MOVES
from dvfe.sampling.phases import starts_molecular
from dvfe.storage.chain_record import ChainRecord
from dvfe.storage.metrics import History, final_means

_SIGMAS = 4
_LEAST_TRAVEL_RS2 = 0.3
_CHECKED_ATOMS, _HELIUM_ELECTRONS = 16, 28
# For each base: its rs, its temperatures in K, and what goes wrong at a larger rs.
_RANGES = {
    MotionKind.UNIFORM: (
        (1.15, 1.35),
        (4500, 7500),
        " Protons pair here, which a flow alone learns poorly, so the pressure can be a third too "
        "low: start a new run with --proton_base=learned.",
    ),
    MotionKind.LEARNED: (
        DENSE_RS["ground"],
        (2000, 11000),
        " This U overprices a lone atom: start a new run from pretrained:hydrogen_wide.",
    ),
}
_THERMAL_RANGE = DENSE_RS["thermal"], (2000, 62500)
_WIDE_RANGE = (0.64, 3.0), (1500, 11000)
_LEAST_SIGN = 0.9
_MOST_LOST = 0.005


def sampling_warnings(
    system: System, plan: Sampling, record: ChainRecord, results: Mapping[str, Estimate]
) -> list[str]:
    warnings = []
    if record.burn_in < plan.burn_in:
        warnings.append("time ran out during the burn-in: run the same command again.")
    if plan.target_error and (error := largest_error(results)) > plan.target_error:
        warnings.append(
            f"stopped at an error of {error:.2g} Ry, above --target_error: run it again."
        )
    if misses_pressure_target(system, plan, record, results):
        warnings.append("stopped above --target_pressure_error: run it again.")
    if plan.projection and not record.projected_pairs:
        warnings.append("stopped before the projection, so the bulk lacks it: run it again.")
    warnings += overlap_warnings(system, record)
    if not has_settled(plan, record):
        warnings.append(
            f"the chains have not equilibrated, or {record.rounds} rounds are too few to tell: the "
            "same command goes on."
        )
    if is_stuck(system, record):
        warnings.append(
            "the electrons' chains stay in different states, so e is not to be trusted."
        )
    if dropped := int(np.isnan(record.series["energy_ry"]).sum()):
        warnings.append(f"{dropped} chain rounds were not finite: dropped.")
    if disagree(mismatch := pressure_mismatch(system, record)):
        warnings.append(
            f"the virial pressure is {mismatch} GPa from the derivative, so ψ has not converged, "
            "or the electrons lag behind the protons: train further, or raise --electron_moves."
        )
    if not record.motion.has_density:
        return warnings
    if record.motion is MotionKind.LEARNED:
        watched = {name: record.series[name] for name in (MOLECULES, "entropy_kb")}
        warnings += [
            f"{x} Raise --burn_in to see whether they meet." for x in phase_warnings(watched)
        ]
        warnings += _inversion_warnings(record, results)
    moves = (record.burn_in + record.rounds) * plan.proton_moves
    if moves * np.mean(record.moves["proton_jump_bohr2"]) < _LEAST_TRAVEL_RS2 * system.rs**2:
        warnings.append(
            "the protons have hardly moved from the stored walkers, so the chains may not have "
            "equilibrated: raise --proton_moves."
        )
    if "entropy_corrected_kb" not in results:
        warnings.append(
            f"the flow's mean sign, {results['sign']}, is too near zero to correct for folds. The "
            "uncorrected f is still an upper bound."
        )
    if results["sign"].value < _LEAST_SIGN:
        warnings.append(
            "the flow folds often, so ∇ ln p is not the true force, and the correction for quantum "
            "nuclei is unreliable."
        )
    return warnings


def watched_series(record: ChainRecord) -> list[np.ndarray]:
    """Those that must not drift."""
    return [x for k, x in record.series.items() if k in ("energy_ry", "entropy_kb", "pressure_gpa")]


def has_settled(plan: Sampling, record: ChainRecord) -> bool:
    """Whether the chains have been steady for as long as they drifted."""
    is_long = record.rounds >= max(LEAST_ROUNDS, record.burn_in - plan.burn_in)
    return is_long and not any(map(drifts, watched_series(record)))


def is_stuck(system: System, record: ChainRecord) -> bool:
    """Whether chains around fixed nuclei keep apart. Moving ones have their two starts instead."""
    has_pairs = len(record.walkers.twists) > system.twists**3  # else no two chains compare
    if record.motion.has_density or record.rounds < LEAST_ROUNDS or not has_pairs:
        return False
    return not mixes(record.series["energy_ry"], chain_strata(system, record))


def misses_pressure_target(
    system: System, plan: Sampling, record: ChainRecord, results: Mapping[str, Estimate]
) -> bool:
    if not plan.target_pressure_error:
        return False
    value, error = results["pressure_gpa"]
    value += size_correction(system, record)["pressure_gpa"].value
    if plan.projection and record.projected_pairs:
        gain = projection_correction(system, record)["pressure_gpa"]
        value, error = value + gain.value, math.hypot(error, gain.error)
    return error > plan.target_pressure_error * abs(value)


def range_warnings(
    system: System, motion: MotionKind, thermal: bool = False, wide: bool = False
) -> list[str]:
    """Says where the model or a correction has not been checked."""
    warnings = state_warnings(system, motion, thermal, wide)
    if system.n_helium and motion.has_density:
        warnings.append(
            "most systematic errors were measured for hydrogen. With helium, P differs from that "
            "of other methods by up to 6% above 130 GPa, and by up to 14% below."
        )
        if system.is_dilute:
            warnings.append(
                "in dilute helium, ψ puts colliding atoms too high, so a run's s comes out too "
                "low: the shipped table is better there."
            )
        if system.electrons < _HELIUM_ELECTRONS:
            warnings.append(
                f"a cell of fewer than {_HELIUM_ELECTRONS} electrons cuts off helium's terms in U, "
                "so the correction for the protons' size is rough: raise --n."
            )
    if system.electrons < _CHECKED_ATOMS or system.twists < 2:
        warnings.append(
            f"the size correction has been checked for {_CHECKED_ATOMS} atoms or more with a mesh "
            "of twists. This cell is outside that, so its bulk values are rough."
        )
    return warnings


def state_warnings(
    system: System, motion: MotionKind, thermal: bool = False, wide: bool = False
) -> list[str]:
    """Those that are known before any training."""
    if not motion.has_density:
        return []
    warnings, (rs, kelvin, if_dilute) = validity_warnings(system, thermal), _RANGES[motion]
    if thermal and motion is MotionKind.LEARNED:
        rs, kelvin = _THERMAL_RANGE
    elif wide and motion is MotionKind.LEARNED:
        rs, kelvin = _WIDE_RANGE
    if not (rs[0] <= system.rs <= rs[1] and kelvin[0] <= system.temperature <= kelvin[1]):
        warnings.append(
            f"the {motion.value} base is made for rs = {rs[0]:g} to {rs[1]:g} and {kelvin[0]:g} "
            f"to {kelvin[1]:g} K. This state is outside that range."
            + (if_dilute if system.rs > rs[1] and not wide else "")
        )
    return warnings


def log_warnings(system: System, record: ChainRecord, history: History) -> list[str]:
    """Compares the frozen model with the end of its training log, which is that of hydrogen."""
    frozen = cell_estimates(system, record, "hydrogen")
    name = objective(record.motion)
    if not (logged := final_means(history, [name]).get(name)):
        return []
    log_z = usual_error(system.n, rough=True) / system.n * (record.motion is MotionKind.LEARNED)
    errors = logged.error, frozen[name].error, log_z * system.kt * units.RYDBERG_PER_HARTREE
    if abs(logged.value - frozen[name].value) <= _SIGMAS * math.hypot(*errors):
        return []
    return [
        f"the training log ends at {name} = {logged}, but the frozen model has {frozen[name]}. "
        f"The log's walkers did not follow the model, so it {WRONG_SAMPLES}: train "
        "further, with more --proton_moves and --electron_moves."
    ]


def _inversion_warnings(record: ChainRecord, results: Mapping[str, Estimate]) -> list[str]:
    """Chains in a learned base sample p only if each ζ has one preimage, and that is found."""
    lost = float(np.nanmean(record.moves.get(LOST_MOVES, 0.0)))
    if (troubled := lost + (1 - results["sign"].value) / 2) <= _MOST_LOST:
        return []
    return [
        f"the flow folds or cannot be inverted in {troubled:.1%} of the moves, so the chains do "
        "not sample its density and f is no bound: train a new run with a lower --flow_rate."
    ]


def phase_warnings(rounds: Mapping[str, np.ndarray], sigmas: float = _SIGMAS) -> list[str]:
    """Compares the chains that started from atoms with those that started from molecules."""
    for name, values in rounds.items():
        chains, second = chain_means(values, starts_molecular(values.shape[1]))
        atoms, molecules = (
            stratified_mean(chains[half], second[half]) for half in (~second, second)
        )
        if abs(atoms.value - molecules.value) > sigmas * math.hypot(atoms.error, molecules.error):
            return [
                f"the two phases disagree: {name} is {atoms} in the chains that started from "
                f"atoms, and {molecules} in those from molecules. This may be a first-order "
                "transition, where e, s and P are those of neither phase."
            ]
    return []
