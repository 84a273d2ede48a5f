"""The corrections' formulas against closed forms."""

import math

import numpy as np
import pytest
import scipy.linalg

from dvfe.evaluation.corrections.bands import (
    band_levels,
    band_structure_factor,
    basis_size,
    shell_term,
)
from dvfe.evaluation.corrections.electron_size.finite_size import (
    binding,
    plasmon_terms,
)
from dvfe.evaluation.corrections.heat.warm_electrons import electron_heat
from dvfe.evaluation.corrections.nuclear_size import fixed_number_terms
from dvfe.evaluation.corrections.quantum.quantum_nuclei import (
    kinds_of_mode,
    modes,
    oscillators,
    stiffnesses,
)
from dvfe.physics import rpa
from dvfe.physics.composition import box_length
from dvfe.physics.plane_waves import fermi_radius, waves_within
from dvfe.physics.system import System
from dvfe.physics.twists import monkhorst_pack


@pytest.mark.parametrize("gap", [0, 0.8])
def test_the_size_term_tends_to_the_missing_plasmon(gap):
    rs, n = 1.25, 10**9
    plasmon = np.sqrt(3 / rs**3)
    terms = plasmon_terms(n, rs, gap)
    assert 2 * n * sum(terms) == pytest.approx(np.hypot(plasmon, gap) - gap, rel=3e-3)
    if not gap:
        assert terms.potential == pytest.approx(terms.kinetic, rel=3e-3)


@pytest.mark.parametrize("twists", [1, 2, 3, 4])
def test_the_shell_term_of_free_bands_is_the_ideal_fermi_gas(twists):
    """Its fine mesh itself misses that energy by a thousandth."""
    rs, box = 2.0, box_length(14, 2.0)
    squares = np.sum((waves_within(3) + monkhorst_pack(twists)[:, None]) ** 2, axis=-1)
    cell = np.sort(squares)[:, :7].mean() * (2 * np.pi / box) ** 2 / 2
    ours = shell_term(np.zeros((14, 3)), np.ones(14, int), twists, box, 14, strength=0)
    assert cell + ours == pytest.approx(1.104950566 / rs**2, rel=2e-3)


def test_free_bands_have_the_ideal_structure_factor():
    n, box = 250, box_length(250, 1.25)
    ours = band_structure_factor(np.zeros((n, 3)), np.ones(n, int), box, 400, strength=0)
    # Smearing adds the compressibility of a warm gas, which fades towards this wave number.
    assert 0 < ours - rpa.free_structure_factor(1 / fermi_radius(n)) < 1.5 * 0.08 / 2


@pytest.mark.parametrize("gap", [0.3, 1.0])
def test_the_gap_is_that_of_a_lorentz_insulator(gap):
    """Electrons on springs have one long mode, at √(ω² + ω_p²), which holds the whole f-sum."""
    n, rs = 10**9, 2.0
    k, mode = 2 * np.pi / box_length(n, rs), np.hypot(gap, np.sqrt(3 / rs**3))
    assert binding(n, rs, k**2 / (2 * mode)) == pytest.approx(gap**2, rel=1e-3)
    assert binding(n, rs, k**2 / np.sqrt(3 / rs**3)) == 0


def test_a_weak_helium_atom_splits_two_waves_by_its_potential_in_real_space():
    """Two 1s electrons of exponent 27/16 screen the nucleus, and add their local exchange."""
    box, r, zeta = 9.0, np.linspace(1e-6, 15, 30_000), 27 / 16
    density = 2 * zeta**3 / np.pi * np.exp(-2 * zeta * r)
    potential = -2 * (1 / r + zeta) * np.exp(-2 * zeta * r) - np.cbrt(3 / np.pi * density)
    element = np.trapezoid(4 * np.pi * r**2 * potential * np.sinc(2 * r / box), r) / box**3
    levels = band_levels(np.zeros((1, 3)), np.array([2]), np.array([0.5, 0, 0]), box, 1000, 1e-3)
    assert np.ptp(levels) == pytest.approx(2e-3 * abs(element), rel=0.05)


@pytest.mark.parametrize("waves", [300, 700])
def test_a_small_basis_binds_heliums_core_as_a_radial_grid_does(waves):
    """The bands count from the potential's mean. Without the contact term they miss 0.2 Ha."""
    box, step, zeta = 9.0, 0.002, 27 / 16
    r = step * np.arange(1, 7500)
    density = 2 * zeta**3 / np.pi * np.exp(-2 * zeta * r)
    potential = -2 * (1 / r + zeta) * np.exp(-2 * zeta * r) - np.cbrt(3 / np.pi * density)
    (exact,) = scipy.linalg.eigvalsh_tridiagonal(
        potential + step**-2, np.full(len(r) - 1, -0.5 * step**-2), select="i", select_range=(0, 0)
    )
    mean = np.sum(4 * np.pi * r**2 * potential) * step / box**3
    level = band_levels(np.zeros((1, 3)), np.array([2]), np.full(3, 0.25), box, waves)[0]
    assert level + mean == pytest.approx(exact, abs=0.02)


