import keras
import numpy as np
import pytest
import tensorflow as tf

from dvfe.config.architecture import Architecture
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.electrons.local_energy import kinetic_energy
from dvfe.networks.electrons.orbitals import eigenstates, factored_geminal
from dvfe.networks.electrons.terms import long_range
from dvfe.networks.electrons.wavefunction import Sites, diagonalized
from dvfe.networks.layers import determinant
from dvfe.networks.layers.weights import Weights
from dvfe.physics.system import System
from dvfe.physics.twists import monkhorst_pack
from tests.helpers import per_sample_scores, random_model, random_samples


@pytest.fixture(scope="module", params=["paper", "cusp", "bands", "local"])
def model(request):
    return random_model(n=4, ansatz=request.param)


def psi(model, *samples):
    return np.exp(model.wavefunction(*samples).numpy())


def sites(protons, twist, stretch=1.0):
    return Sites(
        tf.constant(protons), tf.constant(twist), tf.constant(np.full(len(twist), stretch))
    )


def kinetic(model, protons, electrons, twist, stretch=1.0):
    """One sample at a time: outside XLA, TensorFlow cannot broadcast the bands' six axes."""
    network, values = model.wavefunction, []
    for s, r, k in zip(protons[:, None], electrons[:, None], twist[:, None], strict=True):
        around = network.surroundings(network.present_weights(), sites(s, k, stretch))
        real, imaginary, *_ = kinetic_energy(network, around, tf.constant(r))
        values.append(real.numpy()[0] + 1j * imaginary.numpy()[0])
    return np.array(values)


def plain_log_det(parts):
    a = tf.complex(parts[0], parts[1])
    logarithm = tf.math.log(a[:, 0, 0] * a[:, 1, 1] - a[:, 0, 1] * a[:, 1, 0])
    return tf.stack([tf.math.real(logarithm), tf.math.imag(logarithm)])


def plain_waves(turns):
    return tf.cos(2 * np.pi * turns), tf.sin(2 * np.pi * turns)


