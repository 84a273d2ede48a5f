"""Point ions among uniform electrons: free energies per ion, in hartree.

The fits are those of Potekhin and Chabrier (Phys. Rev. E 62, 8554) and of Baiko and Chugunov
(MNRAS 510, 2628), checked against Potekhin's program EOS22.
"""

import numpy as np

from dvfe.physics import rpa
from tools.tabulation.models.ionised import electron_gas


def one_component(coupling: np.ndarray) -> np.ndarray:
    """The excess f/k_B T of the classical one-component liquid, at Γ = Z²/(a k_B T)."""
    a1, a2, b1, b2, b3, b4 = -0.907347, 0.62849, 0.0045, 170.0, -8.4e-5, 0.0037
    a3 = -np.sqrt(3) / 2 - a1 / np.sqrt(a2)
    root = np.sqrt(coupling)
    return (
        a1 * (root * np.sqrt(a2 + coupling) - a2 * np.arcsinh(root / np.sqrt(a2)))
        + 2 * a3 * (root - np.arctan(root))
        + b1 * (coupling - b2 * np.log1p(coupling / b2))
        + b3 / 2 * np.log1p(coupling**2 / b4)
    )


def quantum_ions(
    charge_squared: np.ndarray | float, mass: float, radius: np.ndarray, kt: np.ndarray
) -> np.ndarray:
    """The liquid's quantum term: three oscillators whose ω² sum to ω_p² = 3 Z²/(m a³)."""
    plasma = np.sqrt(3 * charge_squared / (mass * radius**3)) / kt
    in_own_bohr = radius * mass * charge_squared
    first, second = 0.351 * in_own_bohr / (90 + in_own_bohr), 0.294
    shares = first, second, np.sqrt(1 - first**2 - second**2)
    return kt * sum(x / 2 + np.log(-np.expm1(-x) / x) for x in (s * plasma for s in shares))


def screening(charge: np.ndarray | float, electrons: np.ndarray, kt: np.ndarray) -> np.ndarray:
    """What the electrons' linear response adds, at their density `electrons`."""
    z, rs = charge, electron_gas.sphere_radius(electrons)
    coupling, log_z = 1 / (rs * kt), np.log(charge)
    x = rpa.fermi_wave_number(rs) / electron_gas.SPEED_OF_LIGHT
    debye = z / np.sqrt(3) * ((1 + z) ** 1.5 - z**1.5 - 1)
    thomas_fermi = 0.2513 * z**2 * (np.cbrt(z) - 1 + 0.2 * z ** (-1 / 6))
    strong = 1.11 * z**0.475 * coupling ** (1.16 + 0.08 * log_z)
    g1 = 1 + 0.78 * np.sqrt(coupling / z) / (21 + coupling * (z / rs) ** 3)
    g2 = 1 + (z - 1) / 9 * (1 + 1 / (0.001 * z**2 + 2 * coupling)) * rs**3 / (1 + 6 * rs**2)
    h1 = (1 + x**2 / 5) / (1 + 0.18 * z**-0.25 * x + (0.2 + 0.37 / np.sqrt(z)) * x**2)
    above = debye * np.sqrt(coupling) + thomas_fermi * strong * g1 * h1
    below = (0.2 + 0.078 * log_z**2) * np.sqrt(coupling) + strong * g2 / rs
    return -above / (1 + below / np.sqrt(1 + x**2)) / rs


def classical_excess(
    charge: np.ndarray | float, electrons: np.ndarray, kt: np.ndarray
) -> np.ndarray:
    """All that the charges add to ideal gases of classical ions and of electrons."""
    coupling = charge ** (5 / 3) / (electron_gas.sphere_radius(electrons) * kt)
    among_electrons = charge * electron_gas.exchange_correlation(electrons, kt)
    return kt * one_component(coupling) + among_electrons + screening(charge, electrons, kt)


def nonlinearity(charge: np.ndarray | float, electrons: np.ndarray, kt: np.ndarray) -> np.ndarray:
    """The size of the first order that linear screening leaves out, over the order that it keeps.

    It is Born's parameter Z/v, where v² is k_F² when cold and 3 k_B T when hot, times the share of
    the screening cloud that lies within an electron's wavelength. It saturates at 1.
    """
    speed_squared = np.hypot(2 * electron_gas.fermi_energy(electrons), 3 * kt)
    order = charge * electron_gas.screening_wave_number(electrons, kt) / speed_squared
    return order / np.hypot(1, order)


def errors(
    charge: np.ndarray | float, electrons: np.ndarray, kt: np.ndarray
) -> dict[str, np.ndarray]:
    """The modes of `classical_excess`: another fit of the electron gas, and the next order."""
    other = electron_gas.exchange_correlation(electrons, kt, electron_gas.KARASIEV)
    nonlinear = nonlinearity(charge, electrons, kt) * screening(charge, electrons, kt)
    return {
        "electron gas": charge * (other - electron_gas.exchange_correlation(electrons, kt)),
        "nonlinear screening": nonlinear,
    }
