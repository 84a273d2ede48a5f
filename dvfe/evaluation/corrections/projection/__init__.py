"""The correction `projection`: paths that branch off the chains, and what they amount to."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from dvfe.evaluation.corrections.budget import Correction, correction
from dvfe.evaluation.corrections.projection.paths import Gains, projection_gains
from dvfe.physics import units
from dvfe.physics.statistics import Estimate, stratified_mean
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import HEADLINE, the_four
from dvfe.sampling.sampler import Sampler
from dvfe.storage.chain_record import ChainRecord

_PAIRS, _ROUNDS = 24, 8  # so many pairs of paths are due for every so many rounds
_LEAST_PAIRS = 8  # that give a usable error
_MOST_BATCHES = 4  # of such pairs, ahead of that pace
_STREAM = 2  # beside the walkers' own
# Both are from `tests.wavefunction_study`. A worse ψ is higher by so many times its `Gains.phase`
# once it is projected, and else by its variance over this energy.
_PHASE_FACTOR, _EXCITATION_RY = 9.0, 4.0


def is_due(system: System, record: ChainRecord, target_error: float, pooled: float = 1) -> bool:
    """The paths keep pace with the rounds, so that the errors of both fall together.

    A few more are due while the error of ψ is itself unknown by over `target_error` Ry per atom.
    """
    pairs, batch = record.projected_pairs, _batch(pooled)
    if pairs * _ROUNDS < record.rounds * batch:
        return True
    if not 0 < pairs < batch * min(record.rounds, _MOST_BATCHES):
        return False
    return _phase_error(system, record).error * units.RYDBERG_PER_HARTREE > target_error


def with_paths(
    sampler: Sampler, record: ChainRecord, stop: Callable[[], bool], pooled: float = 1
) -> ChainRecord:
    """With one more batch, unless it is told to `stop`. The chains take turns, and do not move."""
    walkers, done, replicas = record.walkers, record.projected_pairs, sampler.replicas.count
    order = np.random.default_rng(walkers.seed).permutation(len(walkers.protons))
    count = replicas * math.ceil(_batch(pooled) / replicas)
    chosen = order[(done + np.arange(count)) % len(order)]
    random = np.random.default_rng([walkers.seed, done, _STREAM])
    gains = projection_gains(sampler, sampler.model.vectors(), walkers.chosen(chosen), random, stop)
    if gains is None:
        return record
    joined = {k: np.append(record.projection.get(k, ()), x) for k, x in gains._asdict().items()}
    return dataclasses.replace(record, projection=joined)


def projection_correction(system: System, record: ChainRecord) -> Correction:
    """Its doubt is the gain in the second half of the window."""
    gains = _per_atom(system, record)
    changes = the_four(system, -gains.gain, 0 * gains.gain, -gains.slope)
    estimates = [stratified_mean(x, np.zeros(len(x))) for x in changes]
    return correction(estimates, [_as_inverse_area(system, gains.late.mean())])


def wavefunction_errors(system: System, record: ChainRecord, projected: bool) -> dict[str, float]:
    """What a better ψ could gain: beyond the projection, or in all if that is not made."""
    if projected:
        energy = max(_phase_error(system, record))
    else:
        variance = np.nanmean(record.series["variance_ry2"])
        energy = variance / (system.n * _EXCITATION_RY) / units.RYDBERG_PER_HARTREE
    return dict(zip(HEADLINE, _as_inverse_area(system, energy).tolist(), strict=True))


def _batch(pooled: float) -> int:
    return max(_LEAST_PAIRS, round(_PAIRS / pooled))


def _phase_error(system: System, record: ChainRecord) -> Estimate:
    """In hartree per atom."""
    phase = _PHASE_FACTOR * _per_atom(system, record).phase
    return stratified_mean(phase, np.zeros(len(phase)))


def _per_atom(system: System, record: ChainRecord) -> Gains:
    columns = np.array([record.projection[name] for name in Gains._fields]) / system.n
    return Gains(*columns[:, np.isfinite(columns).all(axis=0)])


def _as_inverse_area(system: System, energy: float) -> np.ndarray:
    """`HEADLINE` of an energy in hartree per atom that goes as 1/rs², as the variance does."""
    return the_four(system, energy, 0.0, -2 / 3 * energy)
