import numpy as np
import pytest
import tensorflow as tf
import tensorflow_probability as tfp

from dvfe.evaluation.folds import fold_corrections
from dvfe.networks.layers.weights import Weights
from dvfe.networks.protons.bijector import FlowBijector
from dvfe.sampling.draws import proton_draws
from dvfe.sampling.motion.protocol import Pace
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from tests.helpers import density_meter, from_host, proton_mover, random_model, random_samples


@pytest.fixture(scope="module")
def model():
    return random_model(scale=0.04, flow_bond_blocks=1)


def density(model):
    return model.density.distribution(model.density.flow.vector())


@pytest.mark.parametrize("moments", [False, True])
def test_log_density_matches_forward_mode_autodiff(model, moments):
    if moments:
        model = random_model(scale=0.02, flow_depth=1, flow_pair_blocks=0, flow_moment_blocks=1)
    protons = random_samples(model.system, 1)[0]
    copies = tf.constant(protons.repeat(12, axis=0))
    tangents = tf.reshape(tf.eye(12, dtype=tf.float64), (12, 4, 3))
    with tf.autodiff.ForwardAccumulator(copies, tangents) as accumulator:
        zeta = model.density.flow(copies)
    _, log_det = np.linalg.slogdet(accumulator.jvp(zeta).numpy().reshape(12, 12))
    assert abs(log_det) > 1e-3
    expected = log_det - 12 * np.log(model.system.box)
    assert density(model).log_prob(protons[0]).numpy() == pytest.approx(expected, abs=1e-11)


def test_density_is_invariant(model):
    protons = random_samples(model.system, 2)[0]
    image = protons + model.system.box * np.random.default_rng(0).integers(-2, 3, protons.shape)
    values = density(model).log_prob(np.stack([protons, protons[:, ::-1], protons + 0.37, image]))
    np.testing.assert_allclose(values, np.tile(values[0], (4, 1)), rtol=0, atol=1e-10)


def test_scores_match_finite_differences(model, one_replica):
    vector, protons = model.density.flow.vector(), tf.constant(random_samples(model.system, 3)[0])
    sampler = Sampler(model, one_replica)
    scores = from_host(sampler, sampler.motion.log_prob)(model.vectors(), protons).scores
    step = 1e-6 * np.random.default_rng(0).normal(size=vector.shape)
    up, down = (model.density.log_prob(vector + s * step, protons) for s in (1, -1))
    np.testing.assert_allclose(scores @ step, (up - down) / 2, 1e-6)


def test_newton_inverts_the_flow(model):
    bijector = density(model).bijector
    assert isinstance(bijector, tfp.bijectors.Bijector)
    protons = random_samples(model.system, 3)[0]
    zeta = bijector.inverse(protons).numpy()  # a copy, which the bijector's cache does not know
    assert np.abs(zeta - protons).max() > 0.01
    np.testing.assert_allclose(bijector.forward(zeta), protons, atol=1e-9)
    assert density(model).sample(2, seed=0).shape == (2, 4, 3)


def test_newton_says_when_it_does_not_converge():
    model = random_model(scale=30, flow_depth=1, flow_pair_blocks=0, harmonics=1)
    with pytest.raises(tf.errors.InvalidArgumentError, match="did not converge"):
        tf.function(density(model).bijector.forward)(random_samples(model.system, 8)[0])


def test_bijectors_with_other_weights_share_no_cache(model):
    protons, vector = tf.constant(random_samples(model.system, 1)[0]), model.density.flow.vector()
    moved = FlowBijector(model.density.flow, Weights(model.density.flow, vector)).inverse(protons)
    still = FlowBijector(model.density.flow, Weights(model.density.flow, 0 * vector)).inverse(
        protons
    )
    np.testing.assert_array_equal(still, protons)
    assert np.abs(moved - still).max() > 0.01


def folded_pair(amplitude):
    """For two protons, ζ = s + A sin(2πx/L) L/4π gives det = Π_axes (1 + A cos(2πx/L))."""
    model = random_model(n=2, scale=0, flow_depth=1, flow_width=1, harmonics=1)
    wave = -amplitude * model.system.box / (2 * np.pi * model.system.rs)
    model.density.flow.pair_blocks[0].waves.kernel.assign([[wave], [0], [0]])
    return model, model.density.flow.vector()


