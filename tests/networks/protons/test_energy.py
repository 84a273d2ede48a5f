import itertools
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf

from dvfe.networks.protons.base import BoltzmannBase
from dvfe.physics.composition import Composition, box_length
from dvfe.physics.system import BOND_BOHR
from dvfe.storage.checkpoints import read_saved_model

BASE = BoltzmannBase()
SHIPPED = BASE.as_vector(read_saved_model(Path("pretrained:hydrogen")).weights["base"])
RANDOM = np.random.default_rng(0).normal(0, 0.5, SHIPPED.shape)


def energy(vector, protons, rs):
    protons = tf.convert_to_tensor(protons, tf.float64)
    composition = Composition.of(hydrogen=protons.shape[1])
    return BASE.potential(
        tf.constant(vector), protons, tf.fill(protons.shape[:1], np.float64(rs)), composition
    )


def scattered(n, rs):
    return np.random.default_rng(n).uniform(0, box_length(n, rs), (n, 3))


@pytest.mark.parametrize(("n", "rs"), [(4, 1.0), (16, 1.5), (54, 4.0)])
def test_it_has_the_symmetries_of_the_cell(n, rs):
    x = scattered(n, rs)
    images = x + box_length(n, rs) * np.random.default_rng(0).integers(-2, 3, x.shape)
    copies = [x, x[::-1], x + 0.37, images, x[:, [1, 2, 0]], x * [1, -1, 1], scattered(n, rs) / 2]
    *same, other = energy(RANDOM, copies, rs).numpy()
    np.testing.assert_allclose(same, same[0], rtol=0, atol=1e-10)
    assert abs(other - same[0]) > 1e-3


@pytest.mark.parametrize("vector", [RANDOM, SHIPPED], ids=["random", "shipped"])
def test_the_core_is_coulombs_whatever_the_weights(vector):
    r, protons = np.array([1e-4, 1e-6]), np.tile(scattered(16, 1.3), (2, 1, 1))
    protons[:, 0] = protons[:, 1] + r[:, None] * np.array([2, -1, 2]) / 3
    assert np.ptp(energy(vector, protons, 1.3) - 1 / r) < 1e-2


def test_forces_are_continuous_where_a_neighbour_leaves_or_changes_its_image():
    """In so small a cell the reach is half its side, so both happen at one point."""
    protons = np.tile(scattered(4, 1.5), (2, 1, 1))
    protons[:, 0] = protons[:, 1] + [box_length(4, 1.5) / 2, 0, 0]
    protons[:, 0, 0] += [-1e-7, 1e-7]
    protons = tf.constant(protons)
    with tf.GradientTape() as tape:
        tape.watch(protons)
        value = energy(RANDOM, protons, 1.5)
    before, after = tape.gradient(value, protons).numpy()
    assert np.abs(before).max() > 1e-2
    np.testing.assert_allclose(before, after, atol=1e-5)


def test_the_shipped_energy_binds_two_protons_and_not_three():
    """H₂ is 1.40 bohr long and bound by 0.174 Ha. U binds it more, as its teacher does."""
    side = box_length(16, 4.0) / 2
    centres = side * np.array(list(itertools.product((0, 1), repeat=3)))

    def with_line(*positions):
        """Seven molecules far apart, of which the first ones give up protons for the line."""
        protons = np.stack([centres, centres + BOND_BOHR * np.eye(3)[2]], axis=1).reshape(16, 3)
        protons[: len(positions)] = np.outer(positions, [1, 1, 1]) / np.sqrt(3)
        return protons

    lengths = np.arange(1.0, 2.0, 0.02)
    curve = energy(SHIPPED, [with_line(0, r) for r in lengths], 4.0).numpy()
    assert lengths[np.argmin(curve)] == pytest.approx(1.40, abs=0.05)
    lines = [with_line(0, 6.5), with_line(0, BOND_BOHR, 6.5), with_line(0, BOND_BOHR, 2.8)]
    apart, beside, trimer = energy(SHIPPED, lines, 4.0).numpy()
    rises = np.interp([1.2, 1.6, 2.0], lengths, curve) - curve.min()
    np.testing.assert_allclose(rises, [0.0095, 0.0059, 0.0363], rtol=0.25)  # Kołos and Wolniewicz
    assert apart - curve.min() > 0.174
    assert trimer > beside


@pytest.mark.parametrize("rs", [3.5, 4.0, 4.5, 12.0])
def test_the_wide_energy_gives_a_molecule_its_true_well(rs):
    """One of eight molecules on a lattice stretches. The energies are Kołos and Wolniewicz's."""
    base, shipped = BoltzmannBase(wide=True), read_saved_model(Path("pretrained:hydrogen_wide"))
    centres = box_length(16, rs) / 2 * np.array(list(itertools.product((0, 1), repeat=3)))
    lengths, exact = (
        [1.2, 1.4, 1.6, 2.0, 3.0, 6.5],
        [0.1649, 0.1745, 0.1686, 0.1381, 0.0573, 0.0004],
    )
    halves = np.full((len(lengths), 8, 3), BOND_BOHR / 2 / np.sqrt(3))
    halves[:, 0] = np.outer(lengths, [1, 1, -1]) / 2 / np.sqrt(3)
    curve = base.potential(
        tf.constant(base.as_vector(shipped.weights["base"])),
        tf.constant(np.hstack([centres - halves, centres + halves])),
        tf.fill([len(lengths)], np.float64(rs)),
        Composition.of(hydrogen=16),
    ).numpy()
    misses = curve[-1] - curve - np.subtract(exact, exact[-1])
    assert abs(misses[1]) < 0.005
    if rs >= 4.5:  # the molecule is then alone at every length
        assert np.abs(misses).max() < 0.002


def test_a_large_cell_has_the_energy_and_forces_of_all_its_pairs(monkeypatch):
    protons = tf.constant(np.random.default_rng(0).uniform(0, box_length(54, 1.4), (2, 54, 3)))

    def with_forces():
        with tf.GradientTape() as tape:
            tape.watch(protons)
            value = energy(SHIPPED, protons, 1.4)
        return value, tape.gradient(value, protons)

    of_the_nearest = with_forces()
    monkeypatch.setattr("dvfe.networks.protons.surroundings._LARGE_CELL", 54)
    for ours, dense in zip(of_the_nearest, with_forces(), strict=True):
        np.testing.assert_allclose(ours, dense, rtol=1e-9, atol=1e-12)
