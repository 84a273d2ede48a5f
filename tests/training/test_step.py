import dataclasses

import numpy as np
import pytest
import tensorflow as tf

from dvfe.config.batch import Batch
from dvfe.config.optimizer import Optimizer
from dvfe.devices.moments import clipped
from dvfe.devices.replicas import Placed
from dvfe.devices.trees import Rows, leaves
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from dvfe.storage.training_state import Health, TrainingState
from dvfe.training.learners.flow import proton_signal
from dvfe.training.learners.reconfiguration import LeastSquares, damped_solve, natural_gradient
from dvfe.training.step import Trainer
from tests.helpers import density_meter, energy_meter, per_sample_scores, random_model, update_of

OPTIMIZER = Optimizer(clip=1e9, wavefunction_max_norm=1e-3, flow_max_norm=1e9, flow_rate=0.01)


def make_trainer(replicas):
    sizes = dict(wavefunction_depth=1, flow_depth=1, flow_pair_blocks=0, harmonics=1)
    model = random_model(ansatz="paper", scale=0.1, twists=1, **sizes)
    trainer = Trainer(Sampler(model, replicas), Batch(8, 3), OPTIMIZER)
    return trainer, TrainingState.start(model.vectors(), Walkers.fresh(model.system, 8, 3, seed=0))


@pytest.fixture(scope="module")
def alone(one_replica):
    return make_trainer(one_replica)


@pytest.fixture(scope="module")
def update(alone):
    return update_of(alone[0])


def change(before, after, name):
    return after.vectors[name] - before.vectors[name]


@pytest.mark.parametrize("shape", [(300, 401), (400, 150)], ids=["samples", "parameters"])
@pytest.mark.parametrize("replicas", ["one_replica", "two_replicas"])
def test_both_solves_give_the_dense_update_with_momentum(shape, replicas, request):
    random = np.random.default_rng(0)
    scores, signal, previous = (random.normal(size=s) for s in (shape, shape[0], shape[1]))

    def solve(rows, previous):
        return natural_gradient(LeastSquares(*rows, 50.0), 0.1, previous)

    program = request.getfixturevalue(replicas).program(solve)
    ours = program.fetched(Rows((scores, signal)), previous)
    damped = scores.T @ scores / 50 + 0.1 * np.eye(shape[1])
    expected = np.linalg.solve(damped, scores.T @ signal / 50 + 0.1 * previous)
    np.testing.assert_allclose(ours.vector, expected, atol=1e-11)
    assert ours.squared_norm == pytest.approx(expected @ damped @ expected)
    both = program.fetched(Rows((scores, signal)), np.stack([0 * previous, previous]))
    np.testing.assert_allclose(
        both.vector, [np.linalg.solve(damped, scores.T @ signal / 50), expected], atol=1e-11
    )


def test_the_update_is_the_papers_dense_formula(alone, update):
    trainer, state = alone
    model, (after, _) = trainer.sampler.model, update(state)
    measured = energy_meter(trainer.sampler)(state.vectors, state.walkers)
    unit = 2 * model.system.rs**2
    energy = unit * (measured.total + 1j * measured.imaginary)

    samples = map(tf.constant, state.walkers.samples())
    real, imaginary = per_sample_scores(model, *samples)
    scores = (real.numpy() + 1j * imaginary.numpy()).T.reshape(8, 3, -1)
    mean = scores.mean(axis=1)
    unbiased = 3 / 2
    gradient = (
        np.einsum("wbp,wb->p", scores.conj(), energy) / 24 - mean.conj().T @ energy.mean(1) / 8
    )
    gradient = 2 * unbiased * gradient.real
    fisher = np.einsum("wbp,wbq->pq", scores.conj(), scores) / 24 - mean.conj().T @ mean / 8
    damped = unbiased * fisher.real + OPTIMIZER.wavefunction_damping * np.eye(len(gradient))
    direction = np.linalg.solve(damped, gradient)
    limit = np.sqrt(1e-3 / (gradient @ direction))
    assert limit < OPTIMIZER.wavefunction_rate
    np.testing.assert_allclose(change(state, after, "wavefunction"), -limit * direction, atol=1e-10)

    vector, rows = model.density.flow.vector(), []
    for protons in state.walkers.protons:
        with tf.GradientTape() as tape:
            tape.watch(vector)
            log_prob = model.density.log_prob(vector, tf.constant(protons[None]))
        rows.append(tape.gradient(log_prob, vector).numpy())
    log_prob = density_meter(trainer.sampler)(state.vectors, state.walkers).value
    free_energy = energy.real.mean(axis=1) + unit * model.system.kt * log_prob
    covariance = np.cov(np.transpose(rows), free_energy)
    damped = covariance[:-1, :-1] + OPTIMIZER.flow_damping * np.eye(len(vector))
    expected = -0.01 * np.linalg.solve(damped, covariance[:-1, -1])
    np.testing.assert_allclose(change(state, after, "flow"), expected, atol=1e-10)


