"""Published spherical potentials between neutral particles: r in bohr, the energy in hartree."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.optimize import brentq
from scipy.special import gammainc

from dvfe.physics.units import ANGSTROM_PER_BOHR, KELVIN_PER_HARTREE
from tools.tabulation.models.bond import singlet, triplet

Potential = Callable[[np.ndarray], np.ndarray]

# The exponent, per bohr, of the overlap of two molecules in the first potential below.
MOLECULE_DECAY = 1.73457067631522


def patkowski(r: np.ndarray) -> np.ndarray:
    """H₂-H₂, of two molecules alone: the mean over orientations of a coupled-cluster surface.

    Patkowski, Cencek, Jankowski, Szalewicz and others (J. Chem. Phys. 129, 094304, 2008).
    """

    def fitted(r: np.ndarray) -> np.ndarray:
        decay = MOLECULE_DECAY * r
        series = polyval(r, (-0.13759109019, 0.18174129594, -0.02716123318, 0.00103843492))
        dispersion = sum(
            gammainc(power + 1, decay) * strength / r**power
            for power, strength in ((6, 12.058168), (8, 213.6), (10, 4700.0))
        )
        return 2 * series * np.exp(15.8362221078 - decay) / KELVIN_PER_HARTREE - dispersion

    return _continued(fitted, 2.5, r)


def silvera_goldman(r: np.ndarray) -> np.ndarray:
    """H₂-H₂, from the solid up to 2 GPa (J. Chem. Phys. 69, 4209, 1978)."""
    dispersion = 12.14 / r**6 + 215.2 / r**8 - 143.1 / r**9 + 4813.9 / r**10
    return molecule_repulsion(r) - _damping(8.248 / r) * dispersion


def molecule_repulsion(r: np.ndarray) -> np.ndarray:
    return np.exp(1.713 - 1.5671 * r - 0.00993 * r**2)


def ross_ree_young(r: np.ndarray) -> np.ndarray:
    """H₂-H₂: the above, softened within 2.55 Å to meet shocks (J. Chem. Phys. 79, 1487, 1983)."""
    x = np.minimum(r * ANGSTROM_PER_BOHR - 2.55, 0)
    exponent = 4.76940 * x + 2.25457 * x**2 + (0.955189 + 0.248158 * (x + 1.35)) * x**3
    return silvera_goldman(r - x / ANGSTROM_PER_BOHR) * np.exp(-exponent)


def aziz(r: np.ndarray) -> np.ndarray:
    """He-He, of two atoms alone: Aziz, Janzen and Moldover (Phys. Rev. Lett. 74, 1586, 1995)."""
    x = r * ANGSTROM_PER_BOHR / 2.9683
    dispersion = 1.35186623 / x**6 + 0.41495143 / x**8 + 0.17151143 / x**10
    return helium_repulsion(r) - 10.956 / KELVIN_PER_HARTREE * _damping(1.438 / x) * dispersion


def helium_repulsion(r: np.ndarray) -> np.ndarray:
    x = r * ANGSTROM_PER_BOHR / 2.9683
    return 10.956 / KELVIN_PER_HARTREE * 186924.404 * np.exp(-10.5717543 * x - 2.07758779 * x**2)


def ross_young(r: np.ndarray) -> np.ndarray:
    """He-He, softened by its neighbours: from melting and shocks (Phys. Lett. A 118, 463, 1986)."""
    return _exponential_six(r, 10.8, 2.9673, 13.1)


def spin_average(r: np.ndarray) -> np.ndarray:
    """H-H, for spins at random: one singlet and three triplets."""
    return (singlet(r) + 3 * triplet(r)) / 4


def _damping(ratio: np.ndarray) -> np.ndarray:
    return np.exp(-(np.maximum(ratio - 1, 0) ** 2))


def _exponential_six(r: np.ndarray, kelvin: float, angstrom: float, alpha: float) -> np.ndarray:
    def fitted(x: np.ndarray) -> np.ndarray:
        return (6 * np.exp(alpha * (1 - x)) - alpha / x**6) / (alpha - 6)

    inflection = brentq(lambda x: alpha * np.exp(alpha * (1 - x)) - 7 / x**8, 0.1, 8 / alpha)
    shape = _continued(fitted, inflection, r * ANGSTROM_PER_BOHR / angstrom)
    return shape * kelvin / KELVIN_PER_HARTREE


def _continued(fitted: Potential, join: float, r: np.ndarray) -> np.ndarray:
    """Within `join`, where a fit would turn over, an exponential of the same slope continues it."""
    near, far = fitted(np.array([join - 1e-5, join + 1e-5]))
    return fitted(np.maximum(r, join)) * (near / far) ** (np.maximum(join - r, 0) / 2e-5)
