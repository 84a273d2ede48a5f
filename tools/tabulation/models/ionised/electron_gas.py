"""The uniform electron gas: free energies per electron in hartree, at a density n and k_B T."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import expit

from dvfe.physics import rpa

SPEED_OF_LIGHT = 137.035999084
_CLASSICAL_BELOW, _COLD_ABOVE = -40.0, 24.0  # in ln(n Λ³/2)


def sphere_radius(density: np.ndarray) -> np.ndarray:
    """The radius that holds one particle; for electrons it is rs."""
    return np.cbrt(3 / (4 * np.pi * density))


def fermi_energy(density: np.ndarray) -> np.ndarray:
    return rpa.fermi_wave_number(sphere_radius(density)) ** 2 / 2


def log_degeneracy(density: np.ndarray, kt: np.ndarray) -> np.ndarray:
    """ln(n Λ³/2), which is μ/k_B T in the classical limit."""
    return np.log(density / 2) + 1.5 * np.log(2 * np.pi / kt)


def ideal(density: np.ndarray, kt: np.ndarray) -> np.ndarray:
    """The ideal Fermi gas, without relativity."""
    degeneracy = log_degeneracy(density, kt)
    inside = np.clip(degeneracy, _CLASSICAL_BELOW, _COLD_ABOVE)
    heat = _heat_spline()(inside) * np.exp(-2 / 3 * np.logaddexp(0, degeneracy))
    return 0.6 * fermi_energy(density) + kt * (heat + np.minimum(degeneracy - inside, 0))


def relativity(density: np.ndarray) -> np.ndarray:
    """What relativity adds to the cold kinetic and exchange energies, in powers of x = k_F/c.

    At 1,000 g/cm³ x is 0.1, and the pressure falls by 0.3%.
    """
    wave_number = rpa.fermi_wave_number(sphere_radius(density))
    x2 = (wave_number / SPEED_OF_LIGHT) ** 2
    return wave_number**2 * x2 * (x2 / 48 - 3 / 56) + wave_number * x2 / (2 * np.pi)


def screening_wave_number(density: np.ndarray, kt: np.ndarray) -> np.ndarray:
    """κ, which joins Debye's and Thomas and Fermi's to within 3%."""
    return np.sqrt(4 * np.pi * density / np.hypot(kt, 2 / 3 * fermi_energy(density)))


class Parameters(NamedTuple):
    """The coefficients of the form of Karasiev, Sjostrom, Dufty and Trickey, as libxc has them."""

    b: tuple[float, ...]
    c: tuple[float, ...]
    d: tuple[float, ...]
    e: tuple[float, ...]


# Phys. Rev. Lett. 119, 135001 and 112, 076403: fits to two independent sets of path integrals.
GROTH = Parameters(
    (0.3436902, 7.82159531356, 0.300483986662, 15.8443467125, 0.70628138352),
    (0.8759442, -0.230130843551, 1.0),
    (0.72700876, 2.38264734144, 0.30221237251, 4.39347718395, 0.729951339845),
    (0.25388214, 0.815795138599, 0.0646844410481, 15.0984620477, 0.230761357474),
)
KARASIEV = Parameters(
    (0.283997, 48.932154, 0.370919, 61.095357, 0.8718374227),
    (0.870089, 0.193077, 2.414644),
    (0.579824, 94.537454, 97.839603, 59.939999, 24.388037),
    (0.212036, 16.731249, 28.485792, 34.028876, 17.235515),
)


def exchange_correlation(
    density: np.ndarray, kt: np.ndarray | float, fit: Parameters = GROTH
) -> np.ndarray:
    """f_xc = -(a + b √rs + c rs) / (rs (1 + d √rs + e rs)), with a to e functions of T/T_F."""
    rs, theta = sphere_radius(density), kt / fermi_energy(density)
    square, root = theta**2, np.sqrt(rs)

    def ratio(p: tuple[float, ...]) -> np.ndarray:
        return (p[0] + square * (p[1] + square * p[2])) / (1 + square * (p[3] + square * p[4]))

    cold, cool = np.tanh(1 / theta), np.tanh(theta**-0.5)
    exchange = 0.610887 * cold * (0.75 + square * (3.04363 - 0.09227 * theta + 1.7035 * square))
    a = exchange / (1 + square * (8.31051 + 5.1105 * square))
    b, d, e = cool * ratio(fit.b), cool * ratio(fit.d), cold * ratio(fit.e)
    c = (fit.c[0] + fit.c[1] * np.exp(-fit.c[2] / theta)) * e
    return -(a + b * root + c * rs) / (rs * (1 + d * root + e * rs))


@functools.cache
def _heat_spline() -> BSpline:
    """(1 + y)^(2/3) (f - f_cold)/k_B T against ln y, where y = n Λ³/2. It levels off when cold."""
    potential = 4 * np.sinh(np.arange(-3.1, 5.0, 0.01))
    root = np.arange(0, 19, 0.005)  # of the energy; the trapezoidal rule converges exponentially
    filled = expit(potential[:, None] - root**2) * (0.005 * 4 / np.sqrt(np.pi))
    y = filled @ root**2
    fermi = (0.75 * np.sqrt(np.pi) * y) ** (2 / 3)
    heat = potential - 2 / 3 * (filled @ root**4) / y - 0.6 * fermi

    # Beyond, Sommerfeld's series is as exact and loses no digits.
    colder = fermi[-1] * np.exp(np.arange(0.02, 12, 0.05))
    series = -(np.pi**2) / (4 * colder) + np.pi**4 / (80 * colder**3)
    y = np.append(y, colder**1.5 / (0.75 * np.sqrt(np.pi)))
    return make_interp_spline(np.log(y), np.append(heat, series) * (1 + y) ** (2 / 3), k=5)
