"""The potentials and their fluids, against exact series, Monte Carlo and published figures."""

import numpy as np
import pytest

from dvfe.physics.units import ANGSTROM_PER_BOHR, KELVIN_PER_HARTREE
from tools.tabulation.models import pair_potentials as potentials
from tools.tabulation.models import three_body
from tools.tabulation.models.pair_fluid import greatest_crowding, pair_fluid


def kelvin_at(potential, angstrom):
    return potential(np.asarray(angstrom) / ANGSTROM_PER_BOHR) * KELVIN_PER_HARTREE


@pytest.mark.parametrize(
    ("potential", "depth", "angstrom"),
    [
        (potentials.aziz, 10.956, 2.9683),
        (potentials.ross_young, 10.8, 2.9673),
    ],
)
def test_a_well_is_where_its_constants_put_it(potential, depth, angstrom):
    r = np.linspace(2.5, 4, 15_001)
    assert kelvin_at(potential, r).min() == pytest.approx(-depth, rel=1e-4)
    assert r[kelvin_at(potential, r).argmin()] == pytest.approx(angstrom, abs=2e-4)


def test_the_softened_core_joins_silvera_and_goldmans_with_two_derivatives():
    r = 2.55 + np.array([-2e-3, -1e-3, 0])
    soft, hard = (kelvin_at(p, r) for p in (potentials.ross_ree_young, potentials.silvera_goldman))
    assert soft[2] * 1.380649e-16 == pytest.approx(3.98823e-14, rel=1e-4)  # their A, in erg
    assert np.diff(soft) == pytest.approx(np.diff(hard), rel=1e-4)
    assert np.diff(soft, 2) == pytest.approx(np.diff(hard, 2), rel=2e-3)


@pytest.mark.parametrize(
    ("particles", "angstrom", "kelvin", "tolerance"),
    [
        (three_body.HELIUM, 7 * ANGSTROM_PER_BOHR, 0.01606, 0.05),
        (three_body.MOLECULES, 2.2, -832.2, 0.1),
    ],
)
def test_a_triangle_has_its_ab_initio_energy(particles, angstrom, kelvin, tolerance):
    """Cencek and others (2009) for helium, and Ibrahim and Roy (2022) for hydrogen."""

    def energy(r):
        return 11 / 8 * (particles.dispersion(r) ** 3 - particles.exchange(r) ** 3)

    assert kelvin_at(energy, angstrom) == pytest.approx(kelvin, rel=tolerance)


def test_the_dilute_fluid_has_the_exact_virial_coefficients_and_triangles():
    kelvin, step = 300.0, 0.125
    beta, potential = KELVIN_PER_HARTREE / kelvin, potentials.aziz
    r = np.arange(step / 2, 240, step)
    cosines, weights = np.polynomial.legendre.leggauss(32)
    a, b, cosine = np.meshgrid(r[:128], r[:128], cosines, indexing="ij")
    c = np.sqrt(a**2 + b**2 - 2 * a * b * cosine)
    measure = 8 * np.pi**2 * (a * b * step) ** 2 * weights
    mayer = np.expm1(-beta * potential(np.array([a, b, c])))
    angles = 1 + 3 * cosine * (a**2 + c**2 - b**2) * (b**2 + c**2 - a**2) / (4 * a * b * c**2)
    bonds = (1 + mayer) * three_body.HELIUM.exchange(np.array([a, b, c]))
    second = -2 * np.pi * step * r**2 @ np.expm1(-beta * potential(r))
    third = -np.sum(measure * mayer.prod(0)) / 3
    exchange = beta * np.sum(measure * angles * bonds.prod(0)) / 6

    fluid, y = pair_fluid(potential), np.array([0, 1e-4])
    core = fluid.core(np.array(kelvin))
    found = fluid.averages(y, np.full(2, kelvin))
    assert found.free_energy[0] * core == pytest.approx(second, rel=1e-3)
    assert 2 * np.diff(found.free_energy)[0] / y[1] * core**2 == pytest.approx(third, rel=2e-3)
    assert found.exchange[1] / y[1] * core**2 == pytest.approx(exchange, rel=1e-2)


def test_the_table_continues_smoothly_beyond_its_edge():
    kelvin = np.full(5, 300.0)
    crowding = greatest_crowding(kelvin) * (1 + 1e-4 * np.arange(-2, 3))
    curvature = np.diff(pair_fluid(potentials.aziz).averages(crowding, kelvin).free_energy, 2)
    assert curvature == pytest.approx(curvature[0], rel=0.02)


def sampled_compressibility(potential, density, kelvin, random, chains=24, side=6, sweeps=220):
    """Z = P/(n k_B T) and its error, by Metropolis' method in independent periodic boxes."""
    count, beta = side**3, KELVIN_PER_HARTREE / kelvin
    box = (count / density) ** (1 / 3)
    r = np.sqrt((np.arange(100_000) + 0.5) / 100_000) * box / 2
    energy = np.append(beta * (potential(r) - potential(r[-1:])), 0)

    def virial(r):
        return beta * (potential(r * 0.9999) - potential(r * 1.0001)) / 2e-4 / 6

    def bins(position, others):
        apart = position[:, None] - others
        squared = np.sum((apart - np.rint(apart)) ** 2, axis=-1)
        return np.minimum(squared * 400_000, 100_000).astype(int)

    virials, samples = np.append(virial(r), 0), np.zeros((sweeps, chains))
    x = np.tile(np.indices((side,) * 3).reshape(3, -1).T / side, (chains, 1, 1))
    for sweep, i in np.ndindex(sweeps, count):
        others, trial = (
            np.delete(x, i, 1),
            x[:, i] + random.uniform(-0.15, 0.15, (chains, 3)) / side,
        )
        old, new = bins(x[:, i], others), bins(trial, others)
        accept = (energy[new] - energy[old]).sum(1) < random.exponential(size=chains)
        x[accept, i] = trial[accept]
        samples[sweep] += virials[old].sum(1) / count
    far = np.linspace(box / 2, 300, 30_000)
    z = 1 + samples[70:].mean(0) + density * np.trapezoid(4 * np.pi * far**2 * virial(far), far)
    return z.mean(), z.std(ddof=1) / np.sqrt(chains)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("potential", "density", "kelvin"),
    [(potentials.patkowski, 0.006, 300.0), (potentials.ross_ree_young, 0.0177, 2000.0)],
)
def test_the_dense_fluid_has_the_pressure_of_monte_carlo(potential, density, kelvin):
    z, error = sampled_compressibility(potential, density, kelvin, np.random.default_rng(0))
    fluid, both = pair_fluid(potential), np.full(2, kelvin)
    y = density * fluid.core(both) * np.exp([-1e-4, 1e-4])
    found = 1 + np.diff(y * fluid.averages(y, both).free_energy)[0] / 2e-4
    print(f"Z = {found:.3f}; Monte Carlo has {z:.3f} ± {error:.3f}")
    assert error < 0.002 * z
    assert abs(found - z) < 0.003 * z + 2 * error
