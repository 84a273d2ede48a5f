"""What a twist-averaged cell lacks beside the bulk, from that one cell.

A cell sums over k ≠ 0 where the bulk integrates. With the electrons' structure factor S at fixed
protons and their Jastrow factor u, the energy per electron thus lacks (Chiesa et al. 2006; Holzmann
et al. 2016)

    potential: [∫d³k/(2π)³ - Σ_k/L³] 2πS/k²,        kinetic: the same of ρk²u²S/2,

and the shell term of `bands.py`. S and u are Gaskell's,

    1/S² = 1/S₁² + 16πρ/k⁴,    2ρu = 1/S - 1/S₁,    1/S₁² = 1/S₀² + 4ω²/k⁴,

where S₀ is the ideal gas's, at the `degeneracy` T/T_F of thermal electrons or else at 0. ω is the
mean gap by which the nuclei bind the electrons, and comes from the cell's own S. The two terms tend
to (√(ω_p² + ω²) - ω)/2N hartree.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from dvfe.physics import rpa
from dvfe.physics.plane_waves import fermi_radius, waves_within

_CUTOFF = 7.0  # in units of 2π/L; the terms do not depend on it
# Both are fitted to `tests.size_study`, and serve `mean_gap`.
_GAP_SHARE, _ROUNDING = 0.75, 0.5


class PlasmonTerms(NamedTuple):
    """Each is in hartree per electron, and is added to the cell's energy."""

    potential: float
    kinetic: float


def plasmon_terms(n: int, rs: float, gap: float = 0.0, degeneracy: float = 0.0) -> PlasmonTerms:
    """For `n` electrons, with the `gap` ω in hartree."""
    fermi, radius = rpa.fermi_wave_number(rs), fermi_radius(n)

    def summands(waves: np.ndarray) -> np.ndarray:
        """Times N/L³, at lengths in units of 2π/L."""
        q = waves / radius
        free = rpa.warm_structure_factor(q, degeneracy)
        unscreened = (free**-2 + 4 * gap**2 / (q * fermi) ** 4) ** -0.5
        structure = (unscreened**-2 + rpa.coupling(q, rs)) ** -0.5
        potential = 2 * fermi / (3 * math.pi) * structure / q**2
        kinetic = (q * fermi) ** 2 * (1 / structure - 1 / unscreened) ** 2 * structure / 8
        return np.array([potential, kinetic]) * np.exp(-((waves / _CUTOFF) ** 4))

    shells, counts = _shells()
    line = (np.arange(4000) + 0.5) * (2 * _CUTOFF / 4000)
    integral = summands(line) @ (4 * math.pi * line**2) * (line[1] - line[0])
    return PlasmonTerms(*(integral - summands(shells) @ counts) / n)


def squared_gap(n: int, rs: float, structure: Any, free: Any) -> Any:
    """The ω² that lowers a structure factor at 2π/L from `free` to `structure`."""
    return (rpa.fermi_wave_number(rs) / fermi_radius(n)) ** 4 * (structure**-2 - free**-2) / 4


def binding(n: int, rs: float, structure: float, degeneracy: float = 0.0) -> float:
    """The ω² that gives the cell's S(2π/L), beside the local field that Gaskell's S lacks."""
    gaskell = rpa.structure_factor(1 / fermi_radius(n), rs, degeneracy)
    return max(squared_gap(n, rs, structure, gaskell) + _local_field(n, rs), 0)


def mean_gap(n: int, rs: float, binding: float) -> float:
    """The ω for `plasmon_terms`. In a dense metal it fades smoothly, so that P has no step."""
    excess, width = binding - _local_field(n, rs), _ROUNDING * _local_field(n, rs)
    return math.sqrt(_GAP_SHARE * (excess + math.hypot(excess, width)) / 2)


def _local_field(n: int, rs: float) -> float:
    """G ω_p² at 2π/L, with the G = k²/4k_F² of exchange."""
    return 3 / rs**3 / (2 * fermi_radius(n)) ** 2


@functools.cache
def _shells() -> tuple[np.ndarray, np.ndarray]:
    squares, counts = np.unique(np.sum(waves_within(2 * _CUTOFF) ** 2, -1), return_counts=True)
    return np.sqrt(squares[1:]), counts[1:]
