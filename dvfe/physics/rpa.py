"""Correlations of the electron-proton plasma in the random phase approximation.

With ψ = exp(-Σ u) det(e^{ik·r}), these are the structure factors and the Fourier transform of u, in
hartree atomic units (Ceperley and Alder, Phys. Rev. B 36, 2092).
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.interpolate
import scipy.optimize
import scipy.special


def fermi_wave_number(rs: Any) -> Any:
    return (9 * math.pi / 4) ** (1 / 3) / rs


def thomas_fermi_wave_number(rs: float) -> float:
    return math.sqrt(4 * fermi_wave_number(rs) / math.pi)


def free_structure_factor(q: Any) -> Any:
    """S₀ of the ideal Fermi gas, for q in units of k_F, as an array or a tensor."""
    x = (q / 2 + 1 - abs(q / 2 - 1)) / 2  # the lesser of q/2 and 1
    return 1.5 * x - 0.5 * x**3


def warm_structure_factor(q: Any, degeneracy: float) -> Any:
    """S₀ = 1 - ⟨f(k + q)⟩ of the ideal Fermi gas at T/T_F = `degeneracy`, for an array q > 0."""
    return _warm_spline(degeneracy)(q) if degeneracy else free_structure_factor(q)


@functools.lru_cache(maxsize=64)
def _warm_spline(theta: float) -> Callable[[Any], Any]:
    """The mean over the angle between k and q has a closed form. Energies are in units of E_F."""
    k, step = np.linspace(0, math.sqrt(1 + 30 * theta), 1500, retstep=True)

    def filled(potential: float) -> np.ndarray:
        return scipy.special.expit((potential - k**2) / theta)

    mu = scipy.optimize.brentq(
        lambda x: 3 * step * k**2 @ filled(x) - 1, -30 * theta, 2, xtol=1e-14
    )
    q = np.linspace(0.002, 2 * k[-1], 400)[:, None]
    near, far = (np.logaddexp(0, (mu - (k + x) ** 2) / theta) for x in (-q, q))
    values = 1 - 0.75 * theta * step * ((near - far) / q) @ (k * filled(mu))
    spline = scipy.interpolate.CubicSpline(q[:, 0], values)
    return lambda x: spline(np.minimum(x, q[-1, 0]))


def structure_factor(q: Any, rs: Any, degeneracy: float = 0.0) -> Any:
    """Gaskell's S = (1/S₀² + a)^(-1/2), for q in units of k_F and T/T_F = `degeneracy`."""
    return (warm_structure_factor(q, degeneracy) ** -2 + coupling(q, rs)) ** -0.5


def jastrow_per_electron(q: Any, rs: Any) -> tuple[Any, Any]:
    """ρ u_ee = (1/S - 1/S₀)/2 and ρ u_ep = -aS/2, for q > 0 in units of k_F."""
    structure = structure_factor(q, rs)
    return (1 / structure - 1 / free_structure_factor(q)) / 2, -coupling(q, rs) * structure / 2


def screened_potential(q_squared: Any, rs: Any) -> Any:
    """ρ v(q)/k_F² of a proton as an electron feels it, for q in units of k_F.

    The screening is Thomas and Fermi's at small q. It fades towards 2 k_F, as Lindhard's does
    once exchange has weakened it.
    """
    screening = 4 / (math.pi * fermi_wave_number(rs))
    return -screening / 3 / (q_squared + screening / (1 + q_squared**2 / 2))


def coupling(q: Any, rs: Any) -> Any:
    """a = 16πρ/q⁴, for q in units of k_F."""
    return 16 / (3 * math.pi * fermi_wave_number(rs)) / q**4
