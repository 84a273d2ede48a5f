"""The excited states of ψ and their levels, against plain calculus and the ideal gas."""

import numpy as np
import pytest
import tensorflow as tf

from dvfe.config.architecture import Architecture
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.electrons import forces
from dvfe.networks.electrons.local_energy import kinetic_energy
from dvfe.networks.electrons.wavefunction import Sites
from dvfe.networks.layers import jets
from dvfe.networks.layers.weights import Weights
from dvfe.physics.plane_waves import waves_within
from dvfe.physics.system import System
from dvfe.training.learners.wavefunction import per_sample_scores
from tests.helpers import random_model, random_samples


def filling(up, down):
    return np.array([[np.isin(range(19), x) for x in (up, down)]], float)


EXCITED = filling([0, 2, 7], [1, 2, 4])


@pytest.fixture(scope="module")
def model():
    return random_model(6, "local", 0.05, electrons="thermal")


@pytest.fixture(scope="module")
def sample(model):
    return tuple(map(tf.constant, random_samples(model.system, 1)))


def prepared(psi, weights, sites, *occupations):
    spectrum = [*psi.spectrum(weights, sites), *occupations]
    return psi.surroundings(weights, sites, psi.prepare_orbitals(weights, sites, spectrum))


def value(psi, sample, *occupations, weights=None):
    protons, electrons, twist = sample
    around = prepared(
        psi, weights or psi.present_weights(), Sites.unstretched(protons, twist), *occupations
    )
    return np.exp(np.array([1, 1j]) @ psi.log_psi(around, electrons).numpy())[0]


def test_the_lowest_filling_is_the_ground_state(model, sample):
    ground = value(model.wavefunction, sample, filling([0, 1, 2], [0, 1, 2]))
    assert ground == pytest.approx(value(model.wavefunction, sample), rel=1e-10)
    assert abs(value(model.wavefunction, sample, EXCITED) / ground) != pytest.approx(1, abs=0.01)


def test_the_kinetic_energy_is_the_laplacian_of_the_excited_state(model, sample):
    psi, (protons, electrons, twist), step = model.wavefunction, sample, 1e-4
    sites = Sites.unstretched(*(tf.repeat(x, 37, axis=0) for x in (protons, twist)))
    around = prepared(psi, psi.present_weights(), sites, tf.repeat(EXCITED, 37, axis=0))
    shifts = step * np.concatenate([np.zeros((1, 18)), np.eye(18), -np.eye(18)]).reshape(-1, 6, 3)
    values = np.exp(np.array([1, 1j]) @ psi.log_psi(around, electrons + shifts).numpy())
    expected = -np.sum(values[1:] / values[0] - 1) / (2 * step**2)
    around = prepared(psi, psi.present_weights(), Sites.unstretched(protons, twist), EXCITED)
    real, imaginary, *_ = kinetic_energy(psi, around, electrons)
    assert complex(real[0], imaginary[0]) == pytest.approx(expected, rel=1e-5)


def test_the_slopes_in_the_weights_and_the_nuclei_are_those_of_its_size(model, sample):
    """Each eigenvector has an arbitrary phase, so only ln|ψ| has a finite difference."""
    psi, (protons, electrons, twist), random = model.wavefunction, sample, np.random.default_rng(0)
    sites, vector, weights = Sites.unstretched(protons, twist), psi.vector(), psi.present_weights()
    spectrum = [*psi.spectrum(weights, sites), EXCITED]
    scores, _ = per_sample_scores(psi, vector, electrons, sites, spectrum)
    step = 1e-6 * random.normal(size=vector.shape)
    ends = [value(psi, sample, EXCITED, weights=Weights(psi, vector + x)) for x in (step, -step)]
    assert 2 * step @ scores.numpy()[:, 0] == pytest.approx(np.log(abs(ends[0] / ends[1])), 1e-5)

    orbitals = psi.prepare_orbitals(weights, sites, spectrum)
    with tf.GradientTape() as tape:
        tape.watch([protons, *orbitals])
        log_abs = psi.log_abs(psi.surroundings(weights, sites, orbitals), electrons)
    slope, *others = tape.gradient(log_abs, [protons, *orbitals[2:]])
    slope += forces.slope_through_orbitals(psi, weights, sites, spectrum, others)
    step = 1e-6 * random.normal(size=protons.shape)
    ends = [value(psi, (protons + x, electrons, twist), EXCITED) for x in (step, -step)]
    assert 2 * np.sum(step * slope) == pytest.approx(np.log(abs(ends[0] / ends[1])), rel=1e-5)


def test_all_the_orbitals_give_the_ratio_of_two_states(model, sample):
    psi, (protons, electrons, twist) = model.wavefunction, sample
    sites, weights = Sites.unstretched(protons, twist), psi.present_weights()
    values = psi.orbital_values(weights, sites, psi.spectrum(weights, sites)[1], electrons)[0]
    up, down = np.split(values.numpy(), 2)
    ratio = np.linalg.det(up[:, [0, 2, 7]]) * np.linalg.det(down[:, [1, 2, 4]]).conj()
    ratio /= np.linalg.det(up[:, :3]) * np.linalg.det(down[:, :3]).conj()
    assert ratio == pytest.approx(value(psi, sample, EXCITED) / value(psi, sample), rel=1e-9)


def test_free_electrons_have_the_levels_and_the_energy_of_plane_waves():
    system = System(n=6, rs=1.7)
    free = DensityMatrix(system, Architecture(plane_waves=19, electrons="thermal"))
    psi, (protons, electrons, twist) = (
        free.wavefunction,
        map(tf.constant, random_samples(system, 1)),
    )
    named = psi.by_name(psi.vector().numpy())
    named["one_body.kernel"][0, [0, 8]] = -1  # no potential, and nothing to undress
    weights, sites = (
        Weights(psi, tf.constant(psi.as_vector(named))),
        Sites.unstretched(protons, twist),
    )
    exact = np.sort(np.sum((waves_within(4) + twist.numpy()) ** 2, -1))[:19]
    exact *= 2 * (np.pi / system.box) ** 2
    levels = free.levels(psi.hamiltonian(weights, sites), tf.constant([1.7], tf.float64)).numpy()[0]
    np.testing.assert_allclose(levels - levels[0], exact - exact[0], atol=1e-3)

    around = prepared(psi, weights, sites, EXCITED)
    with pytest.MonkeyPatch.context() as patch:
        for term in psi.terms:
            patch.setattr(type(term), "apply", no_correlation)
        real, imaginary, *_ = kinetic_energy(psi, around, electrons)
    assert complex(real[0], imaginary[0]) == pytest.approx(np.sum(EXCITED * exact), rel=1e-9)


def no_correlation(term, weights, prepared, electrons, factors):
    nothing = jets.linear(lambda x: 0 * x[:1], factors.coordinates)
    return factors._replace(jastrow=nothing, hardness=nothing)
