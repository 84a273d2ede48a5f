"""The simulated system: nuclei and their electrons in a periodic cube."""

import dataclasses
import math

from dvfe.errors import InputError
from dvfe.physics import units
from dvfe.physics.composition import NUCLEI, Composition, Numbers
from dvfe.settings import Settings, setting

BOND_BOHR = 1.401  # of H₂

RS_LIMITS = (0.1, 20)
_CM_PER_BOHR = units.ANGSTROM_PER_BOHR * 1e-8


@dataclasses.dataclass(frozen=True)
class System(Settings):
    """A state point, and the size of the cell that stands for it."""

    n: int = setting(16, "Atoms in the cell; even, since the gas is unpolarised.", low=2, high=512)
    rs: float = setting(1.25, "Wigner-Seitz radius, in bohr.", low=RS_LIMITS[0], high=RS_LIMITS[1])
    temperature: float = setting(6000.0, "Temperature, in kelvin.", low=1, high=10_000_000)
    twists: int = setting(4, "Monkhorst-Pack twists per axis; 1 is periodic.", low=1, high=16)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.electrons % 2:
            raise InputError(
                f"--n={self.n} is odd, but the two spins are equally filled: "
                f"use {self.n - 1} or {self.n + 1}."
            )

    @property
    def composition(self) -> Composition:
        """All else learns the charges, the masses and the number of electrons from this."""
        return Composition.of(hydrogen=self.n)

    @property
    def electrons(self) -> int:
        return self.composition.electrons

    @property
    def box(self) -> float:
        """The side of the cube, in bohr."""
        return self.composition.box(self.rs)

    @property
    def volume_per_atom(self) -> float:
        """In bohr³."""
        return atomic_volume(self.rs) * self.composition.electrons_per_atom

    @property
    def kt(self) -> float:
        """k_B T, in hartree."""
        return self.temperature / units.KELVIN_PER_HARTREE

    @property
    def degeneracy(self) -> float:
        """T over the electrons' Fermi temperature."""
        return 2 * self.kt * self.rs**2 / (9 * math.pi / 4) ** (2 / 3)

    @property
    def density_g_cm3(self) -> float:
        return self.density_of("hydrogen")

    def density_of(self, isotope: str) -> float:
        """In g/cm³, if its hydrogen is that isotope."""
        grams = sum(nucleus.atom_grams for nucleus in self.composition.with_isotope(isotope).each)
        return grams / (self.box * _CM_PER_BOHR) ** 3


def atomic_volume(rs: Numbers) -> Numbers:
    """In bohr³ per electron, and so per atom of hydrogen."""
    return 4 * math.pi / 3 * rs**3


def mass_density(rs: Numbers, isotope: str = "hydrogen") -> Numbers:
    """That of a pure element, in g/cm³."""
    nucleus = NUCLEI[isotope]
    return nucleus.atom_grams / (nucleus.charge * atomic_volume(rs) * _CM_PER_BOHR**3)


def rs_at_density(g_cm3: float, isotope: str = "hydrogen") -> float:
    """In bohr, to eight digits, so that it reads well in a name."""
    return float(f"{(mass_density(1.0, isotope) / g_cm3) ** (1 / 3):.8g}")
