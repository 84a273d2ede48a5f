"""dvfe's points as data: f, s and P with their covariance, and the errors that they share.

A table states only how large each point's systematic errors are. The points' f, s and P agree with
each other, so those errors are one wrong free energy, which that agreement cannot reveal. It is
taken as a random function δf, broad where it can be and fine where it must be, whose scatter in f,
s and P has the stated sizes. Where it falls short, a smooth function for each of the three makes up
the rest.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from dvfe.errors import InputError
from dvfe.physics import units
from dvfe.substance.derivatives import measured
from dvfe.substance.scan_fit.points import Points
from dvfe.substance.species import ATOMS
from dvfe.substance.spline import Spline
from tools.tabulation.joining import bumps
from tools.tabulation.joining.gaussian import Rows
from tools.tabulation.joining.mesh import Mesh, Sparse, quantities, thermal_energy
from tools.tabulation.models.interface import Species

# The sizes of the shared errors are the points' own. Their shapes were chosen by hand: the lengths
# in ln ρ and ln T of each part of δf, and the share of a typical error that it starts with.
_BROAD = 1.5
_PARTS = (
    ("energy", math.inf, math.inf, 1.0),
    ("energy", 2.5, math.inf, 1.0),
    ("energy", 0.8, math.inf, 0.1),
    ("entropy", _BROAD, _BROAD, 1.0),
    ("entropy", 0.4, 0.6, 0.2),
    ("bond", _BROAD, _BROAD, 1.0),  # it moves the dissociation
)
_SIZING_STEPS = 30
# Set once to make the shipped points of hydrogen most probable. A build does not set it again.
_SIZES_LENGTH = 0.4
# Shares of the quantum term, chosen by hand: at most its noise, and its bias. They weigh the points
# in deuterium's difference from hydrogen, and enter no error bar.
_QUANTUM_NOISE, _BEADS_SHARE = 0.3, 0.05


def in_rydberg(states: np.ndarray) -> np.ndarray:
    """What turns f, s and P into f, Ts and P/n, `[P, 3]`."""
    return 1 / np.abs(measured(states).sum(axis=-1))


def points_of(species: Species, tables: Sequence[Points], mesh: Mesh) -> Points | None:
    """Those of `tables` that tell of `species`. Each isotope of hydrogen tells of the other."""
    own = [
        x.of_isotope(species) for x in tables if (x.isotope == "helium") == (species == "helium")
    ]
    if not own:
        return None
    arrays = [name for name, value in vars(own[0]).items() if isinstance(value, np.ndarray)]
    joined: dict[str, Any] = {
        k: np.concatenate([getattr(x, k) for x in own]) for k in arrays if k != "shared"
    }
    shared = scipy.linalg.block_diag(*(np.concatenate(x.shared) for x in own))
    points = dataclasses.replace(
        own[0], **joined, shared=np.array(np.split(shared, len(shared) // 3))
    )
    if np.any(points.states != points.states.clip(mesh.states[0], mesh.states[-1])):
        (thin, cold), (dense, hot) = np.exp(mesh.states[[0, -1]])
        raise InputError(
            f"some points of {species} lie outside {cold:.0f} to {hot:.0f} K, or the nuclei's "
            f"density in hydrogen of {thin:.2g} to {dense:.4g} g/cm³: remove them."
        )
    return points


def difference(isotope: Points, points: Points) -> Points:
    """The same points as another isotope, less these. What errs is their quantum term.

    It is scaled as 1/m, which is exact to order ħ². With u = ħω/k_B T, that misses the difference
    in an oscillator's entropy by a share u²/80. At worst, one bond holds all of the term of its
    two atoms, so that each has k_B T u²/48.
    """
    of_lighter = np.maximum(isotope.quantum[:, :1], points.quantum[:, :1])
    share = np.hypot(_BEADS_SHARE, 48 / 80 * of_lighter / thermal_energy(points.states)[:, None])
    change = np.abs(isotope.quantum - points.quantum)
    # The points' electrons see nuclei at rest. The models' atoms have their reduced mass.
    recoil = units.RYDBERG_PER_HARTREE * (
        ATOMS[isotope.isotope].energy - ATOMS[points.isotope].energy
    )
    noise = (_QUANTUM_NOISE * change[:, None]) ** 2 * np.eye(3)
    return dataclasses.replace(
        points,
        values=isotope.values - points.values + [recoil, 0, 0],
        covariance=noise + _QUANTUM_NOISE**2 * points.covariance,
        shared=points.shared[..., :0],
        systematic=share * change,
    )


def point_design(mesh: Mesh, states: np.ndarray) -> Sparse:
    """From the unknowns to f, s and P of each point in turn, `[3P, C]`."""
    f, pressure, entropy, *_ = mesh.operators_at(states)
    order = np.arange(3 * len(states)).reshape(3, -1).T.ravel()
    stacked = Sparse(scipy.sparse.vstack([f, entropy, pressure]))[order]
    return Sparse(stacked / in_rydberg(states).reshape(-1, 1))


def point_rows(mesh: Mesh, points: Points, molecules: Spline) -> Rows:
    return sampled_rows(mesh, points).sharing(systematic_shifts(points, molecules))


def sampled_rows(mesh: Mesh, points: Points) -> Rows:
    """The points at their word: with the errors of sampling and training, and no others."""
    whitener = _whitener(points)
    return Rows(
        whitener @ point_design(mesh, points.states),
        whitener @ points.values.ravel(),
        whitener @ np.concatenate(points.shared),
    )


def systematic_shifts(points: Points, molecules: Spline) -> np.ndarray:
    """How far each independent systematic error moves those rows, `[3P, K]`."""
    return _whitener(points) @ shared_errors(points, molecules)


def _whitener(points: Points) -> Sparse:
    return Sparse(scipy.sparse.block_diag(np.linalg.inv(np.linalg.cholesky(points.covariance))))


def shared_errors(points: Points, molecules: Spline) -> np.ndarray:
    """Independent shifts `[3P, K]` of the values, whose squares sum to `_smooth_sizes`'."""
    if not points.systematic.any():
        return np.zeros((points.systematic.size, 0))
    points = dataclasses.replace(points, systematic=_smooth_sizes(points))
    stated = points.systematic.ravel()
    whole = _sized(_wrong_free_energies(points, molecules), stated**2)
    rest = np.sqrt(np.maximum(stated**2 - np.sum(whole**2, axis=1), 0))
    field = bumps.outer(*(bumps.bumps(x, _BROAD) for x in points.states.T))[0]
    shifts = np.hstack([whole, rest[:, None] * np.kron(field, np.eye(3))])
    axes, sizes, _ = np.linalg.svd(shifts / np.maximum(stated, 1e-12)[:, None], False)
    return (stated[:, None] * axes * sizes)[:, sizes > 1e-3]


