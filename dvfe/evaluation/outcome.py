"""What an evaluation's chains amount to: the cell, the bulk, and the errors of both."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dvfe.config.evaluation import Sampling
from dvfe.evaluation.cautions import log_warnings, range_warnings, sampling_warnings
from dvfe.evaluation.convergence import training_errors, training_noise
from dvfe.evaluation.corrections.budget import Correction
from dvfe.evaluation.corrections.electron_size import size_correction
from dvfe.evaluation.corrections.heat import heat_correction, remaining_heat
from dvfe.evaluation.corrections.nuclear_size import (
    cancelled_variances,
    measured_atoms,
    nuclear_size_correction,
)
from dvfe.evaluation.corrections.nuclear_size.base_fluid import base_fluid
from dvfe.evaluation.corrections.overlaps import LOST_ENTROPY, lost_entropy, overlap_errors
from dvfe.evaluation.corrections.projection import projection_correction, wavefunction_errors
from dvfe.evaluation.corrections.quantum import quantum_correction
from dvfe.evaluation.covariance import bulk_covariance
from dvfe.evaluation.estimates import cell_estimates, curve_tables
from dvfe.evaluation.flow_effect import flow_effect
from dvfe.labelling.frames import Labels
from dvfe.physics.statistics import Budget, Estimate
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import ELECTRON_ENTROPY, HEADLINE
from dvfe.storage.chain_record import ChainRecord
from dvfe.storage.metrics import History


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """What `Model.evaluate` returns. The names are those of `results.json`.

    Attributes:
        results: the cell's estimates.
        curves: tables by name (`pair_correlations`, `structure_factor`), each a dict of columns.
        protons: sampled configurations `[frames, N, 3]`, in bohr.
        electrons: one electron configuration `[N, 3]` for the last of those frames.
        sampling: how much was sampled, and how well the chains moved.
        warnings: reasons not to trust the results.
        bulk: f, e, s and P of the real substance; e and P alone for fixed protons.
        corrections: the terms that lead from the cell to the bulk.
        systematics: the cell's own: `training_noise`, `convergence`, `wavefunction` and, for
            thermal electrons, `overlaps`.
        partition_function: the base's `log_z`, and its `lower` and `upper` brackets; empty for
            the uniform base.
        covariance: that of the bulk's f, s and P between runs; empty for fixed protons.
        flow: its `log_prob_shift` and `gain_ry`; empty for fixed protons.
        base_fluid: the f, e, s and P that U alone gives the bulk, with its quantum nuclei; empty
            without a large cell.
        forces: with `forces=True`, pairs of nuclei `[N, 3]` and their `energy`, `forces` and
            `errors`, in hartree and bohr: the fixed nuclei, or else a few of the last frames.
    """

    system: System
    results: Mapping[str, Estimate]
    curves: Mapping[str, Mapping[str, np.ndarray]]
    protons: np.ndarray
    electrons: np.ndarray
    sampling: Mapping[str, float]
    warnings: tuple[str, ...]
    bulk: Mapping[str, Budget]
    corrections: Mapping[str, Mapping[str, Budget]]
    systematics: Mapping[str, Mapping[str, float]]
    isotope: str
    partition_function: Mapping[str, Estimate]
    covariance: Mapping[str, float]
    flow: Mapping[str, Any]
    forces: Sequence[tuple[np.ndarray, Labels]] = ()
    base_fluid: Mapping[str, Estimate] = dataclasses.field(default_factory=dict)

    def cell(self) -> dict[str, Budget]:
        """The values that the corrections are added to."""
        return _cell(self.results, self.systematics)


def summarize(
    system: System,
    plan: Sampling,
    record: ChainRecord,
    history: History,
    overdue: Callable[[], bool] = bool,
    side_warnings: Sequence[str] = (),
    wide: bool = False,
    inherited_noise: float = math.inf,
) -> Evaluation:
    """Once it is `overdue`, the work on the bands makes do with fewer frames.

    `wide` is `Architecture.is_wide`, for the warnings. `inherited_noise` is as in `training_noise`.
    """
    results = cell_estimates(system, record, plan.isotope)
    protons_move = record.motion.has_density
    noise = training_noise(system, record, history, inherited_noise)
    names = [name for name in HEADLINE if name in results]
    corrections, base = {"size": size_correction(system, record, overdue)}, {}
    if protons_move:
        pressure = results["pressure_gpa"].value + corrections["size"]["pressure_gpa"].value
        corrections["nuclear_size"] = nuclear_size_correction(system, record, pressure)
        corrections["electron_heat"] = _electron_heat(system, record, overdue)
        corrections["nuclear_quantum"] = quantum_correction(system, record, plan.isotope)
        base = base_fluid(system, record, pressure, corrections["nuclear_quantum"], plan.isotope)
    if plan.projection and record.projected_pairs:
        corrections["projection"] = projection_correction(system, record)
    systematics = {
        **training_errors(system, record, history, noise),
        "wavefunction": wavefunction_errors(system, record, "projection" in corrections),
    }
    if record.overlaps:
        results[LOST_ENTROPY] = lost_entropy(system, record)
        systematics["overlaps"] = overlap_errors(system, record)
    corrections, systematics = _only(names, corrections), _only(names, systematics)
    lines = [_cell(results, systematics), *corrections.values()]
    energies, walkers = record.series["energy_ry"], record.walkers
    sampling = {
        "chains": energies.shape[1],
        "burn_in": record.burn_in,
        "rounds": record.rounds,
        "samples": energies.size * plan.measurements * walkers.electrons.shape[1],
        "large_cell": measured_atoms(record),
        "dropped_rounds": int(np.isnan(energies).sum()),
        **{name: float(np.nanmean(means)) for name, means in record.moves.items()},
    }
    warnings = [*sampling_warnings(system, plan, record, results), *side_warnings]
    if not plan.twists:  # another mesh has another energy
        warnings += log_warnings(system, record, history)
    sampling["failed_checks"] = len(warnings)
    cancelled = dict(zip(HEADLINE, cancelled_variances(system, record), strict=True))
    bulk = {name: _sum([line[name] for line in lines], cancelled[name]) for name in names}
    return Evaluation(
        system,
        results,
        curve_tables(system, record),
        record.frames if protons_move else record.frames[-1:],
        walkers.electrons[-1, 0],
        sampling,
        (*warnings, *range_warnings(system, record.motion, record.is_thermal, wide)),
        bulk,
        corrections,
        systematics,
        plan.isotope,
        record.bracket,
        bulk_covariance(system, record, noise, bulk) if protons_move else {},
        flow_effect(system, record),
        base_fluid=base,
    )


def _electron_heat(system: System, record: ChainRecord, overdue: Callable[[], bool]) -> Correction:
    if (occupations := record.walkers.occupations) is None:
        entropies = record.series.get(ELECTRON_ENTROPY, 0 * record.series["energy_ry"])
        spins = np.nan_to_num(entropies.ravel()[-len(record.frames) :]) * system.n / math.log(2)
        return heat_correction(system, record.frames, overdue, spins)
    return remaining_heat(system, record.frames, occupations.shape[-1], overdue)


def _cell(
    results: Mapping[str, Estimate], systematics: Mapping[str, Mapping[str, float]]
) -> dict[str, Budget]:
    return {
        name: Budget(*results[name], math.hypot(*(line[name] for line in systematics.values())))
        for name in HEADLINE
        if name in results
    }


def _sum(terms: Sequence[Budget], cancelled: float) -> Budget:
    """Errors of each kind add in quadrature, but for a variance that is `cancelled`."""
    values, errors, systematics = zip(*terms, strict=True)
    error = math.sqrt(math.hypot(*errors) ** 2 - cancelled)
    return Budget(sum(values), error, math.hypot(*systematics))


def _only(names: Sequence[str], lines: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    return {label: {name: line[name] for name in names} for label, line in lines.items()}
