"""The classical fluid of a pair potential, by the variational modified hypernetted chain.

In units where the number density is 1, the pair distribution g = 1 + h solves

    g = exp(-φ/k_B T + γ + B),    γ = h - c,    h(k) = c(k) / (1 - c(k)),

where B is the Percus-Yevick bridge function of hard spheres at a packing fraction η. The excess
free energy per particle is f/k_B T = F[c] - F[c of those spheres] + Carnahan and Starling's, with

    F[c] = -c(k=0)/2 + (1/2) ∫ d³k/(2π)³ [h²/2 + c + ln(1 - c)].

It is stationary in both g and η, so nothing is adjusted and the pressure is its derivative
(Rosenfeld, J. Stat. Phys. 42, 437, 1986). The second and third virial coefficients are exact.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import dst
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

_POINTS, _EXTENT = 512, 8.0
_STEP = _EXTENT / _POINTS
RADII = _STEP * np.arange(1, _POINTS)
SHELLS = 4 * np.pi * _STEP * RADII**2
_WAVENUMBERS = np.pi / _EXTENT * np.arange(1, _POINTS)
_PACKINGS = 0.002, 0.61
_MEMORY, _RESTART, _ITERATIONS, _TOLERANCE = 10, 30, 1000, 1e-6


class Structure(NamedTuple):
    """Solutions at S states: γ and g `[S, R]` at `RADII`, η and the excess f/k_B T `[S]`."""

    indirect: np.ndarray
    distribution: np.ndarray
    packing: np.ndarray
    free_energy: np.ndarray


def compress(potentials: Iterable[np.ndarray]) -> Iterator[Structure]:
    """Solves φ/k_B T `[S, R]` at densities that rise from zero in equal small steps.

    The potential is cut off beyond `RADII`. Each solution starts from a parabola through the last
    three, without which the iteration fails in the dense fluid.
    """
    past: list[np.ndarray] = []
    for potential in potentials:
        if len(past) > 2:
            guess = 3 * past[-1] - 3 * past[-2] + past[-3]
        elif past:
            guess = past[-1] * (1 + 1 / len(past))
        else:
            diameter = -np.expm1(-potential.clip(0)).sum(1) * _STEP
            guess = np.column_stack([0 * potential, np.pi / 6 * diameter**3])
        guess[:, -1] = np.log(guess[:, -1].clip(*_PACKINGS))
        structure = _solve(potential, guess)
        past.append(np.column_stack([structure.indirect, structure.packing]))
        yield structure


def triangles(bond: np.ndarray) -> np.ndarray:
    """A particle's third of Σ b₁₂ b₁₃ b₂₃ (1 + 3 cos θ₁ cos θ₂ cos θ₃), for b(r) `[..., R]`.

    The angles' factor is -1/3 of the trace of three dipole tensors, so the sum is a convolution.
    """
    transform = (bond * SHELLS) @ spherical_jn(2, np.outer(RADII, _WAVENUMBERS))
    return transform**3 @ _WAVENUMBERS**2 / (6 * np.pi * _EXTENT)


def _solve(potential: np.ndarray, unknowns: np.ndarray) -> Structure:
    """Iterates γ and ln η, which are side by side in `unknowns`, `[S, R + 1]`."""
    bridge, offset = _hard_spheres()
    images: list[np.ndarray] = []
    residuals: list[np.ndarray] = []
    for _ in range(_ITERATIONS):
        indirect, log_eta = unknowns[:, :-1], unknowns[:, -1].clip(*np.log(_PACKINGS))
        # The two ceilings only restrain an iterate that has overshot.
        g = np.exp(np.minimum(indirect + bridge(log_eta) - potential, 3))
        direct = np.minimum(_to_wavenumbers(g - 1 - indirect), 0.95)
        # Newton's step for (∂f/∂ ln η)/η³, which is nearly linear.
        slope, curvature = (
            offset(log_eta, order) - (g * bridge(log_eta, order)) @ SHELLS / 2 for order in (1, 2)
        )
        log_next = log_eta - slope / np.maximum(curvature - 3 * slope, 10 * np.abs(slope))
        image = np.column_stack([_indirect(direct), log_next.clip(*np.log(_PACKINGS))])
        images.append(image)
        residuals.append((image - unknowns) * np.append(RADII, 1))
        if np.abs(residuals[-1]).max() < _TOLERANCE:
            free_energy = _functional((g - 1 - indirect) @ SHELLS, direct) + offset(log_eta)
            return Structure(indirect, g, np.exp(log_eta), free_energy)
        images[-1] = (image + unknowns) / 2
        if len(images) > _RESTART:
            images, residuals = images[-1:], residuals[-1:]
        unknowns = _anderson(np.stack(images[-_MEMORY:], 1), np.stack(residuals[-_MEMORY:], 1))
    raise ArithmeticError("The fluid's structure does not converge: compress it less, or slower.")


def _anderson(images: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The mixture of earlier iterates `[S, M, R]` whose residual is least."""
    overlap = residuals @ residuals.transpose(0, 2, 1)
    overlap += np.eye(overlap.shape[1]) * (1e-10 * overlap + 1e-24)
    weights = np.linalg.solve(overlap, np.ones((*overlap.shape[:2], 1)))
    weights /= weights.sum(1, keepdims=True)
    return (weights.transpose(0, 2, 1) @ images)[:, 0]


def _to_wavenumbers(values: np.ndarray) -> np.ndarray:
    return 2 * np.pi * _STEP * dst(values * RADII, 1) / _WAVENUMBERS


def _indirect(direct: np.ndarray) -> np.ndarray:
    """γ(r) from c(k), by the Ornstein-Zernike equation."""
    return dst(_WAVENUMBERS * direct**2 / (1 - direct), 1) / (4 * np.pi * _EXTENT * RADII)


def _functional(at_origin: np.ndarray, direct: np.ndarray) -> np.ndarray:
    rings = (direct / (1 - direct)) ** 2 / 2 + direct + np.log1p(-direct)
    return -at_origin / 2 + rings @ _WAVENUMBERS**2 / (4 * np.pi * _EXTENT)


@functools.cache
def _hard_spheres() -> tuple[CubicSpline, CubicSpline]:
    """B(r), and Carnahan and Starling's f less F, as functions of ln η."""
    eta = np.linspace(np.cbrt(_PACKINGS[0]), np.cbrt(_PACKINGS[1]), 240)[:, None] ** 3
    q = _WAVENUMBERS * (6 * eta / np.pi) ** (1 / 3)
    # Wertheim's c(x) = -(a + b x + η a x³/2) within the core, and the transforms of those powers.
    a, b = (1 + 2 * eta) ** 2 / (1 - eta) ** 4, -6 * eta * (1 + eta / 2) ** 2 / (1 - eta) ** 4
    sin, cos = np.sin(q), np.cos(q)
    constant = (sin - q * cos) / q**3
    linear = (2 * q * sin + (2 - q**2) * cos - 2) / q**4
    cubic = ((4 * q**3 - 24 * q) * sin - (q**4 - 12 * q**2 + 24) * cos + 24) / q**6
    direct = -24 * eta * (a * constant + b * linear + eta * a / 2 * cubic)
    indirect = _indirect(direct)
    eta, a = eta[:, 0], a[:, 0]
    offset = eta * (4 - 3 * eta) / (1 - eta) ** 2 - _functional(1 - a, direct)
    bridge = np.log1p(indirect) - indirect
    return CubicSpline(np.log(eta), bridge), CubicSpline(np.log(eta), offset)
