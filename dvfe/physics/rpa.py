"""Correlations of the electron-proton plasma in the random phase approximation.

With ψ = exp(-Σ u) det(e^{ik·z}) and z = r + Σ ∇χ, these are the Fourier transforms of u and χ, in
hartree atomic units (Ceperley and Alder, Phys. Rev. B 36, 2092; Holzmann et al., Phys. Rev. E 68,
046707).
"""

import math
from typing import NamedTuple

import numpy as np

from dvfe.physics.system import atomic_volume


class PairCorrelation(NamedTuple):
    jastrow: np.ndarray  # u(q)
    backflow: np.ndarray  # χ(q)


def fermi_wave_number(rs: float) -> float:
    return (9 * math.pi / 4) ** (1 / 3) / rs


def thomas_fermi_wave_number(rs: float) -> float:
    return math.sqrt(4 * fermi_wave_number(rs) / math.pi)


def pair_correlations(q: np.ndarray, rs: float) -> tuple[PairCorrelation, PairCorrelation]:
    """Those of two electrons, and of an electron and a proton, at wave numbers `q` > 0.

    With a = 16πρ/q⁴, the free gas's structure factor S₀, and 1/S = √(1/S₀² + a),

        2ρ u_ee = 1/S - 1/S₀,    2ρ u_ep = -a S.

    Backflow is the first correction in k·q to a density wave of energy ε = q²/2S, of which an
    electron pair excites two: χ_ee = -u_ee/2ε and χ_ep = -u_ep/ε.
    """
    density, x = 1 / atomic_volume(rs), np.minimum(q / (2 * fermi_wave_number(rs)), 1)
    free, coupling = 1.5 * x - 0.5 * x**3, 16 * math.pi * density / q**4
    structure = (free**-2 + coupling) ** -0.5
    electrons = (1 / structure - 1 / free) / (2 * density)
    protons = -coupling * structure / (2 * density)
    excitation = q**2 / (2 * structure)
    return (
        PairCorrelation(electrons, -electrons / (2 * excitation)),
        PairCorrelation(protons, -protons / excitation),
    )
