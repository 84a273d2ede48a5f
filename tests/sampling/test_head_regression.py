import numpy as np
import pytest
import tensorflow as tf

from dvfe.sampling import head_regression as regression

FEATURES, WALKERS = 6, 32
CLASSES = np.eye(4)[np.arange(WALKERS) % 4]


def fitted(sums):
    return regression.Posterior(
        *(x.numpy() for x in regression.fitted_head(sums, tf.eye(FEATURES, dtype=tf.float64)))
    )


@pytest.fixture
def fit():
    """`fitted` as a graph, which is quicker. It is traced after any patch."""
    return tf.function(
        lambda sums: regression.fitted_head(sums, tf.eye(FEATURES, dtype=tf.float64)),
        autograph=False,
    )


def run(truth, steps, noise):
    """Sums, and all the rows, of steps whose mean drifts and whose classes have offsets."""
    random, rows = np.random.default_rng(0), []
    sums = regression.ready_sums({}, np.full(FEATURES, 2.0), classes=4)
    for step in range(steps):
        features = random.normal(3, 1, (WALKERS, FEATURES))
        misses = features @ truth + CLASSES @ [0, 50, -20, 7] - step
        misses += random.normal(0, noise, WALKERS)
        sums = regression.with_step(
            sums, step, CLASSES, features, misses, noise**2, np.ones(WALKERS, bool)
        )
        rows.append((features, misses))
    return sums, rows


def test_the_sums_give_the_dense_ridge_regression_of_all_steps(monkeypatch):
    monkeypatch.setattr(regression, "_PRIOR_WIDTHS", np.array([0.5]))
    sums, rows = run(np.arange(FEATURES), steps=5, noise=3.0)
    features, misses = map(np.concatenate, zip(*rows, strict=True))
    steps = np.eye(5).repeat(WALKERS, axis=0)
    weights = np.sqrt(steps @ np.arange(1, 6) / 5) / 3.0
    design = np.column_stack([features, np.tile(CLASSES, (5, 1)), steps]) * weights[:, None]
    prior = np.eye(FEATURES, design.shape[1]) / 0.5
    dense = np.linalg.lstsq(np.vstack([design, prior]), np.append(misses * weights, prior[:, -1]))
    np.testing.assert_allclose(fitted(sums).mean, 2 + dense[0][:FEATURES], atol=1e-8)


@pytest.mark.parametrize(("size", "allowed"), [(0, 0.5), (50, 6)])
def test_noise_hardly_moves_a_right_head_and_a_wrong_one_is_learned(size, allowed):
    """Plain least squares errs by 3 in both, and the narrowest prior by 43 in the second."""
    truth = size * np.array([1, -1, 1, 1, -1, 1])
    head = fitted(run(truth, steps=20, noise=55.0)[0]).mean
    assert np.sqrt(np.mean((head - 2 - truth) ** 2)) < allowed


def with_forces(truth, seed, fit, sums=None):
    """Twenty steps of forces on 12 coordinates. Without `sums`, the energies tell nothing."""
    random, sums = np.random.default_rng(seed), sums or run(truth, steps=1, noise=1e6)[0]
    head, dense = sums["start"], []
    sums = regression.ready_sums(sums, head, classes=4, forces=True)
    for step in range(20):
        slopes = random.normal(size=(WALKERS, 12, FEATURES)) + random.normal(size=(WALKERS, 12, 1))
        misses = slopes @ truth + random.normal(0, 10, (WALKERS, 12))
        along = np.einsum("wak,wa->wk", slopes, misses - slopes @ (head - 2))
        probed = np.einsum("wak,zwa->wzk", slopes, random.choice([-1, 1], (4, WALKERS, 12)))
        sums = regression.with_forces(sums, step, head, along, probed, 100.0)
        head = fit(sums).mean.numpy()
        dense.append(np.dstack([slopes, misses]).reshape(-1, FEATURES + 1) * np.sqrt(step + 1))
    rows = np.concatenate(dense)
    return fitted(sums), np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]


def test_probed_forces_give_the_dense_fit_and_an_error_that_covers_its_scatter(monkeypatch, fit):
    """Weights that grow as the step leave two thirds of the posterior's variance."""
    monkeypatch.setattr(regression, "_DISCREPANCIES", np.array([1e-6]))
    truth = np.array([5.0, -5, 5, 5, -5, 5])
    fits, dense = zip(*(with_forces(truth, seed, fit) for seed in range(60)), strict=True)
    heads, error = np.array([x.mean - 2 for x in fits]), np.sqrt(np.diag(fits[0].covariance).mean())
    assert np.sqrt(np.mean((heads - dense) ** 2)) < error / 4
    assert np.sqrt(np.mean((heads - truth) ** 2)) == pytest.approx(0.82 * error, rel=0.15)


def test_energies_overrule_forces_that_are_biased_and_else_gain_from_them(fit):
    truth, bias = np.array([5.0, -5, 5, 5, -5, 5]), np.array([3, 3, -3, 3, -3, -3])
    sums = run(truth, steps=20, noise=10.0)[0]
    alone = fitted(sums)
    sound, biased = (with_forces(x, 0, fit, sums)[0] for x in (truth, truth + bias))
    assert np.trace(sound.covariance) < np.trace(alone.covariance) / 3
    assert np.abs(biased.mean - alone.mean).max() < 0.3
    assert (np.abs(biased.mean - 2 - truth) < 3 * np.sqrt(np.diag(biased.covariance))).all()
