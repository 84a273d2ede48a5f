import keras
import numpy as np
import pytest
import tensorflow as tf

from dvfe.config.architecture import Architecture
from dvfe.electrons.local_energy import kinetic_energy
from dvfe.layers.weights import Weights
from dvfe.physics.system import System
from dvfe.physics.twists import monkhorst_pack
from dvfe.sampling.hydrogen import Hydrogen
from dvfe.training.scores import WaveFunctionScores
from tests.helpers import random_model, random_samples


@pytest.fixture(scope="module", params=["paper", "cusp", "bands"])
def model(request):
    return random_model(n=4, ansatz=request.param)


def psi(model, *samples):
    return np.exp(model.wavefunction(*samples).numpy())


def kinetic(model, protons, electrons, twist):
    network = model.wavefunction
    around = network.surroundings(
        network.present_weights(), tf.constant(protons), tf.constant(twist)
    )
    real, imaginary = kinetic_energy(network, around, tf.constant(electrons))
    return real.numpy() + 1j * imaginary.numpy()


def plain_psi(network, weights, protons, electrons, twist):
    """Re ψ and Im ψ for two electrons of each spin, with no jet and no custom gradient."""
    around = network.surroundings(weights, protons, twist)
    jastrow, matrix = network.jastrow_and_matrix(around, electrons)
    a = tf.complex(matrix[0], matrix[1])
    determinant = a[:, 0, 0] * a[:, 1, 1] - a[:, 0, 1] * a[:, 1, 0]
    return [tf.exp(jastrow[0]) * part(determinant) for part in (tf.math.real, tf.math.imag)]


def test_symmetries(model):
    protons, electrons, twist = random_samples(model.system, 3)
    box, reference = model.system.box, psi(model, protons, electrons, twist)

    def check(factor, protons, electrons):
        np.testing.assert_allclose(psi(model, protons, electrons, twist), factor * reference, 1e-9)

    check(-1, protons, electrons[:, [1, 0, 2, 3]])
    check(-1, protons, electrons[:, [0, 1, 3, 2]])
    check(1, protons[:, [2, 0, 3, 1]], electrons)
    shift = np.array([0.3, -7.1, 2.9])
    check(1, protons + shift, electrons + shift)
    for particle, axis, sign in [(0, 0, 1), (1, 2, 1), (3, 1, -1)]:
        jump = np.zeros((4, 3))
        jump[particle, axis] = box
        check(np.exp(sign * 2j * np.pi * twist[:, axis]), protons, electrons + jump)
        check(1, protons + jump, electrons)


def test_cusp_ansatz_has_the_symmetry_of_the_cube():
    model = random_model()
    samples = random_samples(model.system, 3)
    turn = np.array([[0, 0, -1], [1, 0, 0], [0, 1, 0.0]])
    np.testing.assert_allclose(psi(model, *(x @ turn for x in samples)), psi(model, *samples), 1e-9)


def test_kinetic_energy_matches_plain_autodiff(model):
    network = model.wavefunction
    sample = random_samples(model.system, 1)
    protons, electrons, twist = (tf.constant(x.repeat(12, axis=0)) for x in sample)
    tangents = tf.reshape(tf.eye(12, dtype=tf.float64), (12, 4, 3))
    # Reverse over reverse, one coordinate in each row of the batch.
    with tf.GradientTape(persistent=True) as outer:
        outer.watch(electrons)
        with tf.GradientTape(persistent=True) as inner:
            inner.watch(electrons)
            parts = plain_psi(network, network.present_weights(), protons, electrons, twist)
        slopes = [inner.gradient(part, electrons) * tangents for part in parts]
    real, imaginary = (np.sum(outer.gradient(slope, electrons) * tangents) for slope in slopes)
    expected = -(real + 1j * imaginary) / (parts[0][0].numpy() + 1j * parts[1][0].numpy()) / 2
    np.testing.assert_allclose(kinetic(model, *sample), expected, 1e-9)


def test_per_sample_scores_match_plain_autodiff(model):
    network = model.wavefunction
    vector, samples = network.vector(), [tf.constant(x) for x in random_samples(model.system, 2)]
    real, imaginary = WaveFunctionScores(model, 2).per_sample(vector, *samples)
    for index in range(2):
        with tf.GradientTape(persistent=True) as tape:
            tape.watch(vector)
            sample = (x[index : index + 1] for x in samples)
            parts = plain_psi(network, Weights(network, vector), *sample)
        slope = (
            tape.gradient(parts[0], vector).numpy() + 1j * tape.gradient(parts[1], vector).numpy()
        )
        expected = slope / (parts[0].numpy() + 1j * parts[1].numpy())
        assert np.abs(expected.imag).max() > 0.01
        ours = real.numpy()[:, index] + 1j * imaginary.numpy()[:, index]
        np.testing.assert_allclose(ours, expected, rtol=1e-8, atol=1e-10)


def test_free_electrons_have_their_exact_kinetic_energy():
    system = System(n=14, rs=2.0)
    model = Hydrogen(system, Architecture("paper", wavefunction_depth=2, plane_waves=7))
    protons, electrons, twist = random_samples(system, 2)
    waves = np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)]) + twist[:, None]
    expected = np.sum((2 * np.pi / system.box * waves) ** 2, axis=(1, 2))
    np.testing.assert_allclose(kinetic(model, protons, electrons, twist), expected, 1e-9)


@pytest.mark.parametrize(("partner", "charge"), [("proton", -1), (1, 1), (2, 1)])
def test_cusps_cancel_the_coulomb_singularities(partner, charge):
    model = random_model()
    protons, electrons, twist = (x.repeat(2, axis=0) for x in random_samples(model.system, 1))
    r = np.array([1e-3, 1e-4])
    centre = protons[:, 0] if partner == "proton" else electrons[:, partner]
    electrons[:, 0] = centre + r[:, None] * np.array([2, -1, 2]) / 3
    local = kinetic(model, protons, electrons, twist).real + charge / r
    assert abs(local[1] - local[0]) < 1  # a cusp that is wrong by 0.1% gives 9


@pytest.mark.parametrize("ansatz", ["paper", "cusp"])
def test_the_start_is_a_fermi_sea(ansatz):
    occupations = Hydrogen(
        System(), Architecture.for_atoms(16, {"ansatz": ansatz})
    ).wavefunction.orbitals.occupations
    twists = monkhorst_pack(4)
    occupations.start_from_fermi_sea(twists, 0.1)
    levels = np.sum(occupations.wave_vectors(tf.constant(twists)).numpy() ** 2, axis=-1)
    filling = np.take_along_axis(occupations(twists).numpy(), np.argsort(levels), axis=1)
    assert filling[:, :4].min() > 0.4
    assert filling[:, 19:].max() < 0.01


def test_layers_survive_keras_serialisation(model, tmp_path):
    samples = random_samples(model.system, 2)
    for layer, inputs in [(model.wavefunction, samples), (model.protons.flow, samples[:1])]:
        copy = keras.saving.deserialize_keras_object(keras.saving.serialize_keras_object(layer))
        copy.set_weights(layer.get_weights())
        np.testing.assert_array_equal(copy(*inputs), layer(*inputs))
    (features,) = model.protons.flow.backbone([samples[0]])
    (permuted,) = model.protons.flow.backbone([samples[0][:, ::-1]])
    np.testing.assert_allclose(permuted, features[:, ::-1], atol=1e-12)