def test_each_element_of_a_mixture_has_the_quantum_term_of_its_own_mass():
    """Wigner and Kirkwood's term is ħ²⟨|∇ ln p|²⟩/24m for each nucleus."""
    system, random = System(n=5, n_helium=1, rs=3.0), np.random.default_rng(0)
    nuclei, gradient = (
        random.uniform(0, system.box, (200, 5, 3)),
        random.normal(0, 0.3, (200, 5, 3)),
    )
    means = {name: x.mean() for name, x in stiffnesses(nuclei, gradient, system).items()}
    kinds = kinds_of_mode(means, system.composition.with_isotope("deuterium"))
    energy, entropy = np.sum([oscillators(*kind[:3], system.kt) for kind in kinds], axis=0)
    masses = np.array([3670.48] * 4 + [7294.30])
    expected = np.mean(np.sum(gradient**2, axis=-1) / (24 * masses))
    assert energy - system.kt * entropy == pytest.approx(expected, rel=1e-3)


def test_free_electrons_have_sommerfelds_heat():
    n, rs, random = 16, 1.25, np.random.default_rng(0)
    box, fermi = box_length(n, rs), rpa.fermi_wave_number(rs) ** 2 / 2
    twists, protons = random.uniform(-0.5, 0.5, (3000, 3)), random.uniform(0, box, (n, 3))
    levels = np.array(
        [band_levels(protons, np.ones(n, int), twist, box, n, strength=0) for twist in twists]
    )
    kt = 0.04 * fermi
    entropy = np.pi**2 / 2 * kt / fermi
    expected = [kt * entropy / 2, entropy, -kt * entropy / 3]
    np.testing.assert_allclose(electron_heat(levels, -2 / 3 * levels, kt), expected, rtol=0.04)


def test_the_gap_of_molecules_suppresses_the_heat():
    box, kt = 6.0, 0.01
    protons = np.array([[0, 0, 0], [1.4, 0, 0]])
    twists = np.random.default_rng(0).uniform(-0.5, 0.5, (32, 3))
    count = basis_size(2, box / box_length(2, 1))
    free, bound = (
        np.array(
            [band_levels(protons, np.ones(2, int), twist, box, count, strength) for twist in twists]
        )
        for strength in (0, 1)
    )
    assert 0.15 < bound[:, 1].min() - bound[:, 0].max() < 0.5
    assert electron_heat(bound, 0 * bound, kt)[1] < electron_heat(free, 0 * free, kt)[1] / 100


@pytest.mark.parametrize("x", [0.05, 2.0, 30.0])
def test_a_harmonic_bond_has_its_exact_quantum_energy_and_entropy(x):
    """Free molecules, whose stretch has ħω = x k_B T."""
    mass, kt, box, random = 1836.0, 0.001, 50.0, np.random.default_rng(0)
    stiffness = mass / 2 * (x * kt) ** 2
    axes = random.normal(size=(8000, 1, 3))
    axes /= np.linalg.norm(axes, axis=-1, keepdims=True)
    stretch = random.normal(0, np.sqrt(kt / stiffness), (8000, 1, 1))
    protons = np.concatenate([0 * axes, 1.4 * axes], axis=1) % box
    force = stiffness * stretch * axes / kt
    count, of_stretch, of_all = map(
        np.mean, modes(protons, np.concatenate([force, -force], 1), box)
    )
    assert (count, of_stretch) == pytest.approx((0.5, of_all))
    populations = np.exp(-x * np.arange(2000)) * -np.expm1(-x)
    energy = kt * (x * (populations @ np.arange(2000) + 0.5) - 1)
    entropy = -np.sum(populations[populations > 0] * np.log(populations[populations > 0]))
    expected = np.array([energy, entropy - (1 - np.log(x))]) / 2
    np.testing.assert_allclose(oscillators(count, of_stretch, mass, kt), expected, rtol=0.04)


def test_the_fixed_number_term_is_stirlings_for_an_ideal_gas():
    energy, entropy, slope = fixed_number_terms(16, 0.02, 1.0)
    assert (energy, slope) == (0, 0)
    assert entropy == pytest.approx(math.lgamma(17) / 16 - (math.log(16) - 1), abs=4e-4)


def test_the_fixed_number_term_is_that_of_a_lattice_gas_with_its_compressibility():
    """N atoms on M sites have exactly ln C(M, N), and χ = 1 - N/M."""
    n, sites = 40, 50
    chi = 1 - n / sites
    bulk = -sites * (chi * math.log(chi) + (1 - chi) * math.log(1 - chi))
    energy, entropy, _ = fixed_number_terms(n, 1.0, (1 / chi + 1) / 2)
    assert n * (entropy - energy) == pytest.approx(bulk - math.log(math.comb(sites, n)), abs=0.01)


def test_the_fixed_number_term_has_the_slopes_of_its_free_energy():
    def terms(kt, volume):
        return fixed_number_terms(16, kt, 1 + 0.3 / (volume * kt))

    def free_energy(kt, volume):
        return terms(kt, volume)[0] - kt * terms(kt, volume)[1]

    _, entropy, slope = terms(0.02, 1.0)
    assert entropy == pytest.approx(
        (free_energy(0.01999, 1) - free_energy(0.02001, 1)) / 2e-5, 1e-5
    )
    assert slope == pytest.approx(
        (free_energy(0.02, 1.001) - free_energy(0.02, 0.999)) / 2e-3, 1e-5
    )


@pytest.mark.parametrize("waves", [120, 135])
def test_helium_atoms_that_are_far_apart_have_no_shell_term(waves):
    """Plane waves alone give it 0.002 hartree and more, of a sign that changes with their count."""
    assert shell_term(np.zeros((1, 3)), np.array([2]), 1, 10.0, waves) == pytest.approx(0, abs=3e-4)
