"""What charges add to the ideal term of `substance/ideal_mixing.py`, in Ry per nucleus.

A share c of the nuclei is helium's, p = ln(P/GPa) and y = ln T, all `[S]`.
"""

import numpy as np

from dvfe.physics import units
from dvfe.substance import saha
from dvfe.substance.ideal_mixing import gas_weight
from tools.tabulation.models.ionised import coulomb

# Helium loses its last electrons near this pressure when cold, and this temperature when dense.
_STRIPPED_GPA, _STRIPPED_KELVIN = 2e4, 3e5


def screening(c: np.ndarray, p: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The gas's Coulomb energy less the pure gases', to first order: at the ideal composition."""
    ratios = saha.constants_over_pressure(saha.reactions("hydrogen").at(y)[0], p)
    kt = np.exp(y) / units.KELVIN_PER_HARTREE
    particles = np.exp(p) / units.GPA_PER_ATOMIC_PRESSURE / kt

    def energy(gas: saha.Gas) -> np.ndarray:
        charge = 1 + 2 * gas.c * gas.stages[2] / gas.electrons  # ⟨Z²⟩/⟨Z⟩
        density = particles * gas.electrons / (gas.electrons + gas.heavy)
        return gas.electrons / charge * coulomb.classical_excess(charge, density, kt)

    mixed, light, heavy = (energy(saha.equilibrium(share, ratios)) for share in (c, 0.0, 1.0))
    return units.RYDBERG_PER_HARTREE * gas_weight(p, y)[0] * (mixed - (1 - c) * light - c * heavy)


def degenerate(c: np.ndarray, p: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Among degenerate electrons, bare nuclei take up volumes in proportion to their charges.

    So they mix with k_B T Σ x ln(Z x/⟨Z⟩), in place of k_B T Σ x ln x.
    """
    odds = (np.exp(p) / _STRIPPED_GPA) ** 2 + (np.exp(y) / _STRIPPED_KELVIN) ** 4
    weight = (1 - gas_weight(p, y)[0]) * odds / (1 + odds)
    return weight * units.RYDBERG_PER_KELVIN * np.exp(y) * (c * np.log(2) - np.log1p(c))
