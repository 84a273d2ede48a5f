import itertools

import numpy as np
import pytest
import scipy.special
import tensorflow as tf

from dvfe.config.architecture import Architecture
from dvfe.config.motion import MotionKind
from dvfe.devices.streams import Stream
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.layers.chunks import xla
from dvfe.physics.cell import squared_distances
from dvfe.physics.system import System
from dvfe.sampling.carrying import carry, reseated
from dvfe.sampling.electrons.leaps import leaped
from dvfe.sampling.langevin import TARGET_ACCEPTANCE, langevin_chain
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from tests.helpers import electron_mover


def assert_mean(samples, expected):
    assert abs(np.mean(samples) - expected) < 4 * np.std(samples) / np.sqrt(len(samples))


@pytest.mark.parametrize("dtype", [tf.float32, tf.float64])
def test_langevin_samples_a_density_with_a_node(dtype):
    """x² exp(-r²/2) has ⟨x²⟩ = 3 and ⟨y²⟩ = 1. The chains start on the node."""

    def log_density(r):
        return tf.math.log(r[:, 0, 0] ** 2) - tf.reduce_sum(r**2, axis=(1, 2)) / 2

    chain = tf.function(langevin_chain, jit_compile=True, autograph=False)(
        log_density,
        tf.zeros((8000, 1, 3), dtype),
        tf.constant(1.2, dtype),
        60,
        Stream.of(1, 2, 8000),
    )
    x, y, _ = chain.positions.numpy()[:, 0].T
    assert_mean(x**2, 3)
    assert_mean(y**2, 1)
    assert 0.3 < np.mean(chain.acceptance) < 0.9


def test_a_displaced_chain_leaves_a_node_that_kicks_every_particle():
    """With u = Σx/√N, the density u² exp(-r²/2) has ⟨u²⟩ = 3."""

    def across(r):
        return tf.reduce_sum(r[..., 0], axis=1) / 10

    def log_density(r):
        return tf.math.log(across(r) ** 2) - tf.reduce_sum(r**2, axis=(1, 2)) / 2

    start = np.random.default_rng(0).standard_normal((500, 100, 3))
    start[..., 0] += 1e-4 - start[..., 0].mean(axis=1, keepdims=True)
    run = tf.function(langevin_chain, jit_compile=True, autograph=False)
    settings = tf.constant(start), tf.constant(0.4, tf.float64), 80, Stream.of(1, 2, 500)
    plain, freed = (run(log_density, *settings, tf.constant(flag)) for flag in (False, True))
    assert np.mean(plain.acceptance == 0) > 0.9
    assert np.min(freed.acceptance) > 0
    assert_mean(across(freed.positions) ** 2, 3)
    assert_mean(np.mean(freed.positions[..., 1] ** 2, axis=1), 1)


@pytest.mark.slow
def test_electrons_have_the_exchange_hole_of_free_fermions(one_replica):
    """For a filled shell, ⟨|ρ_q|²⟩ of one spin counts the waves that q scatters out of it."""
    system = System(n=14, twists=1)
    form = Architecture("paper", wavefunction_depth=1, wavefunction_width=1, plane_waves=7)
    model = DensityMatrix(system, form, motion=MotionKind.FIXED)
    sampler, walkers = Sampler(model, one_replica), Walkers.fresh(system, 256, 4, seed=0)
    move = electron_mover(sampler)
    for _ in range(8):
        walkers, moves = move(model.vectors(), walkers, 20, 1.0)
    assert moves.acceptance == pytest.approx(TARGET_ACCEPTANCE, abs=0.05)
    spins = walkers.electrons.reshape(-1, 7, 3)
    assert_mean(np.abs(np.exp(2j * np.pi / system.box * spins[..., 0]).sum(axis=1)) ** 2, 5)


def test_electrons_ride_on_their_protons():
    protons = np.random.default_rng(0).uniform(1, 9, (1, 4, 3))
    shifts = np.random.default_rng(1).uniform(-0.5, 0.5, (1, 4, 3))
    carried = carry(tf.constant(protons[:, None] + 0.01), tf.constant(protons), shifts, 10.0)
    np.testing.assert_allclose(carried[:, 0], protons + 0.01 + shifts, atol=1e-6)


def test_stranded_electrons_are_reseated_and_the_rest_stay():
    protons = np.array([[2, 2, 2], [3.4, 2, 2], [12, 12, 12], [12, 13.4, 12]])
    neutral, both_up_on_one = protons[[0, 2, 1, 3]] + 0.3, protons[[0, 1, 2, 3]] + 0.3
    electrons = np.stack([neutral, both_up_on_one])
    cells = np.stack([protons] * 2), np.full((2, 1, 1), 20.0)
    kept, mended = xla(reseated)(electrons, *cells, Stream.of(0, 0, 2)).numpy()
    np.testing.assert_array_equal(kept, neutral)
    for spin in np.split(mended, 2):
        assert sorted(np.linalg.norm(spin - protons[0], axis=1) < 5) == [False, True]
    assert np.sum(np.any(mended != both_up_on_one, axis=1)) == 2


def test_resizing_uses_every_old_walker_before_it_repeats_one():
    old = Walkers.fresh(System(n=4, twists=2), 16, 3, seed=0)
    new = old.resized(2, 32, 5)
    assert new.fits(2, 32, 5)
    assert not old.fits(2, 32, 5)
    np.testing.assert_array_equal(new.protons, np.tile(old.protons, (2, 1, 1)))
    assert len(np.unique(old.resized(1, 12, 2).protons, axis=0)) == 12


def test_leaps_give_far_atoms_their_share_of_each_spin():
    """Each electron is in one of two Gaussians, and a factor weighs where the four of them are."""
    box, random = 20.0, np.random.default_rng(0)
    hosts = np.broadcast_to([[1.0, 1, 1], [11, 11, 11]], (4000, 2, 3))

    def seats(x):
        squares = squared_distances(x, hosts, box)
        return tf.cast(tf.argmin(squares, axis=-1), tf.float64), tf.reduce_min(squares, axis=-1)

    def log_weight(seat):
        return (
            1.5 * abs(seat[..., 0] - seat[..., 1])
            - (tf.reduce_sum(seat, -1) - 2) ** 2
            + seat[..., 3]
        )

    def log_density(x):
        seat, squares = seats(x)
        return log_weight(seat) - tf.reduce_sum(squares, axis=-1)

    triplets = random.normal(hosts[:, [0, 0, 1, 1]], 0.1) % box
    sites = tf.constant(np.concatenate([hosts, hosts[:, :1] + 1.9], axis=1))  # of unequal weights
    leap = xla(lambda x, stream: leaped(log_density, x, sites, np.float64(box), 1000, stream))
    seat, squares = map(np.asarray, seats(leap(triplets, Stream.of(0, 0, 4000))))
    states = np.array(list(itertools.product((0.0, 1.0), repeat=4)))
    for state, share in zip(states, scipy.special.softmax(log_weight(states).numpy()), strict=True):
        assert np.mean((seat == state).all(axis=1)) == pytest.approx(
            share, abs=4 * np.sqrt(share / len(seat))
        )
    assert_mean(squares.mean(axis=1), 1.5)
