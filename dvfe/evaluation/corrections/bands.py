"""Independent electrons in the potential of overlapping neutral atoms, with local exchange.

Unlike a linearly screened potential, that opens the gap of H₂, and unlike the bands inside ψ, it
has a true scale of energy. Nuclei are `[N, 3]` in bohr, and the basis has `count` plane waves.
`strength` multiplies the potential; 0 gives the ideal Fermi gas. Helium also has the contact term
of `atomic_core.py`, without which its gap would be less than half of the true one.
"""

from typing import Any

import numpy as np
import scipy.fft
import scipy.optimize
import scipy.special

from dvfe.evaluation.corrections.atomic_core import contact_strength, shell_exponent
from dvfe.physics import rpa
from dvfe.physics.plane_waves import fermi_radius, waves_within
from dvfe.physics.twists import monkhorst_pack

_CUTOFF_IN_KF, _LEAST_CUTOFF_PER_BOHR, _MOST_WAVES = 2.2, 2.5, 1200
_SMEARING = 0.08  # of the Fermi energy, which is about the spacing of 16 electrons' levels
_MEAN_VALUE_TWIST = np.full(3, 0.25)
_CORE_FACTOR, _MOST_CORE_WAVES = 8, 1600  # the waves that make up helium's core orbitals
FINE_MESH = 4


def band_levels(
    protons: np.ndarray,
    charges: np.ndarray,
    twist: np.ndarray,
    box: float,
    count: int,
    strength: float = 1.0,
    kept: int = 0,
) -> np.ndarray:
    """The `kept` lowest levels in hartree, by default one for each electron."""
    _, hamiltonian = _hamiltonian(protons, charges, twist, box, count, strength)
    return np.linalg.eigvalsh(hamiltonian)[: kept or charges.sum()]


