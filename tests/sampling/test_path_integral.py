"""Ring polymers against the exact levels of the same potentials."""

import numpy as np
import pytest
import scipy.linalg
import tensorflow as tf

from dvfe.evaluation.corrections.quantum.path_integral import (
    PathIntegral,
    bead_count,
    bead_error,
    quantum_terms,
)
from dvfe.evaluation.corrections.quantum.ring_polymers import RingChains
from dvfe.physics.cell import minimum_image
from dvfe.physics.composition import NUCLEI
from dvfe.physics.statistics import jackknife
from dvfe.physics.system import System

PROTON = NUCLEI["hydrogen"].mass


def sampled(energy, system, nuclei, replicas, batches):
    """Gives `quantum_terms` at a mass, and their errors."""
    chains = RingChains(energy, system.composition, bead_count(system), replicas, tf.float32)
    rings, random = PathIntegral(chains, np.ones(1), system), np.random.default_rng(0)
    samples = rings.settled(nuclei[None], random, bool)
    for _ in range(batches):
        samples = rings.with_batch(samples, random, bool)
    count = len(samples["positions"])
    return lambda mass: np.transpose(
        jackknife(lambda kept: quantum_terms(samples, PROTON / mass, kept), count)
    )


def morse(r, exp=np.exp):
    """With the well, the length and the frequency of H₂."""
    return 0.1745 * (1 - exp(-1.028 * (r - 1.401))) ** 2


def exact_molecule(mass, kt):
    """ΔF and ΔE over k_B T, from every level of rotation and vibration."""
    r, step = np.linspace(0.4, 4.0, 1500, retstep=True)
    hop, turns = 1 / (mass * step**2), np.arange(60)
    levels = np.array(
        [
            scipy.linalg.eigvalsh_tridiagonal(
                2 * hop + morse(r) + j * (j + 1) / (mass * r**2), np.full(len(r) - 1, -hop)
            )[:20]
            for j in turns
        ]
    )
    quantum = (2 * turns[:, None] + 1) * np.exp(-levels / kt)
    classical = 4 * np.pi * r**2 * step * np.exp(-morse(r) / kt) * (mass * kt / (4 * np.pi)) ** 1.5
    energy = np.average(levels, weights=quantum) - np.average(morse(r), weights=classical)
    return np.array([np.log(classical.sum() / quantum.sum()), energy / kt - 1.5])


def test_a_molecule_has_the_free_energy_of_its_levels_for_both_isotopes(one_replica):
    """At 1200 K the term in ħ² alone is a fifth too large for H₂."""
    system = System(n=2, rs=6.0, temperature=1200)

    def energy(_, nuclei, rs, composition):
        apart = minimum_image(nuclei[:, 0] - nuclei[:, 1], composition.box(rs)[:, None])
        return morse(tf.norm(apart, axis=-1), tf.exp)

    terms = sampled(energy, system, np.outer([0, 1.4], [1, 0, 0]), one_replica, 24)
    for isotope in ("hydrogen", "deuterium"):
        mass = NUCLEI[isotope].mass
        (values, errors), exact = terms(mass), exact_molecule(mass, system.kt)
        of_beads = bead_error(system, bead_count(system)) * PROTON / mass * exact * [1, 2]
        assert (abs(values[:2] - exact) < 4 * errors[:2] + of_beads).all()
        assert (errors[:2] < 0.03 * exact).all()


@pytest.mark.slow
@pytest.mark.parametrize("quanta", [0.3, 2.0])
def test_oscillators_that_stiffen_under_compression(two_replicas, quanta):
    """Their ħω is `quanta` k_B T, and goes as 1/√v."""
    system = System(n=4, rs=3.0, temperature=3000)

    def energy(_, nuclei, rs, composition):
        box = composition.box(rs)[:, None, None]
        stiffness = PROTON * (quanta * system.kt) ** 2 * (system.rs / rs) ** 3
        return stiffness / 2 * tf.reduce_sum((nuclei % box - box / 2) ** 2, axis=(1, 2))

    terms = sampled(energy, system, np.full((4, 3), system.box / 2), two_replicas, 8)
    (values, errors), half = terms(PROTON), quanta / 2
    heat = half / np.tanh(half) - 1
    exact = 12 * np.array([np.log(np.sinh(half) / half), heat, -heat / 2, quanta**2 / 24])
    assert (abs(values - exact) < 4 * errors + bead_error(system, 8) * abs(exact)).all()
    assert (errors < 0.05 * abs(exact)).all()