def _smooth_sizes(points: Points) -> np.ndarray:
    """The systematic errors `[P, 3]`, each averaged over its neighbours as f, s and P/n.

    A point's own is a noisy estimate. If a shared error jumped from point to point as those do,
    the fit would measure it by the lack of such jumps in the values, and so drop it.
    """
    scales = in_rydberg(points.states) ** [1, 0, 1]
    distances = np.linalg.norm(points.states[:, None] - points.states, axis=-1)
    weights = np.exp(-((distances / _SIZES_LENGTH) ** 2) / 2)
    return weights @ (points.systematic * scales) / weights.sum(axis=1, keepdims=True) / scales


def _wrong_free_energies(points: Points, molecules: Spline) -> np.ndarray:
    """The f, s and P `[3P, K]` of bumps of energy, of entropy, and of the bond's strength."""
    states, parts = points.states, []
    of_f, of_s, _ = np.median(points.systematic, axis=0)
    one = np.eye(6)[:, :1]
    sizes = {
        "energy": of_f * one,
        "entropy": of_s * thermal_energy(states) * np.c_[[1, 0, 1, 0, 0, 1]],
        "bond": of_f * (molecules.derivatives(states).T - one / 2),
    }
    for kind, across, along, share in _PARTS:
        field = bumps.outer(bumps.bumps(states[:, 0], across), bumps.bumps(states[:, 1], along))
        parts.append(share * quantities(bumps.product(sizes[kind][..., None], field))[[0, 2, 1]])
    shifts = np.concatenate(parts, axis=-1).swapaxes(0, 1) / in_rydberg(states)[..., None]
    return shifts.reshape(3 * len(states), -1)


def _sized(shifts: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Scales each column so that the rows' squares come near `variances`, by ratios."""
    for _ in range(_SIZING_STEPS):
        squares = shifts**2
        total = squares.sum(axis=1) + 1e-30
        shares = squares / total[:, None]
        shifts = shifts * ((variances / total) @ shares / (shares.sum(axis=0) + 1e-30)) ** 0.25
    return shifts
