import numpy as np
import pytest
import tensorflow as tf

from dvfe.physics.system import System
from dvfe.protons.model_potentials import bonding_energy, screened_coulomb_energy


def test_screened_energy_of_an_isolated_pair():
    system = System(n=2, rs=20)
    protons = tf.constant([[[0.5, 0, 0], [system.box - 0.5, 0, 0]]], tf.float64)
    fermi = (9 * np.pi / 4) ** (1 / 3) / system.rs
    expected = np.exp(-1.25 * np.sqrt(4 * fermi / np.pi))
    assert screened_coulomb_energy(protons, system)[0].numpy() == pytest.approx(expected, rel=1e-5)


def test_the_bonding_potential_makes_pairs_and_no_more():
    def energy(*places):
        protons = np.pad(np.array(places, float)[None, :, None], ((0, 0), (0, 0), (0, 2)))
        return float(bonding_energy(tf.constant(protons), System(n=4, rs=20))[0])

    assert energy(0, 1.401, 20, 21.401) == pytest.approx(-2 * 0.1745, abs=1e-6)
    assert min(energy(0, 1.3, 15, 30), energy(0, 1.5, 15, 30)) > energy(0, 1.4, 15, 30)
    assert all(energy(0, 1.4, 1.4 + r, 25) > -0.1745 for r in (1.2, 1.4, 2, 3))