def band_structure_factor(
    protons: np.ndarray, charges: np.ndarray, box: float, count: int, strength: float = 1.0
) -> float:
    """S₁(2π/L) = 1 - 2 Σ_ab n_a n_b |⟨a|exp(ik·r)|b⟩|²/N, over the three axes.

    The occupations n are smeared, so that one twist stands for all.
    """
    waves, hamiltonian = _hamiltonian(protons, charges, _MEAN_VALUE_TWIST, box, count, strength)
    levels, states = np.linalg.eigh(hamiltonian)
    n, total = int(charges.sum()), 0.0
    filled = occupations(levels, n // 2, _SMEARING * 2 * (np.pi * fermi_radius(n) / box) ** 2)[:n]
    for step in np.eye(3, dtype=int):
        to, start = np.nonzero((waves[:, None] - waves == step).all(axis=-1))
        total += filled @ np.abs(states[to, :n].conj().T @ states[start, :n]) ** 2 @ filled
    return 1 - 2 * total / (3 * n)


def occupations(levels: np.ndarray, count: int, kt: float) -> np.ndarray:
    """The Fermi function of `levels` that hold `count` electrons of one spin."""

    def filled(potential: float) -> Any:
        return scipy.special.expit((potential - levels) / kt)

    bounds = levels.min() - 40 * kt, levels.max() + 40 * kt
    return filled(scipy.optimize.brentq(lambda x: np.sum(filled(x)) - count, *bounds, xtol=1e-14))


def shell_term(
    protons: np.ndarray,
    charges: np.ndarray,
    twists: int,
    box: float,
    count: int,
    strength: float = 1.0,
) -> float:
    """In hartree per electron: a fine mesh filled to one level, less the cell's own `twists`³.

    The cell has the same number of electrons at each twist. A mesh finer than 4³ counts as 4³.
    """
    own, half = min(twists, FINE_MESH), charges.sum() // 2
    levels, solve = {}, band_levels if own == FINE_MESH else _smooth_levels
    for mesh in {own, FINE_MESH}:
        points = monkhorst_pack(mesh)[: (mesh**3 + 1) // 2]  # opposite twists have equal levels
        rows = [solve(protons, charges, x, box, count, strength) for x in points]
        levels[mesh] = np.array(rows + rows[: mesh**3 // 2])
    pooled = np.sort(levels[FINE_MESH], axis=None)[: half * FINE_MESH**3]
    return float(pooled.mean() - levels[own][:, :half].mean())


def basis_size(n: int, rs: float) -> int:
    """Enough plane waves for the Fermi surface of `n` electrons, and for an atom."""
    cutoff = max(_CUTOFF_IN_KF, _LEAST_CUTOFF_PER_BOHR / rpa.fermi_wave_number(rs))
    return max(n, min(round(n / 2 * cutoff**3), max(_MOST_WAVES, 3 * n)))


def _smooth_levels(
    protons: np.ndarray,
    charges: np.ndarray,
    twist: np.ndarray,
    box: float,
    count: int,
    strength: float,
) -> np.ndarray:
    """`band_levels`, in a basis that also has the rest of each helium atom's 1s orbital.

    Without that, its level jumps with the twist as waves cross the basis's edge, by more than the
    shell term of an insulator. In a large cell the waves are so close that it does not.
    """
    helium, whole = protons[charges > 1], min(_CORE_FACTOR * count, _MOST_CORE_WAVES)
    if not (len(helium) and strength and whole >= 2 * count):
        return band_levels(protons, charges, twist, box, count, strength)
    waves, hamiltonian = _hamiltonian(protons, charges, twist, box, whole, strength)
    k = (waves[count:] + twist) * 2 * np.pi / box
    form = (np.sum(k**2, axis=1, keepdims=True) + shell_exponent(2) ** 2) ** -2
    cores = np.linalg.qr(form * np.exp(-1j * k @ helium.T))[0]
    columns = np.hstack([hamiltonian[:, :count], hamiltonian[:, count:] @ cores])
    matrix = np.vstack([columns[:count], cores.conj().T @ columns[count:]])
    return np.linalg.eigvalsh(matrix)[: charges.sum()]


def _hamiltonian(
    protons: np.ndarray,
    charges: np.ndarray,
    twist: np.ndarray,
    box: float,
    count: int,
    strength: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The waves' integer vectors, and the matrix in hartree."""
    waves = waves_within(fermi_radius(2 * count) + 2)
    waves = waves[np.argsort(np.sum((waves + twist) ** 2, axis=-1))[:count]].astype(int)
    side = 2 * int(np.ptp(waves)) + 1
    axis = np.fft.fftfreq(side, 1 / side) * (2 * np.pi / box)
    squared = axis[:, None, None] ** 2 + axis[:, None] ** 2 + axis**2
    of_atoms, electrostatic = np.zeros((2, side, side, side), complex)
    for charge in np.unique(charges):
        x, y, z = np.exp(-1j * protons[charges == charge].T[..., None] * axis)
        planes = (y[:, :, None] * z[:, None]).reshape(len(x), -1)
        sites = charge * (x.T @ planes).reshape((side,) * 3) / box**3
        # A 1s shell of exponent ζ has the density form², and so the potential -4π(1 - form²)/q².
        exponent = shell_exponent(charge)
        form = 1 / (1 + squared / (4 * exponent**2))
        of_atoms += sites * form**2
        electrostatic -= np.pi / exponent**2 * form * (1 + form) * sites
        if charge > 1 and strength:
            cutoff = 2 * np.pi / box * fermi_radius(2 * count)
            electrostatic -= contact_strength(charge, cutoff, strength) / strength * sites / charge
    density = np.maximum(scipy.fft.ifftn(of_atoms, norm="forward").real, 0)
    potential = electrostatic + scipy.fft.fftn(-np.cbrt(3 / np.pi * density), norm="forward")
    potential[0, 0, 0] = 0
    hamiltonian = strength * potential[tuple(np.moveaxis(waves[:, None] - waves, -1, 0))]
    hamiltonian[np.diag_indices(count)] = np.sum((waves + twist) ** 2, -1) * 2 * (np.pi / box) ** 2
    return waves, hamiltonian
