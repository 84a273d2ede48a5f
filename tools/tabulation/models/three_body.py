"""The energy of three particles beyond that of their pairs, in hartree and bohr.

It has Bruch and McGee's form, (1 + 3 cos θ₁ cos θ₂ cos θ₃)(d₁₂ d₁₃ d₂₃ - x₁₂ x₁₃ x₂₃), where the θ
are the triangle's angles. The triple-dipole dispersion has d ∝ 1/r³. The exchange of three
electrons has x ∝ the overlap of two particles, which is the root of their repulsion. One triangle
of helium fixes that constant, for hydrogen too.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from dvfe.physics.units import KELVIN_PER_HARTREE
from tools.tabulation.models import pair_potentials as potentials

# Three atoms of helium, each 4 bohr from the others
# (Cencek, Patkowski and Szalewicz, J. Chem. Phys. 131, 064105, 2009).
_SIDE_BOHR, _TRIANGLE_KELVIN = 4.0, -56.277
_EQUILATERAL = 11 / 8


class ThreeBody(NamedTuple):
    """A pair's repulsion, its exponent per bohr, and the triple-dipole coefficient C₉."""

    repulsion: potentials.Potential
    decay: float
    triple_dipole: float

    def dispersion(self, r: np.ndarray) -> np.ndarray:
        return np.cbrt(self.triple_dipole) * gammainc(4, self.decay * r) / r**3

    def exchange(self, r: np.ndarray) -> np.ndarray:
        side = np.array(_SIDE_BOHR)
        cube = HELIUM.dispersion(side) ** 3 - _TRIANGLE_KELVIN / KELVIN_PER_HARTREE / _EQUILATERAL
        return np.cbrt(cube) * np.sqrt(self.repulsion(r) / HELIUM.repulsion(side))


# C₉ is from the paper above, and for hydrogen from Hinde (Chem. Phys. Lett. 460, 141, 2008).
HELIUM = ThreeBody(potentials.helium_repulsion, 2.41, 1.47933)
MOLECULES = ThreeBody(potentials.molecule_repulsion, potentials.MOLECULE_DECAY, 48.08)
