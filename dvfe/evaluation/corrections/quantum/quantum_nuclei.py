"""The nuclei's quantum correction, from the gradient of their classical density.

To order ħ² it is Δf = ⟨|∇ ln p|²⟩/24m per atom (Wigner and Kirkwood). A mode with ⟨(∂ ln p)²⟩ = g²
has x = ħω/k_B T = g/√(m k_B T), and adds k_B T x²/24. That is the first term of the oscillator's

    Δf = k_B T ln[sinh(x/2)/(x/2)],

which is used in its place, since it stays right for a cold H₂ bond. There are two kinds of mode:
the stretch of two protons that are each other's nearest neighbour, and all the rest. Nuclei that
form no bonds have only the second kind.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dvfe.physics.composition import ISOTOPES, NUCLEI, Composition
from dvfe.physics.system import System

# A fold of the flow makes ∇ ln p diverge. Collisions stay below this many medians of its square.
_LARGEST_SQUARE = 100


class Modes(NamedTuple):
    """Per atom, `[W]`: the number of stretches, their g² and that of all modes, in 1/bohr²."""

    stretches: np.ndarray
    stretch_stiffness: np.ndarray
    stiffness: np.ndarray


class Oscillators(NamedTuple):
    """Like modes, per atom of the cell: their number, the sum of their g², and their mass."""

    modes: float
    stiffness: float
    mass: float
    stretch: bool


def stiffnesses(nuclei: np.ndarray, gradient: np.ndarray, system: System) -> dict[str, np.ndarray]:
    """The `Modes` of the hydrogen, and the g² of each other element, from arrays `[W, N, 3]`."""
    series, first = dict[str, np.ndarray](), 0
    for name, count in system.composition.counts:
        own, first = np.s_[:, first : first + count], first + count
        if name in ISOTOPES:
            series |= modes(nuclei[own], gradient[own], system.box)._asdict()
        else:
            series[f"{name}_stiffness"] = np.mean(np.sum(_tamed(gradient[own]) ** 2, -1), axis=1)
    return series


def kinds_of_mode(means: Mapping[str, float], composition: Composition) -> list[Oscillators]:
    """From the means of `stiffnesses`."""
    kinds = []
    for name, count in composition.counts:
        share, mass = count / composition.nuclei, NUCLEI[name].mass
        if name in ISOTOPES:
            stretches, of_stretches, of_all = (share * means[field] for field in Modes._fields)
            kinds.append(Oscillators(stretches, of_stretches, mass, True))
            kinds.append(Oscillators(3 * share - stretches, of_all - of_stretches, mass, False))
        else:
            kinds.append(Oscillators(3 * share, share * means[f"{name}_stiffness"], mass, False))
    return kinds


def modes(protons: np.ndarray, gradient: np.ndarray, box: float) -> Modes:
    """From protons and ∇ ln p, each `[W, N, 3]`."""
    gradient, (count, n, _) = _tamed(gradient), protons.shape
    walker, atom = np.arange(count)[:, None], np.arange(n)
    bonds, partner = np.empty_like(protons), np.empty((count, n), int)
    for index, positions in enumerate(protons):
        apart = positions[:, None] - positions
        apart -= box * np.round(apart / box)
        partner[index] = np.argmin(np.sum(apart**2, axis=-1) + np.eye(n) * 3 * box**2, axis=1)
        bonds[index] = apart[atom, partner[index]]
    paired = partner[walker, partner] == atom
    along = np.sum((gradient - gradient[walker, partner]) * bonds, axis=-1) ** 2
    along /= 2 * np.sum(bonds**2, axis=-1)
    # Both protons of a pair see its one stretch.
    return Modes(
        np.mean(paired, axis=1) / 2,
        np.mean(paired * along, axis=1) / 2,
        np.mean(np.sum(gradient**2, axis=-1), axis=1),
    )


def oscillators(count: float, stiffness: float, mass: float, kt: float) -> tuple[float, float]:
    """Δe in hartree and Δs in k_B, at fixed ω, of `count` modes whose g² sum to `stiffness`."""
    half = math.sqrt(max(stiffness, 0) / (count * mass * kt)) / 2 if count else 0.0
    if half < 1e-6:
        return 0.0, 0.0
    energy = half / math.tanh(half) - 1
    free_energy = half + math.log(-math.expm1(-2 * half) / (2 * half))
    return count * kt * energy, count * (energy - free_energy)


def _tamed(gradient: np.ndarray) -> np.ndarray:
    squares = np.sum(gradient**2, axis=-1, keepdims=True)
    limit = _LARGEST_SQUARE * np.median(squares) + 1e-300
    return gradient * np.sqrt(limit / np.maximum(squares, limit))
