"""The pieces of the force estimator, each against plain calculus."""

import numpy as np
import pytest
import scipy.integrate
import tensorflow as tf

from dvfe.networks.electrons import forces
from dvfe.networks.electrons.forces import _parted
from dvfe.networks.electrons.local_energy import kinetic_energy
from dvfe.networks.electrons.nodes import node_weight
from dvfe.networks.electrons.orbitals.eigenstates import LEAST_GAP, _lowest_states
from dvfe.networks.electrons.wavefunction import Sites
from dvfe.networks.layers.weights import Weights
from dvfe.physics.ewald import Ewald
from tests.helpers import random_model, random_samples


@pytest.mark.parametrize(
    ("ansatz", "n", "helium"), [("local", 4, 0), ("local", 3, 1), ("paper", 4, 0)]
)
def test_the_slope_is_that_of_the_warped_energy_and_density(ansatz, n, helium):
    """Each sample stands for E_L + 2·excess·ln(|ψ|√J) as the nuclei drag the electrons along."""
    model, stretch, excess = random_model(n, ansatz, 0.05, helium=helium), 1.3, 0.7
    psi, box = model.wavefunction, model.system.box
    weights, ewald = psi.present_weights(), Ewald(model.system.composition, box)
    protons, electrons, twist = map(tf.constant, random_samples(model.system, 1))
    direction = np.random.default_rng(1).normal(size=protons.shape)

    def sites(protons):
        return Sites(protons, twist, tf.constant([stretch], tf.float64))

    def drag(electrons):
        return forces.space_warp(electrons, protons, box, 2.0 / stretch)[0] @ direction

    def objective(step):
        nuclei, moved = protons + step * direction, electrons + step * drag(electrons)
        kinetic, _, log_abs, _ = kinetic_energy(
            psi, psi.surroundings(weights, sites(nuclei)), moved
        )
        slopes = [(drag(electrons + x) - drag(electrons - x))[0] / 2e-6 for x in 1e-6 * np.eye(3)]
        log_jacobian = np.sum(np.log(np.linalg.det(np.eye(3) + step * np.stack(slopes, -1))))
        energy = kinetic / stretch**2 + sum(ewald(nuclei, moved)) / stretch
        return float(energy[0] + excess * (2 * log_abs[0] + log_jacobian))

    spectrum = psi.spectrum(weights, sites(protons))
    orbitals = psi.prepare_orbitals(weights, sites(protons), spectrum)
    arguments = tf.constant([excess], tf.float64), electrons, sites(protons), orbitals
    slope, *others = forces.energy_slopes(psi, ewald, weights, *arguments)
    if others:
        slope += forces.slope_through_orbitals(psi, weights, sites(protons), spectrum, others)
    expected = (objective(1e-5) - objective(-1e-5)) / 2e-5
    assert np.sum(slope * direction) == pytest.approx(expected, rel=1e-6)
    np.testing.assert_allclose(np.sum(slope, axis=1), 0, atol=1e-9)


def test_single_precision_rounds_the_slope_far_below_its_noise():
    model = random_model(4, "local", 0.05)
    psi, ewald = model.wavefunction, Ewald(model.system.composition, model.system.box)
    protons, electrons, twist = random_samples(model.system, 8)
    sites, weights = Sites.unstretched(protons, twist), psi.present_weights()
    orbitals = psi.prepare_orbitals(weights, sites, psi.spectrum(weights, sites))

    def slope(dtype):
        given = psi.vector(), np.ones(8), electrons, sites, orbitals
        vector, *rest = tf.nest.map_structure(lambda x: tf.cast(x, dtype), given)
        return forces.energy_slopes(psi, ewald, Weights(psi, vector), *rest)[0].numpy()

    exact = slope(tf.float64)
    assert 0 < np.std(slope(tf.float32) - exact) < 1e-3 * np.std(exact)


def test_the_slope_stays_bounded_where_two_levels_cross():
    """Down to the least gap, the part through the two levels goes as one over their gap."""
    model = random_model(6, "local", 0.05)
    psi, random = model.wavefunction, np.random.default_rng(0)
    protons, _, twist = map(tf.constant, random_samples(model.system, 1))
    weights, sites = psi.present_weights(), Sites(protons, twist, tf.ones(1, tf.float64))
    levels, states = psi.spectrum(weights, sites)
    orbitals = psi.prepare_orbitals(weights, sites, [levels, states])
    pulls = [tf.constant(random.normal(size=x.shape)) for x in orbitals[2:]]

    def slope(gap):
        apart = 1e9 * (np.arange(levels.shape[1]) - 2.5)
        apart[2:4] = -gap / 2, gap / 2
        spectrum = [tf.constant(apart[None]), states]
        return forces.slope_through_orbitals(psi, weights, sites, spectrum, pulls).numpy()

    least = slope(forces.LEAST_GAP)
    np.testing.assert_allclose(slope(forces.LEAST_GAP / 100), least)
    np.testing.assert_allclose(
        slope(2 * forces.LEAST_GAP) - slope(4 * forces.LEAST_GAP),
        (least - slope(2 * forces.LEAST_GAP)) / 2,
        atol=1e-6,
    )
    assert np.linalg.norm(least - slope(2 * forces.LEAST_GAP)) > 0.01


@pytest.mark.parametrize("codimension", [1, 2])
def test_the_weight_at_a_node_keeps_the_mean_and_bounds_the_estimator(codimension):
    """At a distance d from a node, |ψ|² goes as d² and the estimator as 1/d²."""

    def weighted(d):
        return float(node_weight(tf.constant(d / 0.1, tf.float64) ** 2)) / d**2

    mean, _ = scipy.integrate.quad(
        lambda d: weighted(d) * d ** (1 + codimension), 0, 1, points=[0.1]
    )
    assert mean == pytest.approx(1 / codimension, rel=1e-9)
    assert weighted(1e-10) == pytest.approx(weighted(1e-5))


def test_rounding_does_not_decide_whether_two_close_levels_of_four_electrons_mix():
    """The gap is widened to the least one, which is also where such levels stop mixing."""
    random = np.random.default_rng(0)
    levels = tf.constant(random.uniform(0.2, 0.8, (200, 1)) + np.array([-0.2, 0, 0.005, 0.2]))
    states = tf.eye(4, batch_shape=[200], dtype=tf.complex128)
    with tf.GradientTape() as tape:
        tape.watch(hamiltonian := tf.zeros_like(states))
        mixed = tf.math.real(_lowest_states(hamiltonian, 2, _parted(levels, 2), states)[:, 2, 1])
    np.testing.assert_allclose(tape.gradient(mixed, hamiltonian)[:, 2, 1], -1 / LEAST_GAP)
