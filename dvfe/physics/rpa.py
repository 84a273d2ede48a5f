"""Correlations of the electron-proton plasma in the random phase approximation.

With ψ = exp(-Σ u) det(e^{ik·z}) and z = r + Σ ∇χ, these are the Fourier transforms of u and χ, in
hartree atomic units (Ceperley and Alder, Phys. Rev. B 36, 2092; Holzmann et al., Phys. Rev. E 68,
046707).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dvfe.physics.system import atomic_volume


class PairCorrelation(NamedTuple):
    jastrow: np.ndarray  # u(q)
    backflow: np.ndarray  # χ(q)


def fermi_wave_number(rs: Any) -> Any:
    return (9 * math.pi / 4) ** (1 / 3) / rs


def thomas_fermi_wave_number(rs: float) -> float:
    return math.sqrt(4 * fermi_wave_number(rs) / math.pi)


def free_structure_factor(q: Any) -> Any:
    """S₀ of the ideal Fermi gas, for q in units of k_F, as an array or a tensor."""
    x = (q / 2 + 1 - abs(q / 2 - 1)) / 2  # the lesser of q/2 and 1
    return 1.5 * x - 0.5 * x**3


def structure_factor(q: Any, rs: Any) -> Any:
    """Gaskell's S = (1/S₀² + a)^(-1/2), for q in units of k_F."""
    return (free_structure_factor(q) ** -2 + coupling(q, rs)) ** -0.5


def jastrow_per_electron(q: Any, rs: Any) -> tuple[Any, Any]:
    """ρ u_ee = (1/S - 1/S₀)/2 and ρ u_ep = -aS/2, for q > 0 in units of k_F."""
    structure = structure_factor(q, rs)
    return (1 / structure - 1 / free_structure_factor(q)) / 2, -coupling(q, rs) * structure / 2


def pair_correlations(q: np.ndarray, rs: float) -> tuple[PairCorrelation, PairCorrelation]:
    """Those of two electrons, and of an electron and a proton, at wave numbers `q` > 0 in 1/bohr.

    Backflow is the first correction in k·q to a density wave of energy ε = q²/2S, of which an
    electron pair excites two: χ_ee = -u_ee/2ε and χ_ep = -u_ep/ε.
    """
    scaled = q / fermi_wave_number(rs)
    electrons, protons = (u * atomic_volume(rs) for u in jastrow_per_electron(scaled, rs))
    excitation = q**2 / (2 * structure_factor(scaled, rs))
    return (
        PairCorrelation(electrons, -electrons / (2 * excitation)),
        PairCorrelation(protons, -protons / excitation),
    )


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
