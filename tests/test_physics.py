import itertools
import math

import numpy as np
import pytest
import scipy.constants as si
import scipy.special
import tensorflow as tf

from dvfe.physics.ewald import Ewald
from dvfe.physics.plane_waves import closed_shell_count, lowest_plane_waves
from dvfe.physics.screened import screened_coulomb_energy
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import observables, validity_warnings
from dvfe.physics.twists import cubic_classes, monkhorst_pack
from dvfe.runs.structures import bcc_lattice


def lattice(reach):
    return np.array(list(itertools.product(range(-reach, reach + 1), repeat=3)))


def textbook_ewald(positions, charges, box):
    """Another splitting, summed over many images and all of k-space."""
    kappa, energy = 2.5 / box, 0.0
    k = 2 * np.pi / box * lattice(6)
    k = k[np.any(k, axis=1)]
    k2 = np.sum(k**2, axis=1)
    rho = np.exp(1j * k @ positions.T) @ charges
    energy += 2 * np.pi / box**3 * np.sum(np.exp(-k2 / 4 / kappa**2) / k2 * np.abs(rho) ** 2)
    for image in lattice(3):
        r = np.linalg.norm((positions % box)[:, None] - positions % box + box * image, axis=-1)
        pairs = np.outer(charges, charges)[r > 0]
        energy += np.sum(pairs * scipy.special.erfc(kappa * r[r > 0]) / r[r > 0]) / 2
    background = np.pi * np.sum(charges) ** 2 / (2 * kappa**2 * box**3)
    return energy - kappa / np.sqrt(np.pi) * np.sum(charges**2) - background


def test_bcc_madelung_energy():
    box = 5.3211744
    protons = tf.constant(bcc_lattice(16)[None] * box)
    energy = Ewald(16, box)(protons, protons + 0.3).v_pp[0]
    rs = box / (4 * np.pi * 16 / 3) ** (1 / 3)
    assert energy.numpy() / 16 * rs == pytest.approx(-0.895929255682, abs=1e-8)


@pytest.mark.parametrize(("n", "rs"), [(2, 0.5), (14, 4.0), (54, 1.25)])
@pytest.mark.parametrize("clustered", [False, True])
def test_ewald_terms_match_a_textbook_sum(n, rs, clustered):
    box = System(n=n, rs=rs).box
    protons, electrons = np.random.default_rng(n).uniform(-box, 2 * box, (2, n, 3))
    if clustered:  # every electron-proton pair near the real-space cutoff
        protons, electrons = protons / 300, electrons / 300 + [box / 2, 0, 0]
    ours = Ewald(n, box)(tf.constant(protons[None]), tf.constant(electrons[None]))
    v_pp, v_ee = (textbook_ewald(x, np.ones(n), box) for x in (protons, electrons))
    total = textbook_ewald(np.concatenate([protons, electrons]), np.repeat([1, -1], n), box)
    np.testing.assert_allclose(np.ravel(ours), [v_pp, total - v_pp - v_ee, v_ee], rtol=0, atol=1e-6)


def test_screened_energy_of_an_isolated_pair():
    system = System(n=2, rs=20)
    protons = tf.constant([[[0.5, 0, 0], [system.box - 0.5, 0, 0]]], tf.float64)
    fermi = (9 * np.pi / 4) ** (1 / 3) / system.rs
    expected = np.exp(-1.25 * np.sqrt(4 * fermi / np.pi))
    assert screened_coulomb_energy(protons, system)[0].numpy() == pytest.approx(expected, rel=1e-5)


def test_uniform_protons_are_the_sackur_tetrode_gas():
    system = System(n=512, rs=1.25, temperature=6000)
    zero = dict.fromkeys(("kinetic", "v_pp", "v_ep", "v_ee"), np.zeros(1))
    values = observables(system, zero, np.array([-3 * system.n * math.log(system.box)]))
    volume = 4 * np.pi / 3 * (1.25 * si.value("Bohr radius")) ** 3
    wavelength = si.h / np.sqrt(2 * np.pi * si.m_p * si.k * 6000)
    entropy = 2.5 + np.log(volume / wavelength**3) - np.log(2 * np.pi * 512) / 1024
    kt = si.k * 6000 / si.value("Rydberg constant times hc in J")
    assert values["entropy_kb"] == pytest.approx(entropy, abs=1e-6)
    assert values["energy_ry"] == pytest.approx(1.5 * kt)
    assert values["free_energy_ry"] == pytest.approx(kt * (1.5 - entropy))
    assert values["pressure_gpa"] == pytest.approx(si.k * 6000 / volume / 1e9)
    assert system.density_g_cm3 == pytest.approx((si.m_p + si.m_e) / volume / 1e3)


def test_virial_pressure_is_the_derivative_under_scaling():
    def state(rs):
        parts = {"kinetic": 17 / rs**2, "v_pp": -13 / rs, "v_ep": -2 / rs, "v_ee": -9 / rs}
        return observables(System(rs=rs), parts, None)

    slope = (state(1.3001)["energy_ry"] - state(1.2999)["energy_ry"]) / 2e-4
    expected = -slope / (4 * np.pi * 1.3**2) * 14710.5
    assert state(1.3)["pressure_gpa"] == pytest.approx(expected, rel=1e-5)
    assert "entropy_kb" not in state(1.3)


def test_twist_mesh():
    mesh = monkhorst_pack(4)
    np.testing.assert_allclose(mesh[[0, 1, 4]] * 8, [[-3, -3, -3], [-1, -3, -3], [-3, -1, -3]])
    assert sorted(np.bincount(cubic_classes(mesh))) == [8, 8, 24, 24]
    np.testing.assert_array_equal(monkhorst_pack(1), np.zeros((1, 3)))


def test_plane_waves_fill_shells():
    assert [closed_shell_count(n) for n in (1, 2, 8, 34, 57, 58, 128)] == [
        1,
        7,
        19,
        57,
        57,
        81,
        147,
    ]
    everything = np.sort(np.sum(lattice(6) ** 2, axis=1))
    for count in (1, 8, 27, 64, 500):
        np.testing.assert_array_equal(np.sum(lowest_plane_waves(count) ** 2, 1), everything[:count])


def test_warnings_where_the_physics_does_not_hold():
    assert validity_warnings(System(rs=1.25, temperature=6000)) == []
    assert "Fermi" in validity_warnings(System(rs=1.25, temperature=200_000))[0]
    assert "quantum" in validity_warnings(System(rs=1.25, temperature=300))[0]
