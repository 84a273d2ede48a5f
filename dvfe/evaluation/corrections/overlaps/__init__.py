"""The error `overlaps`: the entropy that thermal electrons lack, since their states overlap."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from dvfe.evaluation.corrections.overlaps.states import sampled_losses
from dvfe.physics.statistics import Estimate, stratified_mean
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import HEADLINE, the_four
from dvfe.sampling.sampler import Sampler
from dvfe.storage.chain_record import ChainRecord

LOST_ENTROPY = "overlap_entropy_kb"
_WALKERS = 24
_MOST_LOST_KB = 0.02


def is_due(record: ChainRecord) -> bool:
    return record.is_thermal and record.rounds > 0 and not record.overlaps


def with_overlaps(sampler: Sampler, record: ChainRecord, stop: Callable[[], bool]) -> ChainRecord:
    """Measures a few of the chains' states, unless it is told to `stop`. They do not move."""
    walkers, replicas = record.walkers, sampler.replicas.count
    order = np.random.default_rng(walkers.seed).permutation(len(walkers.protons))
    few = walkers.chosen(order[: replicas * math.ceil(_WALKERS / replicas)])
    # Their stream must not be the one with which the chains go on.
    few = dataclasses.replace(few, draws=2 * few.draws)
    lost = sampled_losses(sampler, sampler.model.vectors(), few, stop)
    return record if lost is None else dataclasses.replace(record, overlaps={"lost": lost})


def lost_entropy(system: System, record: ChainRecord) -> Estimate:
    """In k_B per atom."""
    lost = record.overlaps["lost"].sum(axis=1) / system.n
    return stratified_mean(lost := lost[np.isfinite(lost)], np.zeros(len(lost)))


def overlap_errors(system: System, record: ChainRecord) -> dict[str, float]:
    """The false entropy comes with the heat T δs, and with that heat's ideal pressure.

    A loss that is within its noise counts as large as the noise.
    """
    entropy = max(lost_entropy(system, record))
    heat = system.kt * entropy
    _, energy, *rest = the_four(system, heat, entropy, -2 / 3 * heat).tolist()
    return dict(zip(HEADLINE, [energy, energy, *rest], strict=True))


def overlap_warnings(system: System, record: ChainRecord) -> list[str]:
    if is_due(record):
        return ["stopped before the overlaps, so the errors lack them: run it again."]
    if not record.overlaps:
        return []
    lost = lost_entropy(system, record)
    if lost.value - 2 * lost.error <= _MOST_LOST_KB:
        return []
    return [
        f"the excited states overlap, which costs {lost} kB per atom, so s, e and P are too high: "
        "train a new run with fewer --steps or a lower --wavefunction_rate."
    ]
