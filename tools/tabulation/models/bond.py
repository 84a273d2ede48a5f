"""Two hydrogen atoms: their potential curves, and the levels of the molecule.

The curves are those of the H₃ surface of Boothroyd, Keogh, Martin and Peterson (J. Chem. Phys. 104,
7139, 1996), whose singlet is Schwenke's fit. The constants were read in that surface's program.
Lengths are in bohr, and energies in hartree from two separate atoms.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.linalg import eigvalsh

# The coefficients of 1/r, 1, r, ... in the exponent of the singlet's Morse term.
_EXPONENT = (
    0.03537359271649620,
    2.013977588700072,
    -2.827452449964767,
    2.713257715593500,
    -2.792039234205731,
    2.166542078766724,
    -1.272679684173909,
    0.5630423099212294,
    -0.1879397372273814,
    0.04719891893374140,
    -0.008851622656489644,
    0.001224998776243630,
    -1.227820520228028e-4,
    8.638783190083473e-6,
    -4.036967926499151e-7,
    1.123286608335365e-8,
    -1.406619156782167e-10,
)
_STEP_BOHR = 0.06
_SHORTEST_BOHR, _LONGEST_BOHR = 0.3, 12.0


class Levels(NamedTuple):
    """A molecule's bound levels, each `[L]`, by rotation J and then by energy."""

    rotation: np.ndarray
    energy: np.ndarray


def singlet(r: np.ndarray) -> np.ndarray:
    """The curve of the ground state, X ¹Σg⁺."""
    morse = 0.160979391 * (np.expm1(polyval(r, _EXPONENT) / r) ** 2 - 1)
    core = 3.5284882
    dispersion = (
        6.499027 / (r**6 + core**6)
        + 124.3991 / (r**4 + core**4) ** 2
        + 3285.828 / (r**2 + core**2) ** 5
    )
    return morse - dispersion


def triplet(r: np.ndarray) -> np.ndarray:
    """The repulsive curve of parallel spins, b ³Σu⁺."""
    series = 23.9604445036 - r + 42.5185569474 * r**2 + 11.5214861455 * r**-1.5309487826
    outer = 0.0298546962 * series * np.exp(-2.0382390988 * r)
    beyond = r - 0.95
    gap = 0.4303193846943223 - 0.0770355790707090 * beyond
    inner = singlet(r) + gap - 0.4106358351531854 * np.maximum(beyond, 0) ** 3
    return np.where(r < 1.15, inner, outer)


def bound_levels(atom_mass: float) -> Levels:
    """Solves -u''/M + [V + J(J+1)/(M r²)] u = E u in a basis of sinc functions.

    M is the mass of an atom and not of its nucleus, since the electrons follow the nuclei.
    """
    r = np.arange(_SHORTEST_BOHR, _LONGEST_BOHR, _STEP_BOHR)
    apart = np.subtract.outer(np.arange(r.size), np.arange(r.size))
    curvature = np.where(apart == 0, np.pi**2 / 3, 2 * (-1.0) ** apart / np.maximum(apart**2, 1))
    without_rotation = curvature / (atom_mass * _STEP_BOHR**2) + np.diag(singlet(r))
    ladders: list[np.ndarray] = []
    while not ladders or ladders[-1].size:
        j = len(ladders)
        barrier = np.diag(j * (j + 1) / (atom_mass * r**2))
        ladders.append(eigvalsh(without_rotation + barrier, subset_by_value=(-np.inf, 0)))
    rotation = np.repeat(np.arange(len(ladders)), [ladder.size for ladder in ladders])
    return Levels(rotation, np.concatenate(ladders))
