"""Chains of two species, against sums that can be done by hand."""

import itertools
import math

import numpy as np
import pytest
import scipy.special
import tensorflow as tf

from dvfe.devices.streams import Stream
from dvfe.evaluation.corrections.nuclear_size import fixed_number_terms
from dvfe.networks.layers.chunks import xla
from dvfe.physics.system import System
from dvfe.sampling.annealing import anneal
from dvfe.sampling.boltzmann import BoltzmannChains
from dvfe.sampling.hamiltonian import hamiltonian_chain
from tests.sampling.test_annealing import settled


def test_swaps_put_helium_on_each_site_as_often_as_it_should_be_there():
    """Four sites hold one nucleus each, and walls stop every move that is no swap."""
    sites, costs = np.array([1.0, 3.0, 5.0, 7.0]), np.array([0.0, 0.5, 1.0, 2.0])

    def action(x):
        apart = (x - sites[:, None, None, None] + 4) % 8 - 4
        weights = tf.cast(tf.reduce_sum(apart**2, axis=-1) < 1e-4, x.dtype)  # [site, B, N]
        empty = tf.reduce_sum(tf.square(tf.reduce_sum(weights, axis=-1) - 1), axis=0)
        return 1e3 * empty + tf.einsum("sbn,s->b", weights[..., 2:], costs) + 0 * x[:, 0, 0]

    ones = tf.ones(4000, tf.float64)
    start = ones[:, None, None] * np.outer(sites, np.ones(3))
    plan = 8 * ones, lambda _: (ones[0], 0.5 * ones[0]), 60, 1, Stream.of(0, 1, 4000)
    end = xla(lambda: hamiltonian_chain(action, start, *plan, helium=2).positions)().numpy()
    found = np.mean(np.abs(end[:, 2:, :1] % 8 - sites) < 0.1, axis=0).sum(axis=0)
    pairs = np.eye(4)[list(itertools.combinations(range(4), 2))].sum(axis=1)
    expected = scipy.special.softmax(-pairs @ costs) @ pairs
    np.testing.assert_allclose(found, expected, atol=4 * 0.5 / np.sqrt(4000))


@pytest.mark.slow
def test_ln_z_of_an_ideal_mixture_in_a_field(one_replica):
    """Each species feels its own a·cos(2πx/L), and so gives ln I₀(a)."""
    system, depths = System(n=6, n_helium=2, rs=2.0), np.array([1.0] * 4 + [-3.0] * 2)

    def energy(vector, nuclei, *_):
        waves = tf.cos(2 * np.pi / system.box * nuclei[..., 0]) * depths
        return vector[0] * system.kt * tf.reduce_sum(waves, axis=1)

    chains = BoltzmannChains(energy, system.composition, one_replica, tf.float32)
    start = settled(chains, system, 32, 10)
    value, error = anneal(chains, np.ones(1), system, *start, 0.03, lambda: None).log_z
    assert abs(value - np.sum(np.log(scipy.special.i0(depths)))) < 4 * error <= 0.12


@pytest.mark.parametrize(("n", "helium"), [(26, 2), (16, 8), (8, 6)])
def test_a_small_ideal_mixture_has_the_bulks_entropy_of_mixing_once_it_is_corrected(n, helium):
    def entropy(helium):
        cell = -System(n=n, n_helium=helium).composition.log_permutations / n
        return cell + fixed_number_terms(n, 1.0, 1.0, helium / n)[1]

    x = helium / n
    assert entropy(helium) - entropy(0) == pytest.approx(
        -x * math.log(x) - (1 - x) * math.log1p(-x)
    )
