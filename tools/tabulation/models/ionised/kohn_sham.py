"""Warm Kohn-Sham electrons around one nucleus in a neutral sphere, in hartree and bohr.

The spheres fill an fcc lattice, so that levels broaden into bands as they touch, and ionisation by
pressure needs no rule. The potential is spherical and zero at the edge. The basis is the lowest
plane waves and a few s functions for the cusp; electrons above it are free. Lengths are in units
of the sphere's radius R, so one basis serves every state and the result is smooth.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import laguerre, legendre
from scipy.optimize import brentq
from scipy.special import expit

from dvfe.errors import DvfeError
from tools.tabulation.models.ionised import electron_gas

_CORE_EXPONENTS, _CORE_RADIUS = np.array([2.0, 5.0, 11.0, 24.0]), 0.8
_NODES, _TOLERANCE, _MOST_ROUNDS = 64, 1e-7, 60


class Solution(NamedTuple):
    """The electrons of one sphere.

    Attributes:
        free_energy: with the nucleus at rest, in the warm local density approximation.
        gradient: what Perdew, Burke and Ernzerhof's gradient correction adds, to first order.
        edge_charge: the density at the edge, times the sphere's volume.
        potential: of the electrons alone, at the radial nodes; a start for a nearby state.
    """

    free_energy: float
    gradient: float
    edge_charge: float
    potential: np.ndarray


class Basis:
    """`waves` plane waves at each special point of a `mesh`³ grid, and the s functions."""

    def __init__(self, waves: int = 64, mesh: int = 8) -> None:
        nodes, weights = legendre.leggauss(_NODES)
        self.x = x = (nodes + 1) / 2
        self.measure = 1.5 * weights * x**2  # of the mean over the sphere
        series = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))
        self.integral = legendre.legval(nodes, legendre.legint(series, lbnd=-1)).T / 2
        self.derivative = 2 * legendre.legval(nodes, legendre.legder(series)).T

        self.waves = waves
        self.cutoff = np.cbrt(4.5 * np.pi * waves)
        vectors, self.weights = _plane_waves(waves, mesh)
        lengths = np.linalg.norm(vectors, axis=-1)
        apart = np.linalg.norm(vectors[:, :, None] - vectors[:, None], axis=-1)
        shells, index = np.unique(apart.round(9), return_inverse=True)
        self._shell = index.reshape(apart.shape)
        self._shell_waves = np.sinc(shells[:, None] * x / np.pi)
        self._radial_waves = np.sinc(lengths[..., None] * x / np.pi)
        self._core = _core_functions(x)[0]

        # The s functions end inside the sphere, so their own integrals take a grid that ends there.
        r, measure = _CORE_RADIUS * x, _CORE_RADIUS**3 * self.measure
        core, slope = _core_functions(r)
        mixed = np.sinc(lengths[..., None] * r / np.pi) @ (measure * core).T
        unit = np.eye(waves) * np.ones_like(apart)
        overlap = _blocks(unit, mixed, (measure * core) @ core.T)
        energy = lengths[..., None] ** 2 / 2
        kinetic = _blocks(energy * unit, energy * mixed, (measure * slope) @ slope.T / 2)
        self._orthogonal = np.linalg.inv(np.linalg.cholesky(overlap)).mT
        self._kinetic = kinetic

    def bands(self, potential: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """The levels `[K, waves]` in a potential at the nodes, and their vectors."""
        weighted = potential * self.measure
        matrix = self._kinetic / radius**2 + _blocks(
            (self._shell_waves @ weighted)[self._shell],
            self._radial_waves @ (weighted * self._core).T,
            (weighted * self._core) @ self._core.T,
        )
        levels, vectors = np.linalg.eigh(self._orthogonal.mT @ matrix @ self._orthogonal)
        return levels[:, : self.waves], self._orthogonal @ vectors[..., : self.waves]

    def charge(self, vectors: np.ndarray, filling: np.ndarray) -> np.ndarray:
        """The spherical mean of the density at the nodes, times the volume."""
        matrix, m = (vectors * filling[:, None]) @ vectors.mT, self.waves
        shells = np.bincount(self._shell.ravel(), matrix[:, :m, :m].ravel())
        mixed = np.sum(matrix[:, m:, :m] @ self._radial_waves, axis=0)
        core = matrix[:, m:, m:].sum(axis=0) @ self._core
        return shells @ self._shell_waves + np.sum((2 * mixed + core) * self._core, axis=0)


@functools.cache
def default_basis() -> Basis:
    return Basis()


def solve(
    charge: float, radius: float, kt: float, basis: Basis, start: np.ndarray | None = None
) -> Solution:
    """Iterates the potential to self-consistency, with Anderson's mixing."""
    r, volume = radius * basis.x, 4 * np.pi / 3 * radius**3
    bare = charge / radius - charge / r
    potential = charge * (1 - basis.x**2) / (2 * radius) if start is None else start
    tried, misses = [], []
    for _ in range(_MOST_ROUNDS):
        band_energy, cloud = _fill(charge, radius, kt, basis, bare + potential)
        inner, outer = (basis.integral @ (3 * cloud * basis.x**p) for p in (2, 1))
        outer = basis.measure @ (cloud / basis.x) - outer
        held = basis.measure @ cloud
        hartree = inner / r + (outer - held) / radius
        density = np.maximum(cloud, 1e-12) / volume
        local = electron_gas.exchange_correlation(density, kt)
        denser = electron_gas.exchange_correlation(density * (1 + 1e-6), kt)
        slope = local + (denser - local) / 1e-6
        miss = hartree + slope - slope[-1] - potential
        if basis.measure @ (cloud * miss**2) < (_TOLERANCE * charge / radius) ** 2:
            break
        tried.append(potential + 0.7 * miss)
        misses.append(miss * np.sqrt(basis.measure))
        changes = np.diff(misses[-6:], axis=0)
        mixing = np.linalg.lstsq(changes.T, misses[-1], rcond=1e-10)[0]
        potential = tried[-1] - mixing @ np.diff(tried[-6:], axis=0)
    else:
        raise DvfeError(f"the atom of radius {radius:g} bohr at {kt:g} hartree did not converge.")

    # The spheres overlap a little. The charge that they miss is put at the edge.
    energy = basis.measure @ (cloud * (hartree / 2 + local - potential))
    energy += (charge - held) * slope[-1] - charge**2 / (2 * radius)
    gradient = _gradient_correction(density, basis.derivative @ density / radius)
    return Solution(band_energy + energy, basis.measure @ (cloud * gradient), cloud[-1], potential)


