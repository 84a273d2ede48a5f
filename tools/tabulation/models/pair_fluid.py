"""The classical fluid of one pair potential, as a spline over all states.

Density is measured by the crowding y = n v(T), where v is the volume of a particle's core. Fluids
of different potentials have nearly the same structure at equal y, which is what lets them be mixed.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.special import gammainc

from dvfe.physics.units import KELVIN_PER_HARTREE
from tools.tabulation.models.integral_equation import RADII, SHELLS, compress, triangles
from tools.tabulation.models.pair_potentials import MOLECULE_DECAY, Potential, aziz, patkowski
from tools.tabulation.models.three_body import HELIUM, MOLECULES, ThreeBody

_COLDEST, _HOTTEST = 60.0, 1e5
_TEMPERATURES, _DENSITIES = 20, 28
_CORE_KT = 3.0
_STEP_BOHR = 0.02


class Averages(NamedTuple):
    """A particle's averages, each divided by y k_B T so that it is finite at no density, `[S]`.

    Attributes:
        free_energy: the excess over the ideal gas.
        stiffness: ∇²φ, summed over its neighbours.
        inverse_tenth: its half of the sum of 1/r¹⁰, damped where two molecules overlap.
        dispersion, exchange: the sizes of the two three-body energies, in which three particles
            are as likely as the product of their pairs. They are 0 for an effective potential.
    """

    free_energy: np.ndarray
    stiffness: np.ndarray
    inverse_tenth: np.ndarray
    dispersion: np.ndarray
    exchange: np.ndarray


class PairFluid:
    """Solves the fluid once, in under a second. Above 10⁵ K its particles stop shrinking."""

    def __init__(self, potential: Potential, three_body: ThreeBody | None = None) -> None:
        self._potential = potential
        kelvin = np.geomspace(_COLDEST, _HOTTEST, _TEMPERATURES)
        beta = KELVIN_PER_HARTREE / kelvin[:, None]
        r = _STEP_BOHR * np.arange(2, 1000)
        core = -np.expm1(-beta * potential(r).clip(0) / _CORE_KT) @ r**2 * np.pi * _STEP_BOHR / 2
        self._log_core = make_interp_spline(np.log(kelvin), np.log(core), k=5)

        # At no density any volume serves as the grid's unit.
        shares = np.linspace(0, 1, _DENSITIES + 1)
        volumes = core / np.outer(np.maximum(shares, shares[1]), greatest_crowding(kelvin))
        radii = np.cbrt(volumes)[..., None] * RADII
        energies = beta * potential(radii)
        dilute = np.exp(-energies[0])
        fluids = [(dilute, (1 - dilute) @ SHELLS / 2)]
        fluids += [(fluid.distribution, fluid.free_energy) for fluid in compress(energies[1:])]
        g, free_energy = (np.array(part) for part in zip(*fluids, strict=True))
        bonds = np.zeros((2, *radii.shape))
        if three_body:
            bonds[:, 1:] = three_body.dispersion(radii[1:]), three_body.exchange(radii[1:])
        averages = Averages(
            free_energy + beta[:, 0] * self._tail(radii[..., -1] + radii[..., 0] / 2) / volumes,
            (beta * g * self._laplacian(radii)) @ SHELLS,
            (beta * g * (gammainc(6, MOLECULE_DECAY * radii) / radii**5) ** 2) @ SHELLS / 2,
            *(beta[:, 0] * triangles(g * bonds)),
        )
        table = np.stack(averages, axis=-1) * (volumes / core)[..., None]
        along_y = make_interp_spline(shares, table, k=5)
        along_t = make_interp_spline(np.log(kelvin), along_y.c.swapaxes(0, 1), k=5)
        self._spline = NdBSpline((along_t.t, along_y.t), along_t.c, 5)

    def core(self, kelvin: np.ndarray) -> np.ndarray:
        """v in bohr³: an eighth of the volume in which the potential exceeds about 3 k_B T."""
        return np.exp(self._log_core(np.log(_saturated(kelvin))))

    def averages(self, crowding: np.ndarray, kelvin: np.ndarray) -> Averages:
        """Beyond the greatest crowding they are continued, with two continuous derivatives."""
        kelvin = _saturated(kelvin)
        share = crowding / greatest_crowding(kelvin)
        points = np.stack([np.log(kelvin), np.minimum(share, 1)], axis=-1)
        values = self._spline(points)
        if (beyond := share > 1).any():
            more = share[beyond, None] - 1
            slope, curvature = (self._spline(points[beyond], nu=(0, order)) for order in (1, 2))
            values[beyond] += slope * more + curvature * more**2 / (2 + 10 * more**2)
        return Averages(*np.moveaxis(values, -1, 0))

    def _laplacian(self, r: np.ndarray) -> np.ndarray:
        r = np.maximum(r, 2 * _STEP_BOHR)
        near, here, far = (x * self._potential(x) for x in (r - _STEP_BOHR, r, r + _STEP_BOHR))
        return (near - 2 * here + far) / (r * _STEP_BOHR**2)

    def _tail(self, r: np.ndarray) -> np.ndarray:
        """Half the integral of φ over all space beyond r."""
        nodes, weights = np.polynomial.legendre.leggauss(12)
        t = (nodes + 1) / 2
        return np.pi * r**3 * (self._potential(r[..., None] / t) @ (weights / t**4))


@functools.cache
def pair_fluid(potential: Potential) -> PairFluid:
    isolated: dict[Potential, ThreeBody] = {aziz: HELIUM, patkowski: MOLECULES}
    return PairFluid(potential, isolated.get(potential))


def greatest_crowding(kelvin: np.ndarray) -> np.ndarray:
    """How far the integral equation is solved: a little beyond where cold H₂ and He freeze."""
    return 0.45 + 0.9 * kelvin / (kelvin + 700)


def _saturated(kelvin: np.ndarray) -> np.ndarray:
    return kelvin / (1 + (kelvin / _HOTTEST) ** 4) ** 0.25
