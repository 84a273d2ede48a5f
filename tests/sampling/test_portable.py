"""The kernels that all states share give what each state's own networks give."""

import numpy as np
import pytest
import tensorflow as tf

from dvfe.config.architecture import ANSATZES
from dvfe.config.training import TRAIN_FLAGS, Config
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.electrons.ansatz import TERMS
from dvfe.networks.electrons.local_energy import kinetic_energy
from dvfe.networks.electrons.terms.cusps import StretchedCuspsTerm
from dvfe.networks.electrons.wavefunction import Sites
from dvfe.networks.layers.chunks import Chunked
from dvfe.physics.ewald import Ewald
from dvfe.physics.thermodynamics import STRETCH
from dvfe.sampling.portable import Portable
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from tests.helpers import TINY, density_meter, energy_meter, from_host


def default_model(rs):
    """The networks of `TINY`, whose kernels are compiled already, with no weight zero."""
    config = Config.from_flags(TRAIN_FLAGS.parse([*TINY, f"--rs={rs}"]))
    model, random = DensityMatrix(config.system, config.architecture), np.random.default_rng(1)
    model.assign({k: v + 0.02 * random.normal(size=v.shape) for k, v in model.vectors().items()})
    return model


@pytest.mark.usefixtures("tiny_run")
@pytest.mark.parametrize("rs", [0.8, 2.7])
def test_the_twin_has_the_energies_and_the_density_of_the_true_cell(one_replica, rs):
    model = default_model(rs)
    sampler, vectors = Sampler(model, one_replica), model.vectors()
    walkers = Walkers.fresh(model.system, 8, 2, seed=0)
    assert sampler.portable.traced.system.rs == 1
    protons, electrons, twists = map(tf.constant, walkers.samples())
    sites = Sites.unstretched(protons, twists)
    psi = model.wavefunction
    around = psi.surroundings(psi.present_weights(), sites)
    kinetic, _, log_abs, _ = kinetic_energy(psi, around, electrons)
    with tf.GradientTape() as tape:
        tape.watch(electrons)
        plain = psi.log_abs(around, electrons)
    shared = energy_meter(sampler)(vectors, walkers)._asdict()
    np.testing.assert_allclose(shared["kinetic"].ravel(), kinetic, rtol=1e-8)
    np.testing.assert_allclose(shared["log_abs"].ravel(), log_abs, rtol=1e-8)
    drift = tape.gradient(plain, electrons)
    np.testing.assert_allclose(shared["drift"].reshape(drift.shape), drift, rtol=1e-7, atol=1e-9)
    coulomb = Ewald(model.system.composition, model.system.box)(protons, electrons)
    np.testing.assert_allclose(shared["v_ep"].ravel(), coulomb.v_ep, atol=1e-6)
    own = model.density.log_prob(*map(tf.constant, model.density.parameters(vectors)), protons[::2])
    np.testing.assert_allclose(density_meter(sampler)(vectors, walkers).value, own, rtol=1e-9)


@pytest.mark.usefixtures("tiny_run")
def test_the_twins_slope_of_ln_p_is_that_of_the_true_cell(one_replica):
    model = default_model(1.6)
    walkers, vectors = Walkers.fresh(model.system, 8, 2, seed=0), model.vectors()
    weights, protons = map(tf.constant, model.density.parameters(vectors)), walkers.protons
    step = 1e-5 * np.random.default_rng(0).normal(size=protons.shape)
    both = tf.constant(np.concatenate([protons + step, protons - step]))
    up, down = np.split(model.density.log_prob(*weights, both), 2)
    slope = density_meter(Sampler(model, one_replica))(vectors, walkers).gradient
    np.testing.assert_allclose(np.sum(slope * step, axis=(1, 2)), (up - down) / 2, rtol=1e-5)


@pytest.mark.usefixtures("tiny_run")
def test_the_wider_cells_orbitals_need_no_second_diagonalisation(one_replica):
    model = default_model(1.4)
    sampler, walkers = Sampler(model, one_replica), Walkers.fresh(model.system, 16, 2, seed=0)

    def changes(at, walkers):
        scene, _ = sampler.scenes.of(at, walkers)
        sites = scene.sites._replace(stretch=scene.sites.stretch * STRETCH)
        rows = sampler.portable.traced.rows(at.vectors["wavefunction"], None, sites)
        exact = scene._replace(sites=sites, orbitals=rows[4:])
        scenes = scene, sampler.scenes.wider(at, scene, walkers.protons), exact
        here, *wider = (sampler.energies.of(at, x, walkers.electrons) for x in scenes)
        return [tf.stack([x.total - here.total, x.log_abs - here.log_abs]) for x in wider]

    ours, exact = from_host(sampler, changes)(model.vectors(), walkers)
    np.testing.assert_allclose(ours, exact, rtol=1e-3, atol=1e-3 * np.median(np.abs(exact)))


@pytest.mark.parametrize("added", ["stretched_cusps", "steeper"])
def test_a_term_that_a_script_adds_counts_although_the_stock_kernel_is_stored(
    one_replica, monkeypatch, added
):
    """One of dvfe's own is told by its name. What a foreign one does, no key can say."""

    def stored_count():
        portable = Portable(default_model(1.25), one_replica, "float64")
        count = len(portable.traced.wavefunction.terms) + len(TERMS)
        kernel = portable.kernel("count of terms", Chunked(lambda x: [x + count], 1))
        return int(kernel([], [tf.zeros(1)])[0][0])

    stock, parts = stored_count(), ANSATZES["local"]
    monkeypatch.setitem(TERMS, "steeper", lambda _: StretchedCuspsTerm())
    monkeypatch.setitem(ANSATZES, "local", parts._replace(terms=(*parts.terms, added)))
    assert stored_count() == stock + 2
    if added == "steeper":
        monkeypatch.setitem(TERMS, "a change of its code", None)
        assert stored_count() == stock + 3