def _fill(
    charge: float, radius: float, kt: float, basis: Basis, potential: np.ndarray
) -> tuple[float, np.ndarray]:
    """The free energy of `charge` independent electrons in `potential`, and their cloud."""
    levels, vectors = basis.bands(potential, radius)
    above, weights = _tail_nodes()
    kinetic = (basis.cutoff / radius) ** 2 / 2 + kt * above
    free = 4 * radius**3 / (3 * np.pi) * np.sqrt(2 * kinetic) * kt * weights
    energies = np.append(levels, kinetic + basis.measure @ potential)
    counts = np.append(np.repeat(2 * basis.weights, basis.waves), free)

    def excess(level: float) -> float:
        return counts @ expit((level - energies) / kt) - charge

    fermi = brentq(excess, levels.min() - 30 * kt, levels.max(), xtol=1e-14)
    filling = counts * expit((fermi - energies) / kt)
    cloud = basis.charge(vectors, filling[: levels.size].reshape(levels.shape))
    grand = -kt * counts @ np.logaddexp(0, (fermi - energies) / kt)
    return grand + fermi * charge, cloud + filling[levels.size :].sum()


@functools.cache
def _tail_nodes() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = laguerre.laggauss(40)
    return nodes, weights * np.exp(nodes)


def _gradient_correction(density: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Per electron (Phys. Rev. Lett. 77, 3865)."""
    mu, beta = 0.219515, 0.066725
    wave_number, gamma = np.cbrt(3 * np.pi**2 * density), (1 - np.log(2)) / np.pi**2
    exchange = -0.75 * wave_number / np.pi
    correlation = electron_gas.exchange_correlation(density, 1e-9 * wave_number**2) - exchange
    s2 = (gradient / (2 * wave_number * density)) ** 2
    t2 = s2 * np.pi * wave_number / 4
    y = t2 * beta / gamma / np.expm1(-correlation / gamma)
    added = gamma * np.log1p(beta / gamma * t2 * (1 + y) / (1 + y + y**2))
    return exchange * mu * s2 / (1 + mu * s2 / 0.804) + added


def _plane_waves(waves: int, mesh: int) -> tuple[np.ndarray, np.ndarray]:
    """k + G `[K, waves, 3]` at the special points of the fcc zone, and their weights `[K]`."""
    cube = np.array(list(itertools.product(range(-6, 7), repeat=3)))
    reciprocal = cube[np.all(cube % 2 == cube[:, :1] % 2, axis=1)]
    axis = (np.arange(mesh) + 0.5) / mesh
    points = np.array(list(itertools.product(axis, repeat=3)))
    points, counts = np.unique(np.sort(points[points.sum(1) < 1.5]), axis=0, return_counts=True)
    vectors = points[:, None] + reciprocal
    lowest = np.argsort(np.sum(vectors**2, axis=-1), axis=1, kind="stable")[:, :waves]
    unit = 2 * np.pi / np.cbrt(16 * np.pi / 3)
    return unit * np.take_along_axis(vectors, lowest[..., None], axis=1), counts / counts.sum()


def _core_functions(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The s functions `[4, nodes]` and their slopes."""
    exponents = _CORE_EXPONENTS[:, None]
    window, decay = np.maximum(1 - (x / _CORE_RADIUS) ** 2, 0), np.exp(-exponents * x)
    slope = -(exponents * window + 8 * x / _CORE_RADIUS**2) * window**3
    return decay * window**4, decay * slope


def _blocks(waves: np.ndarray, mixed: np.ndarray, core: np.ndarray) -> np.ndarray:
    return np.block([[waves, mixed], [mixed.mT, np.broadcast_to(core, (len(waves), *core.shape))]])
