import numpy as np
import pytest
import tensorflow as tf

from dvfe.networks.protons.model_potentials import screened_coulomb_energy
from dvfe.physics.system import System


def test_the_screening_is_that_of_the_fermi_gas_across_the_cells_face():
    """Thomas and Fermi's potential solves ∇²φ = 4π (dn/dμ) φ. Ours screens a quarter more."""
    system, r = System(n=2, rs=20), np.array([0.99, 1.0, 1.01])
    protons = np.zeros((3, 2, 3))
    protons[:, 1, 0] = system.box - r
    energy = screened_coulomb_energy(tf.constant(protons), system).numpy()
    laplacian = np.diff(r * energy, 2)[0] / 0.01**2
    densities = 2 / system.box**3 * np.array([0.999, 1.001])
    levels = (3 * np.pi**2 * densities) ** (2 / 3) / 2
    response = 4 * np.pi * np.ptp(densities) / np.ptp(levels)
    assert laplacian / energy[1] == pytest.approx(1.25**2 * response, rel=1e-4)


@pytest.mark.parametrize(("partner", "charges"), [(1, 1), (2, 2)])
def test_nuclei_that_meet_repel_by_their_charges(partner, charges):
    system = System(n=3, n_helium=1, rs=2)
    nuclei = np.random.default_rng(0).uniform(0, system.box, (1, 3, 3))
    nuclei[0, 0] = nuclei[0, partner] + [1e-6, 0, 0]
    energy = float(screened_coulomb_energy(tf.constant(nuclei), system)[0])
    assert energy * 1e-6 == pytest.approx(charges, rel=1e-4)