@pytest.mark.slow
def test_fold_correction_of_a_map_with_known_norm(one_replica):
    amplitude = 1.5
    model, _ = folded_pair(amplitude)
    system = model.system
    line = np.abs(1 + amplitude * np.cos(2 * np.pi * (np.arange(10**5) + 0.5) / 10**5))
    log_norm = 3 * np.log(line.mean())
    entropy = 6 * np.log(system.box) + log_norm - 3 * np.mean(line * np.log(line)) / line.mean()

    sampler, vectors = Sampler(model, one_replica), model.vectors()
    walkers = Walkers.fresh(system, 4096, 2, seed=0)
    move = proton_mover(sampler)
    for _ in range(8):
        walkers, _ = move(vectors, walkers, Pace(20, adapt=2.0))
    log_prob, sign, *_ = density_meter(sampler)(vectors, walkers)
    chains = {"sign": sign, "entropy_kb": -log_prob / 2, "free_energy_ry": system.kt * log_prob}
    corrected = fold_corrections(system, chains, np.zeros(4096))
    ours = corrected["entropy_corrected_kb"]
    assert abs(ours.value - entropy / 2) < 4 * ours.error < log_norm / 2 / 3
    assert corrected["free_energy_corrected_ry"].value == pytest.approx(-2 * system.kt * ours.value)

    chains["sign"] = np.random.default_rng(0).choice([-1.0, 1.0], 4096)
    assert fold_corrections(system, chains, np.zeros(4096)) == {}


def test_second_derivatives_of_the_log_density(model):
    protons, step = tf.constant(random_samples(model.system, 1)[0]), np.zeros((1, 4, 3))
    step[0, 1, 2] = 1e-5

    def gradient(x):
        with tf.GradientTape() as tape:
            tape.watch(x)
            log_prob = density(model).log_prob(x)
        return tape.gradient(log_prob, x)

    with tf.GradientTape() as tape:
        tape.watch(protons)
        slope = gradient(protons)[0, 1, 2]
    expected = (gradient(protons + step) - gradient(protons - step)) / 2e-5
    np.testing.assert_allclose(tape.gradient(slope, protons), expected, rtol=0, atol=1e-8)


def test_any_batch_size_lists_and_copies(model):
    p, protons = density(model), random_samples(model.system, 3)[0]
    spec = [tf.TensorSpec((None, 4, 3), tf.float64)]
    for function in (p.log_prob, p.bijector.inverse, model.density.flow):
        traced = tf.function(lambda x, f=function: f(x), input_signature=spec, autograph=False)
        np.testing.assert_allclose(traced(protons), function(protons), atol=1e-12)
    np.testing.assert_array_equal(
        p.bijector.copy().inverse(protons.tolist()), p.bijector.inverse(protons)
    )
    np.testing.assert_array_equal(p.copy().log_prob(protons.tolist()), p.log_prob(protons))


@pytest.mark.slow
def test_a_folded_flow_is_sampled_by_chains():
    """With det = Π_axes (1 + A cos(2πx/L)), each axis has the density |1 + A cos|."""
    model, vector = folded_pair(1.5)
    draw = proton_draws(model, [vector], Walkers.fresh(model.system, 8, 2, seed=0), "float32")
    p = model.density.distribution(vector, draw=draw)
    protons = p.sample((2, 1000), seed=(1, 2)).numpy()
    assert protons.shape == (2, 1000, 2, 3)
    np.testing.assert_array_equal(protons, p.sample((2, 1000), seed=(1, 2)))
    cosines = np.cos(2 * np.pi * np.diff(protons, axis=-2) / model.system.box)
    line = np.cos(np.linspace(0, 2 * np.pi, 10**4, endpoint=False))
    expected = np.average(line, weights=np.abs(1 + 1.5 * line))
    assert abs(cosines.mean() - expected) < 4 * cosines.std() / np.sqrt(cosines.size)


def test_the_samplers_search_inverts_a_flow_that_stretches_threefold():
    """With det = Π_axes (1 + A cos(2πx/L)) and two such blocks, plain iteration would diverge."""
    model = random_model(n=2, scale=0, flow_depth=1, flow_width=1, flow_pair_blocks=2, harmonics=1)
    flow, system = model.density.flow, model.system
    for block in flow.pair_blocks:
        block.waves.kernel.assign([[-0.75 * system.box / (2 * np.pi * system.rs)], [0], [0]])
    protons = tf.constant(random_samples(system, 32)[0])
    zeta, weights = flow(protons), flow.present_weights()
    assert np.abs(np.linalg.eigvals(flow.jacobian(weights, protons))).max() > 2.9
    back, found = tf.function(flow.preimage)(weights, zeta, zeta, 1e-4)
    assert np.all(found)
    np.testing.assert_allclose(back, protons, atol=2e-3)


def test_a_moment_block_has_the_symmetry_of_the_cube():
    model = random_model(n=16, scale=0.01, flow_depth=1, flow_pair_blocks=0, flow_moment_blocks=1)
    flow, protons = model.density.flow, random_samples(model.system, 2)[0]
    flow.shift.kernel.assign(0 * flow.shift.kernel)
    turn = np.array([[0, -1, 0], [0, 0, 1], [1, 0, 0]], float)
    zeta = flow(protons).numpy()
    assert np.abs(zeta - protons).max() > 0.05
    np.testing.assert_allclose(flow(protons @ turn), zeta @ turn, atol=1e-12)
