"""The chains in a Boltzmann distribution, and its ln Z."""

import numpy as np
import pytest
import scipy.integrate
import tensorflow as tf

from dvfe.errors import DvfeError
from dvfe.networks.protons.model_potentials import screened_coulomb_energy
from dvfe.physics import units
from dvfe.physics.cell import minimum_image
from dvfe.physics.statistics import Estimate
from dvfe.physics.system import System
from dvfe.sampling import annealing
from dvfe.sampling.annealing import Bracket, anneal
from dvfe.sampling.boltzmann import BoltzmannChains, States, starting_width, states_of

DIMERS = System(n=4, rs=3.0, temperature=5000)


def well(r):
    """A bond in k_B T, behind a barrier that trajectories cannot cross."""
    return -5 * tf.exp(-(((r - 1.5) / 0.25) ** 2)) + 25 * tf.exp(-(((r - 2.3) / 0.25) ** 2))


def bond_lengths(protons):
    return tf.norm(minimum_image(protons[:, ::2] - protons[:, 1::2], DIMERS.box), axis=-1)


def dimer_mean(function):
    """The mean over the cell of a function that vanishes beyond 3.8 bohr."""
    r = np.linspace(0, 3.8, 4001)
    return scipy.integrate.simpson(4 * np.pi * r**2 * function(r), x=r) / DIMERS.box**3


DIMER_Z = 1 + dimer_mean(lambda r: np.expm1(-well(r)))


@pytest.fixture(scope="module")
def chains(one_replica):
    """Protons 0 and 1 can bond, and so can 2 and 3. The one weight scales that energy."""

    def energy(vector, protons, *_):
        return vector[0] * DIMERS.kt * tf.reduce_sum(well(bond_lengths(protons)), axis=1)

    return BoltzmannChains(energy, DIMERS.composition, one_replica, tf.float32)


def settled(chains, system, count, rounds, vector=(1.0,)):
    random, width = np.random.default_rng(0), starting_width(system.n, system.kt)
    protons = random.uniform(0, system.box, (count, system.n, 3))
    states = States(np.full(count, system.rs), np.full(count, system.kt))
    for _ in range(rounds):
        progress, width = chains.settle(np.array(vector), protons, states, min(width, 0.3), random)
        protons = progress.positions
    return chains.replicas.fetched(protons), min(width, 0.3), random


def log_z(chains, system, error, rounds=20):
    start = settled(chains, system, 32, rounds)
    return anneal(chains, np.ones(1), system, *start, error, lambda: None)


def test_leaps_make_and_break_bonds_in_the_right_proportion(chains):
    bonded = bond_lengths(settled(chains, DIMERS, 4000, 15)[0]).numpy() < 2.3
    expected = dimer_mean(lambda r: np.exp(-well(r)) * (r < 2.3)) / DIMER_Z
    assert 0.3 < expected < 0.8
    assert abs(bonded.mean() - expected) < 4 * bonded.std() / np.sqrt(bonded.size)


def test_the_volume_slope_of_a_dimer_counts_it_as_one_particle(chains):
    """Z - 1 goes as 1/V. One dimer runs over a grid, while the other two protons keep away."""
    r = np.linspace(0.01, 3.8, 1024)
    protons = np.tile(
        DIMERS.box / 2 * np.array([[0, 0, 0], [0, 0, 0], [0, 1, 0], [0, 1, 1]]), (1024, 1, 1)
    )
    protons += 1  # so that no stretch takes one across a face of the cell
    protons[:, 1, 0] += r
    program = chains.replicas.program(lambda *x: chains.volume_slope(*x, DIMERS.is_dilute))
    slopes = program.fetched(np.ones(1), protons, states_of(DIMERS, 1024))
    np.testing.assert_allclose(slopes[r < 1.85], 1, atol=1e-2)
    mean = dimer_mean(lambda x: np.interp(x, r, slopes) * np.exp(-well(x))) / DIMER_Z
    assert mean == pytest.approx(1 - 1 / DIMER_Z, abs=0.01)


@pytest.mark.slow
def test_ln_z_of_independent_dimers_and_its_error(chains):
    protons, width, random = settled(chains, DIMERS, 32 * 24, 15)
    runs = [
        anneal(chains, np.ones(1), DIMERS, start, width, random, 0.1, lambda: None).log_z
        for start in np.split(protons, 24)
    ]
    values, errors = np.transpose(runs)
    assert errors.max() <= 0.1
    assert abs(values.mean() - 2 * np.log(DIMER_Z)) < 4 * errors.mean() / np.sqrt(24)
    assert 1 / 1.5 < np.std(values, ddof=1) / errors.mean() < 1.5


@pytest.mark.slow
def test_ln_z_of_the_screened_liquid_is_that_of_an_independent_code(one_replica):
    """A Metropolis code in C brackets -k_B T ln Z/N by 0.0055(1) and 0.0057(1) Ry."""
    system = System(n=16, rs=1.25, temperature=6000)
    chains = BoltzmannChains(
        lambda _, protons, *__: screened_coulomb_energy(protons, system),
        system.composition,
        one_replica,
        tf.float32,
    )
    value, error = log_z(chains, system, 0.15, rounds=2).log_z
    value += 3 * system.n * np.log(system.box)  # that Z is an integral, in bohr^3N
    per_atom = -system.kt * units.RYDBERG_PER_HARTREE / system.n
    assert abs(value * per_atom - 0.0056) < 3 * np.hypot(error * per_atom, 1e-4)


def test_brackets_that_do_not_close_are_refused(chains, monkeypatch):
    monkeypatch.setattr(annealing, "_MOST_SEGMENTS", 6)
    with pytest.raises(DvfeError, match=r"do not close: after 120 rungs .* higher --temperature"):
        log_z(chains, DIMERS, 1e-4)


def test_a_ladder_that_is_out_of_time_ends_with_an_error_that_covers_the_truth(chains):
    start = settled(chains, DIMERS, 32, 15)
    value, error = anneal(chains, np.ones(1), DIMERS, *start, 1e-4, lambda: True).log_z
    assert abs(value - 2 * np.log(DIMER_Z)) < 2 * error < 2


def test_works_that_do_not_overlap_have_a_huge_error():
    random = np.random.default_rng(0)
    apart = Bracket.from_works(random.normal(30, 1, 32), random.normal(0, 1, 32))
    assert apart.log_z.error > 100
    assert apart.lower.value < apart.log_z.value < apart.upper.value
    assert not Bracket(Estimate(0, 0.1), Estimate(1, 0.1), Estimate(0.5, 0.01)).closes(0.1)


def test_an_energy_that_is_not_finite_is_refused(chains):
    with pytest.raises(DvfeError, match="U is not finite"):
        settled(chains, DIMERS, 32, 1, [np.nan])