def plain_psi(network, weights, protons, electrons, twist):
    """Re ψ and Im ψ for two electrons of each spin, with no jet and no custom gradient."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(determinant, "_log_det_with_gradient", plain_log_det)
        patch.setattr(
            eigenstates, "_lowest_states", lambda h, count, *_: tf.linalg.eigh(h)[1][..., :count]
        )
        for module in (eigenstates, factored_geminal, long_range):
            patch.setattr(module, "cos_sin", plain_waves)
        around = network.surroundings(weights, sites(protons, twist))
        log_abs, phase = tf.unstack(network.log_psi(around, electrons))
    return [tf.exp(log_abs) * part(phase) for part in (tf.cos, tf.sin)]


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


@pytest.mark.parametrize("ansatz", ["cusp", "local"])
def test_the_symmetry_of_the_cube(ansatz):
    model = random_model(ansatz=ansatz)
    samples = random_samples(model.system, 3)
    turn = np.array([[0, 0, -1], [1, 0, 0], [0, 1, 0.0]])
    np.testing.assert_allclose(psi(model, *(x @ turn for x in samples)), psi(model, *samples), 1e-9)


def special_sample(system, case):
    """One sample, whose levels are degenerate or two of whose protons nearly meet."""
    protons, electrons, twist = random_samples(system, 1)
    if case == "crystal":
        fcc = np.array([[[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]]) * system.box / 2
        return fcc, electrons, 0 * twist
    protons[:, 1] = protons[:, 0] + 1e-6
    return protons, electrons, twist


def test_kinetic_energy_matches_plain_autodiff(model):
    check_kinetic_energy(model, random_samples(model.system, 1))


@pytest.mark.parametrize("case", ["crystal", "close protons"])
def test_derivatives_hold_in_special_configurations(case):
    model = random_model(ansatz="local")
    network, sample = model.wavefunction, special_sample(model.system, case)
    check_kinetic_energy(model, sample)
    # Autodiff of `eigh` is singular at degenerate levels, so the scores meet a difference.
    vector = network.vector().numpy()
    real, imaginary = per_sample_scores(model, *map(tf.constant, sample))
    step = 1e-6 * np.random.default_rng(0).normal(size=vector.shape)
    values = []
    for sign in (1, -1):
        model.assign(model.vectors() | {"wavefunction": vector + sign * step})
        values.append(psi(model, *sample))
    change = step @ (real.numpy() + 1j * imaginary.numpy())
    np.testing.assert_allclose(2 * change, np.log(values[0] / values[1]), 1e-5)


def test_a_batch_of_many_densities_matches_its_samples_alone():
    model, stretch = random_model(n=6, ansatz="local"), np.array([0.8, 1.0, 2.5])
    network, samples = model.wavefunction, random_samples(model.system, 3)
    together = Sites(*map(tf.constant, (samples[0], samples[2], stretch)))
    around = network.surroundings(network.present_weights(), together)
    real, imaginary, *_ = kinetic_energy(network, around, tf.constant(samples[1]))
    alone = [kinetic(model, *(x[i : i + 1] for x in samples), stretch[i]) for i in range(3)]
    np.testing.assert_allclose(real.numpy() + 1j * imaginary.numpy(), np.ravel(alone), 1e-9)


def check_kinetic_energy(model, sample):
    network = model.wavefunction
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
    real, imaginary = per_sample_scores(model, *samples)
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
    model = DensityMatrix(system, Architecture("paper", wavefunction_depth=2, plane_waves=7))
    protons, electrons, twist = random_samples(system, 2)
    waves = np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)]) + twist[:, None]
    expected = np.sum((2 * np.pi / system.box * waves) ** 2, axis=(1, 2))
    np.testing.assert_allclose(kinetic(model, protons, electrons, twist), expected, 1e-9)


@pytest.mark.parametrize(("partner", "charge"), [("proton", -1), (1, 1), (2, 1)])
@pytest.mark.parametrize(("ansatz", "stretch"), [("cusp", 1), ("bands", 1.5), ("local", 1.5)])
def test_cusps_cancel_the_coulomb_singularities(partner, charge, ansatz, stretch):
    model = random_model(ansatz=ansatz, scale=0.05 if ansatz == "local" else 0.2)
    protons, electrons, twist = (x.repeat(2, axis=0) for x in random_samples(model.system, 1))
    r = np.array([1e-4, 1e-5])
    centre = protons[:, 0] if partner == "proton" else electrons[:, partner]
    electrons[:, 0] = centre + r[:, None] * np.array([2, -1, 2]) / 3
    local = kinetic(model, protons, electrons, twist, 1.0 * stretch).real + stretch * charge / r
    assert abs(local[1] - local[0]) < 1  # a cusp that is wrong by 0.01% gives 9


def test_a_mixture_has_the_kinetic_energy_of_plain_autodiff():
    model = random_model(n=3, ansatz="local", helium=1)
    check_kinetic_energy(model, random_samples(model.system, 1))


@pytest.mark.parametrize(("nucleus", "charge"), [(0, 1), (2, 2)])
def test_each_nucleus_has_the_cusp_of_its_charge(nucleus, charge):
    model, r = random_model(n=3, ansatz="local", scale=0.05, helium=1), np.array([1e-4, 1e-5])
    protons, electrons, twist = (x.repeat(2, axis=0) for x in random_samples(model.system, 1))
    electrons[:, 0] = protons[:, nucleus] + r[:, None] * np.array([2, -1, 2]) / 3
    assert np.ptp(kinetic(model, protons, electrons, twist).real - charge / r) < 1


@pytest.mark.parametrize("ansatz", ["paper", "cusp"])
def test_the_start_is_a_fermi_sea(ansatz):
    occupations = DensityMatrix(
        System(), Architecture.for_electrons(16, {"ansatz": ansatz})
    ).wavefunction.orbitals.occupations
    twists = monkhorst_pack(4)
    occupations.start_from_fermi_sea(twists, 0.1)
    levels = np.sum(occupations.wave_vectors(tf.constant(twists)).numpy() ** 2, axis=-1)
    filling = np.take_along_axis(occupations(twists).numpy(), np.argsort(levels), axis=1)
    assert filling[:, :4].min() > 0.4
    assert filling[:, 19:].max() < 0.01


def test_layers_survive_keras_serialisation(model, tmp_path):
    samples = random_samples(model.system, 2)
    for layer, inputs in [(model.wavefunction, samples), (model.density.flow, samples[:1])]:
        copy = keras.saving.deserialize_keras_object(keras.saving.serialize_keras_object(layer))
        copy.set_weights(layer.get_weights())
        np.testing.assert_array_equal(copy(*inputs), layer(*inputs))
    (features,) = model.density.flow.backbone([samples[0]])
    (permuted,) = model.density.flow.backbone([samples[0][:, ::-1]])
    np.testing.assert_allclose(permuted, features[:, ::-1], atol=1e-12)


@pytest.mark.parametrize("ansatz", ["cusp", "bands", "local"])
def test_a_stretch_gives_the_wave_function_of_another_density(ansatz):
    model, wider = (random_model(ansatz=ansatz, rs=rs) for rs in (1.4, 1.3 * 1.4))
    protons, electrons, twist = random_samples(model.system, 2)
    np.testing.assert_allclose(
        kinetic(model, protons, electrons, twist, 1.3) / 1.3**2,
        kinetic(wider, 1.3 * protons, 1.3 * electrons, twist),
        1e-9,
    )


def test_the_layer_takes_a_batch_size_of_none(model):
    inputs = [keras.Input(shape, dtype="float64") for shape in ((4, 3), (4, 3), (3,))]
    wrapped = keras.Model(inputs, keras.ops.real(model.wavefunction(*inputs)))
    specs = [tf.TensorSpec(x.shape, tf.float64) for x in inputs]
    traced = tf.function(lambda *x: wrapped(list(x)), input_signature=specs, autograph=False)
    samples = random_samples(model.system, 3)
    np.testing.assert_allclose(traced(*samples), model.wavefunction(*samples).numpy().real, 1e-10)


def test_rounding_does_not_flip_an_eigenvector():
    """So the orbitals are the same on every device."""
    random = np.random.default_rng(0)
    matrices, rounding = random.normal(size=(2, 2000, 19, 19, 2)) @ [1, 1j]
    matrices, rounding = (x + x.conj().mT for x in (matrices, rounding))
    (levels, states), (_, again) = (
        [y.numpy() for y in diagonalized(tf.constant(x))]
        for x in (matrices, matrices + 1e-15 * rounding)
    )
    np.testing.assert_allclose(matrices @ states, states * levels[:, None], atol=1e-11)
    np.testing.assert_allclose(np.linalg.norm(states, axis=1), 1)
    np.testing.assert_allclose(again, states, atol=1e-8)
