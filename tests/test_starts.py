"""What a run starts from: the RPA, bands, model potentials and shipped weights."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import tensorflow as tf

import dvfe
from dvfe.errors import InputError
from dvfe.models.architecture import Architecture
from dvfe.models.bands import Bands
from dvfe.models.hydrogen import Hydrogen
from dvfe.models.pair_terms import PROTON_CUSPS
from dvfe.models.pairs import Pairs, Particles
from dvfe.models.rpa_start import rpa_weights
from dvfe.physics import rpa
from dvfe.physics.bonding import bonding_energy
from dvfe.physics.plane_waves import lowest_plane_waves
from dvfe.physics.screened import screened_coulomb_energy
from dvfe.physics.system import System
from dvfe.runs.checkpoints import read_saved_model
from dvfe.runs.config import Run
from dvfe.runs.first_weights import set_first_weights
from dvfe.runs.launch import resolve
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from dvfe.training.pretraining import inherited_energy


def test_the_rpa_has_katos_cusps_and_the_plasmon():
    """-u(r) → c·r has the transform u = 8πc/q⁴, and at long range u = 4π/(ω_p q²)."""
    rs, q = 1.4, np.array([1e-4, 300.0])
    electrons, protons = rpa.pair_correlations(q, rs)
    plasmon = 4 * np.pi / (np.sqrt(3 / rs**3) * q[0] ** 2)
    np.testing.assert_allclose(electrons.jastrow, [plasmon, 4 * np.pi / q[1] ** 4], rtol=1e-3)
    np.testing.assert_allclose(protons.jastrow, [-plasmon, -8 * np.pi / q[1] ** 4], rtol=1e-3)


@pytest.mark.parametrize(("n", "rs"), [(16, 1.25), (54, 2.0)])
def test_the_longest_wave_of_the_start_is_that_of_the_rpa(n, rs):
    system = System(n=n, rs=rs)
    model, k = Hydrogen(system, Architecture(), fixed_protons=True), 2 * np.pi / system.box
    set_first_weights(model, Run(), None)
    axis = (np.arange(14) + 0.5) * system.box / 14
    x = np.reshape(np.meshgrid(axis, axis, axis), (3, 1, -1))
    pairs = Pairs(Particles(tf.zeros((3, 1, n), tf.float64)), Particles(tf.constant(x)), system.box)
    psi, weights = model.wavefunction, model.wavefunction.present_weights()
    jastrow = psi.proton_jastrow.jastrow(weights, pairs, PROTON_CUSPS)[0] / n
    shift = psi.proton_backflow.shift(weights, pairs)[0] / n
    u, chi = rpa.pair_correlations(np.array(k), rs)[1]
    assert np.mean(jastrow * np.cos(k * x[0])) * system.box**3 == pytest.approx(-u, rel=0.03)
    assert np.mean(shift * np.sin(k * x[0])) * system.box**3 == pytest.approx(-k * chi, rel=0.03)


def test_the_odd_response_gives_the_eigenstate_of_a_weak_potential():
    system = System(n=2, rs=0.1)
    bands, box = Bands(2, system.rs), system.box
    bands.response.assign(np.outer([0, 0, 1, 0], [1, 0, 0]).reshape(2, 2, 3))
    k = 2 * np.pi / box * (lowest_plane_waves(19) + np.array([0.05, 0.1, 0.15]))
    protons = np.random.default_rng(0).uniform(0, box, (2, 3))
    q = k[:, None] - k
    screening = (12 / np.pi) ** (2 / 3) / system.rs
    potential = -4 * np.pi / (np.sum(q * q, axis=-1) + screening) / box**3
    hamiltonian = np.diag(np.sum(k * k, axis=1) / 2)
    hamiltonian = hamiltonian + potential * np.exp(-1j * q @ protons.T).sum(axis=-1)
    ground = scipy.linalg.eigh(hamiltonian)[1][:, 0]
    ours = bands(protons[None], k[None], np.eye(19)[:1]).numpy()[0, :, 0]
    exact = ground[1:] / ground[0]
    assert np.linalg.norm(ours[1:] / ours[0] - exact) < 0.1 * np.linalg.norm(exact)


def test_a_crystals_open_shell_starts_tilted_and_below_the_filled_ones():
    model = Hydrogen(System(n=16, twists=1), Architecture(), fixed_protons=True)
    set_first_weights(model, Run(rpa_start="none"), None)
    occupations = model.wavefunction.occupations
    filling = occupations(np.zeros((1, 3))).numpy()[0]
    np.testing.assert_allclose(filling[:7], 1, atol=1e-9)
    first, second, third, *_ = np.sort(filling[7:])[::-1]
    assert 0.02 > first == pytest.approx(second)
    assert third < second / 3


def test_the_bonding_potential_makes_pairs_and_no_more():
    def energy(*places):
        protons = np.pad(np.array(places, float)[None, :, None], ((0, 0), (0, 0), (0, 2)))
        return float(bonding_energy(tf.constant(protons), System(n=4, rs=20))[0])

    assert energy(0, 1.401, 20, 21.401) == pytest.approx(-2 * 0.1745, abs=1e-6)
    assert min(energy(0, 1.3, 15, 30), energy(0, 1.5, 15, 30)) > energy(0, 1.4, 15, 30)
    assert all(energy(0, 1.4, 1.4 + r, 25) > -0.1745 for r in (1.2, 1.4, 2, 3))


def test_an_unknown_pretrained_name_lists_the_known_ones():
    with pytest.raises(InputError, match=r"choose one of .*pretrained:rs125"):
        resolve({"init_from": "pretrained:../rs125", "workdir": "absent"})


def test_the_first_bond_block_favours_molecules_over_atoms():
    form = Architecture(flow_bond_blocks=1, flow_pair_blocks=0, flow_depth=1)
    model = Hydrogen(System(n=2, rs=8), form)
    model.flow.bond_blocks[0].start_from_molecules(rs=4)
    protons = np.zeros((3, 2, 3))
    protons[:, 1, 0] = 0.6, 1.4, 3.0
    log_det = model.flow.log_det(model.flow.present_weights(), tf.constant(protons))[0].numpy()
    assert log_det[1] > max(3, log_det[0] + 3, log_det[2] + 3)


def test_a_flow_is_moved_to_another_state_by_the_change_in_the_model_energy(one_replica):
    source, system = System(n=4, rs=1.2, temperature=5000), System(n=4, rs=1.5, temperature=8000)
    form = Architecture(flow_depth=1, flow_pair_blocks=0)
    trained, model = Hydrogen(source, form), Hydrogen(system, form)
    vector = np.random.default_rng(0).normal(0, 0.05, len(model.flow.vector()))
    walkers = Walkers.fresh(system, 64, 2, seed=0)
    ours = inherited_energy(Sampler(model, one_replica), {"flow": vector}, source)(walkers)
    there = tf.constant(walkers.protons * 1.2 / 1.5)
    learned = -source.kt * trained.proton_log_density(tf.constant(vector), there)
    change = screened_coulomb_energy(tf.constant(walkers.protons), system)
    change -= screened_coulomb_energy(there, source)
    assert np.std(learned) > 1e-4
    assert np.std(ours - learned - change) < 1e-12


def test_a_warm_start_at_another_size_keeps_what_was_learned_beyond_the_rpa():
    source = read_saved_model(Path("pretrained:rs125"))
    model = Hydrogen(System(n=32), Architecture())
    set_first_weights(model, Run(), source)
    old = source.weights["wavefunction"]
    new = model.wavefunction.by_name(model.vectors()["wavefunction"])
    for (name, before), after in zip(
        rpa_weights(source.system).items(), rpa_weights(model.system).values(), strict=True
    ):
        np.testing.assert_allclose(new[name] - after, old[name] - before, atol=1e-12)
    np.testing.assert_array_equal(new["band_response"], old["band_response"])
    assert old["jastrow.kernel"].any()
    assert not new["jastrow.kernel"].any()
    assert not model.flow.by_name(model.vectors()["flow"])["block_0.radial.kernel"].any()


@pytest.mark.parametrize(("name", "energy_ha"), [("rs125", -0.508), ("bcc16", -0.48944)])
def test_shipped_weights_still_give_their_energy(name, energy_ha):
    """The electronic energy per atom of a long evaluation, within three errors of 256 samples."""
    model = dvfe.load(f"pretrained:{name}", devices=1)
    energy = model.local_energy(*model.samples())["total"]
    assert np.mean(energy) / model.system.n == pytest.approx(energy_ha, abs=0.006)
