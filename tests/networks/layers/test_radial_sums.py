import numpy as np
import pytest
import tensorflow as tf

from dvfe.networks.layers import jets
from dvfe.networks.layers.few_directions import of_each_target
from dvfe.networks.layers.pairs import Pairs, Particles
from dvfe.networks.layers.radial_sums import radial_sums
from dvfe.networks.layers.weights import project

BOX, N, BATCH = 6.0, 12, 2


def basis(r, reach=3.0):
    envelope = jets.positive_cube(r * (-1 / reach) + 1.0)
    return [envelope, envelope * jets.exp(r * -1.0), envelope * r * r]


def cell(seed):
    random = np.random.default_rng(seed)
    electrons, protons = tf.constant(random.uniform(0, BOX, (2, 3, BATCH, N)))
    return random, Particles(electrons, groups=2, order=2), Particles(protons)


def assert_same_jet(found, expected):
    for part in ("value", "jacobian", "laplacian"):
        np.testing.assert_allclose(getattr(found, part), getattr(expected, part), atol=1e-10)


@pytest.mark.parametrize(("ends", "kinds", "copies"), [("ee", 2, 1), ("pe", 1, 2), ("ep", 1, 1)])
def test_moments_give_the_sum_over_pairs(ends, kinds, copies):
    random, electrons, protons = cell(0)
    sources, targets = ({"e": electrons, "p": protons}[end] for end in ends)
    kernel = tf.constant(random.normal(size=(3, kinds, 3, copies)))
    pairs = Pairs(sources, targets, BOX)
    functions = jets.concat(basis(pairs.distance)) * pairs.off_diagonal
    masks = pairs.constant(pairs.masks(kinds))
    f = sum(project(kernel[:, kind], functions) * masks[kind] for kind in range(kinds))
    vectors = [
        jets.features(f, 1, 3) * jets.features(pairs.displacement, a, a + 1) for a in range(3)
    ]
    expected = pairs.total(jets.concat([jets.features(f, 0, 1), *vectors]))
    assert_same_jet(radial_sums(sources, targets, BOX, basis, kernel, 1).dense(), expected)


@pytest.mark.parametrize("reach", [3.0, 1.5])  # at 1.5 most have too few neighbours for full rank
def test_few_directions_give_the_dense_jet(reach):
    random, electrons, protons = cell(1)
    among, across = (
        radial_sums(sources, electrons, BOX, lambda r: basis(r, reach), tf.constant(kernel), 2)
        for sources, kernel in zip(
            (electrons, protons), random.normal(size=(2, 3, 1, 4, 1)), strict=True
        )
    )
    weights, directions = tf.constant(random.normal(size=(16, 3, 1))), []

    def network(first, second):
        directions.append(first.jacobian.shape[1])
        return jets.tanh(project(weights, jets.concat([first, second])))

    found = of_each_target(network, among, across)
    assert_same_jet(found, network(among.dense(), across.dense()))
    assert directions == [8 + 3, 3 * N]


@pytest.mark.parametrize("reach", [3.0, 1.5])
def test_few_directions_give_the_gradient_of_the_dense_jet(reach):
    random, electrons, protons = cell(1)
    kernels, weights = random.normal(size=(2, 3, 1, 4, 1)), random.normal(size=(16, 3, 1))

    def network(first, second):
        return jets.tanh(project(tf.constant(weights), jets.concat([first, second])))

    def gradient(jet_of):
        with tf.GradientTape() as tape:
            tape.watch(electrons.positions)
            among, across = (
                radial_sums(x, electrons, BOX, lambda r: basis(r, reach), tf.constant(kernel), 2)
                for x, kernel in zip((electrons, protons), kernels, strict=True)
            )
            jet = jet_of(among, across)
            total = tf.reduce_sum(jet.laplacian) + tf.reduce_sum(tf.sin(jet.jacobian))
        return tape.gradient(total, electrons.positions).numpy()

    dense = gradient(lambda *sums: network(*(x.dense() for x in sums)))
    few = gradient(lambda *sums: of_each_target(network, *sums))
    np.testing.assert_allclose(few, dense, atol=1e-6 * np.abs(dense).max())
