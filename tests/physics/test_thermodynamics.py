import math

import numpy as np
import pytest
import scipy.constants as si

from dvfe.physics.system import System
from dvfe.physics.thermodynamics import isotope_shift, observables, the_four, validity_warnings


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


def test_an_ideal_mixture_has_the_partition_function_of_its_two_gases():
    """Z = Π (V/λ³)^N/N! for two protons and an α particle, which have four electrons."""
    system = System(n=3, n_helium=1, rs=1.5, temperature=8000)
    zero = dict.fromkeys(("kinetic", "v_pp", "v_ep", "v_ee"), np.zeros(1))
    values = observables(system, zero, np.array([-9 * math.log(system.box)]))
    volume, kt = 4 * 4 * np.pi / 3 * (1.5 * si.value("Bohr radius")) ** 3, si.k * 8000
    masses = np.array([si.m_p, si.m_p, si.value("alpha particle mass")])
    log_z = np.log(np.prod(volume * (2 * np.pi * masses * kt / si.h**2) ** 1.5) / 2)
    rydberg = si.value("Rydberg constant times hc in J")
    assert values["free_energy_ry"] == pytest.approx(-kt * log_z / 3 / rydberg)
    assert values["entropy_kb"] == pytest.approx(log_z / 3 + 1.5)
    assert values["pressure_gpa"] == pytest.approx(3 * kt / volume / 1e9)
    assert the_four(system, 0, 0, -system.kt)[-1] == pytest.approx(3 * kt / volume / 1e9)
    assert system.density_g_cm3 == pytest.approx((masses.sum() + 4 * si.m_e) / volume / 1e3)
    heavier = isotope_shift(system, "deuterium")["entropy_kb"]
    assert heavier == pytest.approx(np.log(si.value("deuteron-proton mass ratio")))


def test_virial_pressure_is_the_derivative_under_scaling():
    def state(rs):
        parts = {"kinetic": 17 / rs**2, "v_pp": -13 / rs, "v_ep": -2 / rs, "v_ee": -9 / rs}
        return observables(System(rs=rs), parts, None)

    slope = (state(1.3001)["energy_ry"] - state(1.2999)["energy_ry"]) / 2e-4
    expected = -slope / (4 * np.pi * 1.3**2) * 14710.5
    assert state(1.3)["pressure_gpa"] == pytest.approx(expected, rel=1e-5)
    assert "entropy_kb" not in state(1.3)


def test_warnings_where_the_physics_does_not_hold():
    assert validity_warnings(System(rs=1.25, temperature=6000)) == []
    assert "Fermi" in validity_warnings(System(rs=1.25, temperature=200_000))[0]
    assert "quantum" in validity_warnings(System(rs=1.25, temperature=300))[0]
