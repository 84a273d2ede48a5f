"""The error `overlaps`: the entropy that thermal electrons lack, since their states overlap."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from dvfe.physics.statistics import Estimate, stratified_mean
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import HEADLINE, the_four
from dvfe.sampling.bulk.overlaps import OverlapEstimator
from dvfe.sampling.sampler import Sampler
from dvfe.storage.chain_record import ChainRecord

LOST_ENTROPY = "overlap_entropy_kb"
_WALKERS = 24


def is_due(record: ChainRecord) -> bool:
    return record.is_thermal and record.rounds > 0 and not record.overlaps


def with_overlaps(sampler: Sampler, record: ChainRecord, stop: Callable[[], bool]) -> ChainRecord:
    """Measures a few of the chains' states, unless it is told to `stop`. They do not move."""
    walkers, replicas = record.walkers, sampler.replicas.count
    order = np.random.default_rng(walkers.seed).permutation(len(walkers.protons))
    few = walkers.chosen(order[: replicas * math.ceil(_WALKERS / replicas)])
    # Their stream must not be the one with which the chains go on.
    few = dataclasses.replace(few, draws=2 * few.draws)
    lost = OverlapEstimator(sampler)(sampler.model.vectors(), few, stop)
    return record if lost is None else dataclasses.replace(record, overlaps={"lost": lost})


def lost_entropy(system: System, record: ChainRecord) -> Estimate:
    """In k_B per atom."""
    lost = record.overlaps["lost"].sum(axis=1) / system.n
    return stratified_mean(lost := lost[np.isfinite(lost)], np.zeros(len(lost)))


def overlap_errors(system: System, record: ChainRecord) -> dict[str, float]:
    """A loss that is within its noise counts as large as the noise."""
    errors = np.abs(the_four(system, 0.0, max(lost_entropy(system, record)), 0.0))
    return dict(zip(HEADLINE, errors.tolist(), strict=True))
