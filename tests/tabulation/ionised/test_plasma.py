import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit

from tests.tabulation.ionised.stability import assert_stable
from tools.tabulation.models.ionised import coulomb, electron_gas
from tools.tabulation.models.ionised.plasma import FullyIonised


def density_at(rs):
    return 3 / (4 * np.pi * np.asarray(rs, float) ** 3)


@pytest.mark.parametrize("theta", [0.01, 0.07, 0.5, 3.0, 200.0])
def test_the_fermi_gas_is_that_of_direct_integration(theta):
    density = density_at(1.3)
    fermi = electron_gas.fermi_energy(density)

    def moment(power, potential):
        top = max(potential, 0) + 50 * theta
        return 1.5 * quad(lambda e: e**power * expit((potential - e) / theta), 0, top)[0]

    potential = brentq(lambda x: moment(0.5, x) - 1, -20 * theta, 1)
    exact = fermi * (potential - 2 / 3 * moment(1.5, potential))
    assert electron_gas.ideal(density, theta * fermi) == pytest.approx(exact, rel=1e-8)


def test_the_fermi_gas_has_its_cold_and_classical_limits():
    density = density_at(1.0)
    fermi = electron_gas.fermi_energy(density)
    theta = np.geomspace(1e-5, 5e-3, 50)
    heat = electron_gas.ideal(density, theta * fermi) / fermi - 0.6
    np.testing.assert_allclose(heat, -(np.pi**2) / 4 * theta**2, rtol=1e-4)
    kt = np.geomspace(1e8, 1e30, 50)
    classical = electron_gas.log_degeneracy(density, kt) - 1
    np.testing.assert_allclose(electron_gas.ideal(density, kt) / kt, classical, rtol=1e-10)


def test_relativity_is_that_of_the_closed_forms():
    light, x = electron_gas.SPEED_OF_LIGHT, 0.1
    k, root = x * light, np.hypot(1, x)
    kinetic = 3 * light**2 * quad(lambda p: p**2 * (np.hypot(1, x * p) - 1), 0, 1)[0] - 0.3 * k**2
    exchange = 9 * k / (8 * np.pi) * ((x * root - np.arcsinh(x)) / x**2) ** 2
    found = electron_gas.relativity(np.array(k**3 / (3 * np.pi**2)))
    assert found == pytest.approx(kinetic + exchange, rel=2e-3)


@pytest.mark.parametrize("fit", [electron_gas.GROTH, electron_gas.KARASIEV])
def test_cold_exchange_and_correlation_are_ceperley_and_alders(fit):
    rs = np.array([1.0, 2.0, 5.0])
    found = electron_gas.exchange_correlation(density_at(rs), 1e-6, fit)
    np.testing.assert_allclose(found, -0.458165 / rs - [0.0598, 0.0448, 0.0282], rtol=4e-3)


@pytest.mark.parametrize("charge", [1, 2])
def test_the_weak_plasma_is_debye_and_huckels(charge):
    electrons, kt = density_at(1e4), np.array(10.0)
    wave_number = np.sqrt(4 * np.pi * electrons * (1 + charge) / kt)
    limit = -charge * (1 + charge) * wave_number / 3
    assert coulomb.classical_excess(charge, electrons, kt) == pytest.approx(limit, rel=5e-3)


def test_the_strong_plasma_has_the_energy_of_monte_carlo():
    # Caillol (1999), at Γ = 10 and 100.
    coupling = np.array([10.0, 100.0])
    energy = (coulomb.one_component(coupling * 1.0001) - coulomb.one_component(coupling)) / 1e-4
    np.testing.assert_allclose(energy, [-7.9982, -87.525], rtol=2e-4)


def test_warm_ions_have_wigners_term():
    radius, mass, kt = np.array(1.0), 1836.0, np.array(1.0)
    wigner = 3 / (mass * radius**3) / (24 * kt)
    assert coulomb.quantum_ions(1.0, mass, radius, kt) == pytest.approx(wigner, rel=1e-4)


@pytest.mark.parametrize("species", ["hydrogen", "deuterium", "helium"])
def test_the_plasma_is_stable_where_it_is_usable(species):
    assert_stable(FullyIonised(), species, volumes=(0.01, 30), kelvins=(100, 1.2e6))