def test_two_replicas_give_the_update_of_one(alone, update, two_replicas):
    state, (mirrored, _) = alone[1], make_trainer(two_replicas)
    one, two = update(state)[0], update_of(mirrored)(state)[0]
    for name in state.vectors:
        assert np.abs(change(state, one, name)).max() > 1e-4
        np.testing.assert_allclose(two.vectors[name], one.vectors[name], rtol=0, atol=1e-11)


@pytest.mark.parametrize("fault", ["on_proton", "same_spin", "protons", "nan"])
def test_one_bad_walker_is_counted_and_never_reaches_the_weights(alone, update, fault):
    _, state = alone

    def updated(shift):
        protons, electrons = state.walkers.protons.copy(), state.walkers.electrons.copy()
        electrons[5, 1:] += shift
        if fault == "on_proton":
            electrons[5, 0, 0] = protons[5, 2]
        elif fault == "same_spin":
            electrons[5, 0, 0] = electrons[5, 0, 1]
        elif fault == "protons":
            protons[5, 0] = protons[5, 1]
        else:
            electrons[5, 0, 0] = np.nan
        walkers = dataclasses.replace(state.walkers, protons=protons, electrons=electrons)
        return update(dataclasses.replace(state, walkers=walkers))

    (first, report), (second, _) = updated(0.0), updated(0.3)
    assert (report["invalid_walkers"], report["skipped_updates"]) == (1, 0)
    for name in state.vectors:
        assert 1e-4 < np.abs(change(state, first, name)).max() < 10
        np.testing.assert_array_equal(first.vectors[name], second.vectors[name])


def test_a_score_that_is_not_finite_is_dropped_too(alone):
    def with_a_bad_electron(measured):
        fault = np.zeros(measured.walkers.electrons.shape)
        fault[2, 0, 0] = np.nan
        walkers = dataclasses.replace(
            measured.walkers, electrons=measured.walkers.electrons + fault
        )
        return measured._replace(walkers=walkers)

    trainer, state = alone
    after, report = update_of(trainer, with_a_bad_electron)(state)
    assert (report["invalid_walkers"], report["skipped_updates"]) == (1, 0)
    assert np.isfinite(after.vectors["wavefunction"]).all()


def test_nothing_is_updated_when_most_walkers_are_bad(alone):
    trainer, state = alone
    after, report = update_of(trainer, lambda x: x._replace(valid=tf.range(8) < 4))(state)
    assert report["skipped_updates"] == 2
    np.testing.assert_equal((after.vectors, after.baselines), (state.vectors, state.baselines))


def test_a_step_leaves_its_state_on_the_replicas_and_each_its_own_walkers(two_replicas):
    trainer, state = make_trainer(two_replicas)
    after, log = trainer.step(trainer.step(state)[0])
    resident = leaves((after.vectors, after.directions, after.walkers, after.baselines))
    assert all(isinstance(x, Placed) for x in resident)
    shards = after.walkers.electrons.parts
    assert [(x.shape[0], x.backing_device[-5:]) for x in shards] == [(4, "CPU:0"), (4, "CPU:1")]
    np.testing.assert_array_equal(*after.vectors["wavefunction"].parts)
    assert {np.shape(x) for x in leaves(log)} == {(), (8,)}


def test_a_failed_solve_retries_with_more_damping():
    matrix, vector = tf.constant(np.diag([1.0, -0.05])), tf.ones((2, 1), tf.float64)
    solution, retries = tf.function(damped_solve)(matrix, tf.constant(1e-3, tf.float64), vector)
    assert retries == 2
    np.testing.assert_allclose(solution[:, 0], [1 / 1.1, 1 / 0.05])
    hopeless, _ = tf.function(damped_solve)(matrix * np.nan, tf.constant(1e-3, tf.float64), vector)
    assert np.isnan(hopeless).all()


def test_baselines_remove_the_twist_even_with_one_walker_each():
    random, offsets = np.random.default_rng(0), np.array([0.0, 50.0, -20.0, 7.0])
    baselines = np.full(4, np.nan)
    for step in range(100):
        noise = random.normal(size=4)
        values = tf.constant(offsets + noise - step)
        signal, baselines = proton_signal(values, np.arange(4), np.ones(4, bool), baselines, 5.0)
    np.testing.assert_allclose(signal, noise - noise.mean(), atol=0.5)


def test_clipping_limits_outliers_only():
    values = np.append(np.linspace(-1, 1, 100), 1000.0)
    result = clipped(values, np.zeros(101, int), np.ones(101, bool), 5.0).numpy()
    np.testing.assert_array_equal(result[:100], values[:100])
    assert result[100] == pytest.approx(5 * np.mean(np.abs(values)), rel=1e-3)


def test_only_lasting_trouble_is_divergence():
    health = Health().after(-1.0, 0.01, True)
    for objective in (5.0, np.nan, 5.0, 5.0, -1.0, 5.0, 5.0, 5.0, np.inf):
        health = health.after(objective, 0.01, True)
        assert not health.diverged
    assert health.after(-1.0, 0.01, updated=False).diverged
