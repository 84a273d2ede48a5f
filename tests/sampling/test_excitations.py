"""The fit of the levels and what it leaves to correct, where the answers are known."""

import itertools
import types

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.special

from dvfe.evaluation.corrections import heat, overlaps
from dvfe.evaluation.corrections.bands import shell_term
from dvfe.physics import rpa
from dvfe.physics.fermions import Fermions
from dvfe.physics.plane_waves import waves_within
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import HEADLINE, the_four
from dvfe.physics.twists import monkhorst_pack
from dvfe.sampling.electrons.excitations import Heat
from dvfe.sampling.head_regression import ready_sums
from dvfe.training.learners.levels import refitted_levels

KT, WALKERS = 0.1, 400
START, SLOPES = np.array([0, 0.1, 0.2, 0.3]), 0.05 * np.eye(4)[:, 1:]
SUBSETS = [np.isin(range(4), x) for x in itertools.combinations(range(4), 2)]
STATES = np.array(list(itertools.product(SUBSETS, repeat=2)), float)


def four_levels(occupations, repulsion):
    """Two electrons of each spin, of which two in one level repel."""
    both = np.sum(occupations[:, 0] * occupations[:, 1], axis=-1)
    return occupations.sum(axis=1) @ [0, 0.05, 0.3, 0.38] + repulsion * both


def bound(weights, repulsion):
    odds = scipy.special.softmax(-STATES.sum(axis=1) @ (START + SLOPES @ weights) / KT)
    return odds @ four_levels(STATES, repulsion) - KT * scipy.special.entr(odds).sum()


@pytest.mark.parametrize("repulsion", [0.0, 0.08])
def test_four_levels_reach_the_least_free_energy_from_noisy_samples(repulsion):
    random, weights, sums, estimates = (
        np.random.default_rng(0),
        np.zeros(3),
        ready_sums({}, np.zeros(3), 1),
        [],
    )
    for step in range(60):
        levels = np.tile(START + SLOPES @ weights, (WALKERS, 1))
        fermions = Fermions(levels / KT, 2)
        occupations = np.stack([fermions.drawn(x) for x in random.random((2, WALKERS, 2))], axis=1)
        drawn = Heat.of(fermions, levels, np.tile(SLOPES, (WALKERS, 1, 1)), occupations)
        energies = four_levels(occupations, repulsion) + random.normal(0, 0.1, WALKERS)
        estimates.append(energies - drawn.surplus - KT * drawn.entropy)
        classes = np.zeros(WALKERS, int)
        weights, sums, noise = refitted_levels(
            weights, sums, step, drawn, estimates[-1], classes, classes == 0, KT, 5.0
        )
        weights = weights.numpy()
    best = scipy.optimize.minimize(bound, np.zeros(3), (repulsion,), tol=1e-9)
    exact = -KT * scipy.special.logsumexp(-four_levels(STATES, repulsion) / KT)
    assert bound(np.zeros(3), repulsion) > best.fun + 0.01
    assert bound(weights, repulsion) == pytest.approx(best.fun, abs=1e-4)
    assert np.mean(estimates[30:]) == pytest.approx(best.fun, abs=4 * np.std(estimates) / 110)
    assert best.fun - exact == pytest.approx(
        0.005 * bool(repulsion), abs=0.004 * bool(repulsion) + 1e-8
    )
    entropies = [
        2 * Fermions((START + SLOPES @ x)[None] / KT, 2).entropy[0] for x in (weights, best.x)
    ]
    assert abs(np.diff(entropies)[0]) < 3 * noise < 0.06


@pytest.mark.parametrize(("twists", "kelvin"), [(4, 60_000), (2, 20_000)])
def test_a_free_cell_and_its_remaining_heat_are_the_ideal_fermi_gas(twists, kelvin, monkeypatch):
    system, kept = System(n=16, rs=2.0, temperature=kelvin, twists=twists), 57
    squares = np.sum((waves_within(4) + monkhorst_pack(twists)[:, None]) ** 2, axis=-1)
    levels = np.sort(squares)[:, :kept] * 2 * (np.pi / system.box) ** 2
    fermions = Fermions(levels / system.kt, 8)
    energy = np.mean(np.sum(fermions.mean * levels, axis=1)) / 8
    energy += shell_term(np.zeros((16, 3)), np.ones(16, int), twists, system.box, 16, strength=0)
    cell = the_four(system, energy, np.mean(fermions.entropy) / 8, -2 / 3 * energy)

    def free_levels(protons, charges, twist, box, count, strength, kept):
        return np.sort(np.sum((waves_within(6) + twist) ** 2, -1))[:kept] * 2 * (np.pi / box) ** 2

    monkeypatch.setattr(heat, "band_levels", free_levels)
    left = heat.remaining_heat(system, np.zeros((64, 16, 3)), kept, bool)

    def mean(mu, function):
        def integrand(k):
            return 3 * k**2 * function(k, scipy.special.expit((mu - k**2) / system.degeneracy))

        return scipy.integrate.quad(integrand, 0, 5)[0]

    mu = scipy.optimize.brentq(lambda x: mean(x, lambda k, f: f) - 1, -2, 2)
    energy = mean(mu, lambda k, f: k**2 * f) * rpa.fermi_wave_number(2.0) ** 2 / 2
    entropy = mean(mu, lambda k, f: scipy.special.entr(f) + scipy.special.entr(1 - f))
    bulk = the_four(system, energy, entropy, -2 / 3 * energy)
    assert cell[2] < 0.93 * bulk[2]
    np.testing.assert_allclose(cell + [left[x].value for x in HEADLINE], bulk, rtol=1e-3)


@pytest.mark.parametrize(("lost", "warns"), [(0.0, False), (0.05, True)])
def test_overlaps_widen_the_errors_by_their_heat_and_a_large_loss_warns(lost, warns):
    system = System(n=16, rs=2.0, temperature=50_000)
    samples = 16 * (lost / 2 + 0.01 * np.array([[1, 0], [0, -1], [np.nan, 0]]))
    record = types.SimpleNamespace(is_thermal=True, rounds=1, overlaps={"lost": samples})
    errors = overlaps.overlap_errors(system, record)
    assert errors["entropy_kb"] == pytest.approx(max(lost, 0.01))
    assert errors["free_energy_ry"] == pytest.approx(errors["entropy_kb"] * 50_000 / 157_887.5)
    assert bool(overlaps.overlap_warnings(system, record)) == warns
