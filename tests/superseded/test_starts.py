"""The RPA, bands and bond blocks at a run's start, and the shipped weights of those forms."""

from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf

import dvfe
from dvfe.config.architecture import Architecture
from dvfe.config.motion import MotionKind
from dvfe.config.training import Start
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.electrons.terms.cusps import PROTON_CUSPS
from dvfe.networks.layers.pairs import Pairs, Particles
from dvfe.physics import rpa
from dvfe.physics.system import System
from dvfe.storage.checkpoints import read_saved_model
from dvfe.superseded.ansatzes.rpa_start import rpa_weights
from dvfe.training.first_weights import Sources, set_first_weights

BANDS = {"ansatz": "bands", "proton_base": "uniform"}


@pytest.mark.parametrize(("n", "rs"), [(16, 1.25), (54, 2.0)])
def test_the_longest_wave_of_the_start_is_that_of_the_rpa(n, rs):
    system = System(n=n, rs=rs)
    model, k = (
        DensityMatrix(system, Architecture.for_electrons(n, BANDS), motion=MotionKind.FIXED),
        2 * np.pi / system.box,
    )
    set_first_weights(model, Start(), Sources())
    axis = (np.arange(14) + 0.5) * system.box / 14
    x = np.reshape(np.meshgrid(axis, axis, axis), (3, 1, -1))
    pairs = Pairs(Particles(tf.zeros((3, 1, n), tf.float64)), Particles(tf.constant(x)), system.box)
    (_, term), weights = model.wavefunction.terms, model.wavefunction.present_weights()
    jastrow = term.proton_jastrow.jastrow(weights, pairs, PROTON_CUSPS)[0] / n
    shift = term.proton_backflow.shift(weights, pairs)[0] / n
    u, chi = rpa.pair_correlations(np.array(k), rs)[1]
    assert np.mean(jastrow * np.cos(k * x[0])) * system.box**3 == pytest.approx(-u, rel=0.03)
    assert np.mean(shift * np.sin(k * x[0])) * system.box**3 == pytest.approx(-k * chi, rel=0.03)


def test_a_crystals_open_shell_starts_tilted_and_below_the_filled_ones():
    model = DensityMatrix(
        System(n=16, twists=1), Architecture.for_electrons(16, BANDS), motion=MotionKind.FIXED
    )
    set_first_weights(model, Start(rpa_start="none"), Sources())
    occupations = model.wavefunction.orbitals.occupations
    filling = occupations(np.zeros((1, 3))).numpy()[0]
    np.testing.assert_allclose(filling[:7], 1, atol=1e-9)
    first, second, third, *_ = np.sort(filling[7:])[::-1]
    assert 0.02 > first == pytest.approx(second)
    assert third < second / 3


def test_the_first_bond_block_favours_molecules_over_atoms():
    form = Architecture(flow_bond_blocks=1, flow_depth=1, proton_base="uniform")
    model = DensityMatrix(System(n=2, rs=8), form)
    model.density.flow.bond_blocks[0].start_from_molecules(rs=4)
    protons = np.zeros((3, 2, 3))
    protons[:, 1, 0] = 0.6, 1.4, 3.0
    log_det = model.density.flow.with_log_det(
        model.density.flow.present_weights(), tf.constant(protons)
    )[1].numpy()
    assert log_det[1] > max(3, log_det[0] + 3, log_det[2] + 3)


def test_a_warm_start_at_another_size_keeps_what_was_learned_beyond_the_rpa():
    source = read_saved_model(Path("pretrained:rs125"))
    model = DensityMatrix(System(n=32), Architecture.for_electrons(32, BANDS))
    set_first_weights(model, Start(), Sources(source))
    old = source.weights["wavefunction"]
    new = model.wavefunction.by_name(model.vectors()["wavefunction"])
    for (name, before), after in zip(
        rpa_weights(source.system).items(), rpa_weights(model.system).values(), strict=True
    ):
        np.testing.assert_allclose(new[name] - after, old[name] - before, atol=1e-12)
    np.testing.assert_array_equal(new["band_response"], old["band_response"])
    assert old["jastrow.kernel"].any()
    assert not new["jastrow.kernel"].any()
    assert not model.density.flow.by_name(model.vectors()["flow"])["block_0.radial.kernel"].any()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "energy_ha"), [("rs125", -0.508), ("bcc16", -0.48944)])
def test_shipped_weights_still_give_their_energy(name, energy_ha):
    """The electronic energy per atom of a long evaluation, within three errors of 256 samples."""
    model = dvfe.load(f"pretrained:{name}", devices=1)
    energy = model.local_energy(*model.samples())["total"]
    assert np.mean(energy) / model.system.n == pytest.approx(energy_ha, abs=0.006)
