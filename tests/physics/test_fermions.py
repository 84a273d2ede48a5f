"""Thermal electrons' formulas, against sums over every state and against closed forms."""

import itertools

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.special

from dvfe.evaluation.corrections.overlaps.entropy import lost_entropy
from dvfe.physics import rpa
from dvfe.physics.fermions import Fermions


def fillings(levels, count):
    return np.array(
        [np.isin(range(levels), x) for x in itertools.combinations(range(levels), count)]
    )


@pytest.mark.parametrize("seed", range(6))
def test_means_and_entropy_are_those_of_every_filling(seed):
    random = np.random.default_rng(seed)
    size, scale = random.integers(2, 10), 10.0 ** random.uniform(-1, 3)
    count, levels = random.integers(1, size + 1), 500 + scale * random.normal(size=(3, size))
    states = fillings(size, count)
    odds = scipy.special.softmax(-levels @ states.T, axis=1)
    fermions = Fermions(levels, count)
    np.testing.assert_allclose(fermions.mean, odds @ states, atol=1e-11)
    np.testing.assert_allclose(fermions.entropy, scipy.special.entr(odds).sum(axis=1), atol=1e-9)
    assert np.all(fermions.drawn(random.random((3, count))).numpy().sum(axis=1) == count)


def test_draws_have_boltzmanns_odds():
    levels, states, draws = np.array([0.3, -1.0, 0.0, 0.0, 2.0]), fillings(5, 2), 40_000
    drawn = (
        Fermions(np.tile(levels, (draws, 1)), 2)
        .drawn(np.random.default_rng(0).random((draws, 2)))
        .numpy()
    )
    counts = (drawn[:, None] == states).all(axis=-1).sum(axis=0)
    expected = draws * scipy.special.softmax(-states.astype(float) @ levels)
    assert counts.sum() == draws
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected))


@pytest.mark.parametrize("theta", [0.05, 0.5])
def test_the_warm_structure_factor_has_the_ideal_gas_compressibility(theta):
    def moment(mu, weight):
        return scipy.integrate.quad(
            lambda k: 3 * k**2 * weight(scipy.special.expit((mu - k**2) / theta)), 0, 6
        )[0]

    mu = scipy.optimize.brentq(lambda x: moment(x, lambda f: f) - 1, -3, 2)
    values = rpa.warm_structure_factor(np.array([0.002, 20.0]), theta)
    np.testing.assert_allclose(values, [moment(mu, lambda f: f * (1 - f)), 1], rtol=1e-3)


def test_the_warm_structure_factor_tends_to_the_cold_one():
    q = np.linspace(0.2, 3, 15)
    np.testing.assert_allclose(
        rpa.warm_structure_factor(q, 0.005), rpa.free_structure_factor(q), atol=1e-3
    )


@pytest.mark.parametrize(("own", "pairs"), [(0.15, 0.0), (0.0, 0.15)])
def test_the_lost_entropy_is_that_of_the_density_matrix(own, pairs):
    """Two fermions of each spin on five sites, in random orbitals and with a Jastrow factor."""
    random, size = np.random.default_rng(0), 5
    orbitals = np.linalg.qr(random.normal(size=(size, size, 2)) @ [1, 1j])[0]
    levels, subsets = np.array([0, 0.5, 1.3, 1.9, 3.0]), fillings(size, 2)
    slater = np.array([[np.linalg.det(orbitals[r][:, n]) for r in subsets] for n in subsets])
    density = (subsets[:, None].astype(float) + subsets).reshape(-1, size)
    jastrow = own * density @ [1, -1, 0, 0.5, 0] + pairs * np.sum(
        density * np.roll(density, 1, 1), 1
    )
    states = np.kron(slater, slater.conj()) * np.exp(jastrow)
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    odds = scipy.special.softmax(-density @ levels)
    spectrum = np.linalg.eigvalsh(states.T * odds @ states.conj())
    exact = scipy.special.entr(odds).sum() - scipy.special.entr(np.maximum(spectrum, 0)).sum()

    sites, losses = np.array([np.flatnonzero(x) for x in subsets]), []
    for state in random.choice(len(odds), 120, p=odds):
        up, down = np.divmod(random.choice(len(odds), (2, 400), p=np.abs(states[state]) ** 2), 10)
        values = orbitals[np.concatenate([sites[up], sites[down]], axis=-1)]
        losses.append(lost_entropy(values, subsets[list(divmod(state, 10))], levels, random).sum())
    error = np.std(losses) / np.sqrt(len(losses))
    assert error < 0.1 * exact
    assert np.mean(losses) == pytest.approx(exact, abs=3 * error)
