"""Cells of two sizes in a potential whose atoms are independent."""

import math

import numpy as np
import pytest
import scipy.special
import tensorflow as tf

from dvfe.config.motion import MotionKind
from dvfe.evaluation.corrections.nuclear_size import cell_sizes, nuclear_size_correction
from dvfe.evaluation.corrections.nuclear_size.base_fluid import base_fluid
from dvfe.physics.statistics import Budget, Estimate
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import HEADLINE, the_four
from dvfe.sampling.boltzmann import BoltzmannChains
from dvfe.sampling.walkers import Walkers
from dvfe.storage.chain_record import ChainRecord

SMALL, LARGE = System(n=4, rs=2.0), System(n=32, rs=2.0)
DEPTHS = {SMALL.n: 2.0, LARGE.n: 3.0}


def energy(vector, nuclei, rs, composition):
    """Each coordinate is in a cosine, whose depth in k_B T goes as 1/v and differs with N."""
    waves = tf.cos(2 * np.pi * nuclei / composition.box(rs)[:, None, None])
    depth = vector[0] * DEPTHS[composition.nuclei] * (SMALL.rs / rs) ** 3
    return SMALL.kt * depth * tf.reduce_sum(waves, axis=(1, 2))


def exact(system):
    """ln Z and U/k_B T per atom."""
    x = DEPTHS[system.n]
    return 3 * np.log(scipy.special.i0(x)), -3 * x * scipy.special.i1(x) / scipy.special.i0(x)


@pytest.fixture(scope="module")
def cells(two_replicas):
    return {
        x: cell_sizes.Cell(
            BoltzmannChains(energy, x.composition, two_replicas, tf.float32), *np.ones((2, 1)), x
        )
        for x in (SMALL, LARGE)
    }


@pytest.mark.slow
def test_the_ladders_slow_down_until_ln_z_is_right(cells, monkeypatch):
    monkeypatch.setattr(cell_sizes, "_FIRST_SEGMENTS", 1)
    cell, random = cells[LARGE], np.random.default_rng(0)
    samples = cell.with_ladders(cell.settled(random, bool), random, bool)
    value, error = cell_sizes.log_z(samples)
    assert abs(value - exact(LARGE)[0]) < 3 * math.hypot(error, cell_sizes.ladder_bias(samples))
    while cell_sizes.needs_ladders(samples, 0.004):
        samples = cell.with_ladders(samples, random, bool)
    value, error = cell_sizes.log_z(samples)
    assert len(samples["marks"]) > 2
    assert abs(value - exact(LARGE)[0]) < 4 * error <= 0.016


def test_pooling_excuses_the_noise_of_ladders_but_not_their_bias():
    def ladders(loss):
        positions = np.zeros((8, 32, 3))
        return {"there": np.full(2, loss), "back": np.full(2, -loss), "positions": positions}

    assert cell_sizes.log_z(ladders(0.04)).error == pytest.approx(0.025)
    assert cell_sizes.needs_ladders(ladders(0.04), 0.02)
    assert not cell_sizes.needs_ladders(ladders(0.04), 0.02, pooled=16)
    assert cell_sizes.needs_ladders(ladders(0.2), 0.02, pooled=16)


def test_slower_ladders_crowd_their_marks_where_the_work_was_lost():
    """A sixteenth of the way loses nine times as much as each other, so it gets thrice as many."""
    losses = np.where(np.arange(32) // 2 == 5, 0.09, 0.01)
    works = {"there": np.full(2, losses.sum()), "back": np.full(2, -losses.sum())}
    marks = cell_sizes._slower({"marks": np.linspace(0, 1, 33), "losses": losses, **works})
    counts = np.diff(np.interp(np.linspace(0, 1, 17), marks, np.arange(len(marks))))
    assert counts[5] == pytest.approx(3 * np.delete(counts, 5).mean(), rel=0.05)
    assert (marks[0], marks[-1]) == pytest.approx((0, 1))
    even = cell_sizes._slower({"segments": np.array(16), **works})
    np.testing.assert_allclose(even, np.linspace(0, 1, 129), atol=1e-12)


def test_the_correction_leads_from_the_small_cell_to_endless_large_ones(cells):
    """That includes N!, which the bulk has by Stirling's formula."""
    random = np.random.default_rng(0)
    small, large = (
        x.with_batch(x.with_batch(x.settled(random, bool), random, bool), random, bool)
        for x in cells.values()
    )
    while cell_sizes.needs_ladders(large, 0.02):
        large = cells[LARGE].with_ladders(large, random, bool)
    walkers = Walkers.fresh(SMALL, 64, 2, seed=0)
    record = ChainRecord(
        MotionKind.LEARNED,
        walkers,
        walkers.protons,
        bracket={"log_z": Estimate(SMALL.n * exact(SMALL)[0], 0.0)},
        small_cell=small,
        large_cell=large,
    )
    log_z, potential = np.subtract(exact(LARGE), exact(SMALL))
    stirling = math.lgamma(SMALL.n + 1) / SMALL.n - math.log(SMALL.n) + 1
    kt = SMALL.kt
    expected = the_four(SMALL, kt * potential, stirling + log_z + potential, -kt * potential)
    values, errors, _ = np.transpose(list(nuclear_size_correction(SMALL, record, 0.0).values()))
    assert (abs(values - expected) < 4 * errors).all()
    assert (errors < 0.1 * abs(expected)).all()

    classical = dict.fromkeys(HEADLINE, Budget(0.0, 0.0, 0.0))
    values, errors = np.transpose(
        list(base_fluid(SMALL, record, 0.0, classical, "hydrogen").values())
    )
    (log_z, potential), cube = exact(LARGE), (2 * np.pi / (1836.153 * kt)) ** 1.5
    entropy = math.log(SMALL.volume_per_atom / cube) + 2.5 + log_z + potential
    expected = the_four(SMALL, kt * (1.5 + potential), entropy, -kt * (1 + potential))
    assert (abs(values - expected) < 4 * errors).all()
