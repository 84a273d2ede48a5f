import numpy as np
import pytest
import tensorflow as tf

from dvfe.config.architecture import Architecture
from dvfe.config.structures import bcc_lattice
from dvfe.evaluation.corrections.heat import heat_correction
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.protons.spins import spin_entropy
from dvfe.networks.protons.surroundings import Neighbours
from dvfe.physics.composition import Composition, box_length
from dvfe.physics.system import BOND_BOHR, System
from dvfe.sampling.sampler import Sampler
from tests.helpers import from_host
from tools.tabulation.models.bond import singlet, triplet


def entropy(protons, rs):
    protons = tf.constant(np.array(protons, float))
    states = tf.fill((len(protons), 1), np.float64(rs))
    composition = Composition.of(hydrogen=protons.shape[1])
    return spin_entropy(Neighbours(protons, states, composition)).numpy()


def on_a_line(*positions):
    return np.outer(positions, [1.0, 0, 0])


def test_a_pair_has_the_free_energy_of_its_singlet_and_triplet():
    r = np.array([1.4, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 9.0])
    exact = np.log1p(3 * np.exp((singlet(r) - triplet(r)) * 315775 / 6000))
    np.testing.assert_allclose(entropy([on_a_line(0, x) for x in r], 10), exact, atol=0.06)
    assert entropy([on_a_line(0, 9)], 10) == pytest.approx(2 * np.log(2))


def test_a_molecule_leaves_an_atom_its_spin_where_another_atom_would_take_it():
    beside_molecule = entropy([on_a_line(0, 3.2, 3.2 + BOND_BOHR)], 10)
    assert beside_molecule == pytest.approx(np.log(2), rel=0.1)
    assert entropy([on_a_line(0, 3.2)], 10) < 0.1 * 2 * np.log(2)


@pytest.mark.parametrize("rs", [0.65, 1.25])
def test_the_metal_has_none(rs):
    assert entropy([bcc_lattice(16) * box_length(16, rs)], rs) / 16 < 1e-3


def test_the_slopes_are_those_of_finite_differences(one_replica):
    system, random = System(n=6, rs=3.0), np.random.default_rng(0)
    model = DensityMatrix(system, Architecture.for_electrons(6, {"energy_range": "wide"}))
    protons, direction = random.uniform(0, system.box, (8, 6, 3)), random.normal(size=(8, 6, 3))
    sampler = Sampler(model, one_replica)
    spins, step = from_host(sampler, sampler.spins)({}, protons), 1e-6
    moved = entropy(protons + step * direction, system.rs) - spins.entropy
    wider = entropy(protons * (1 + step), system.rs * (1 + step)) - spins.entropy
    np.testing.assert_allclose(np.sum(spins.gradient * direction, (1, 2)), moved / step, atol=1e-4)
    np.testing.assert_allclose(spins.volume_slope, wider / (3 * step), atol=1e-4)

    before = dict.fromkeys(("free_energy_ry", "energy_ry", "pressure_derivative_gpa"), 0.0)
    after, kt = spins.added_to(system, before), system.kt
    np.testing.assert_allclose(after["free_energy_ry"], -2 * kt * spins.entropy / 6)
    np.testing.assert_array_equal(after["energy_ry"], 0)
    work = kt * wider / (system.box**3 * 3 * step) * 29421.0
    np.testing.assert_allclose(after["pressure_derivative_gpa"], work, rtol=1e-3, atol=1e-5)


def test_the_bands_add_no_heat_for_spins_that_the_cell_has_counted():
    """Independent electrons give a lone atom nearly twice its spin's entropy."""
    system = System(n=2, rs=5.0, temperature=6000)
    frames = np.tile(bcc_lattice(2) * system.box, (8, 1, 1))
    without, counted = (heat_correction(system, frames, bool, x) for x in (0.0, np.full(8, 2.0)))
    assert without["entropy_kb"].value == pytest.approx(2 * np.log(2), rel=0.1)
    assert abs(counted["entropy_kb"].value) < 1e-6
