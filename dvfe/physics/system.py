"""The simulated system: N protons and N electrons in a periodic cube."""

import dataclasses
import math
from typing import TypeVar

import numpy as np

from dvfe.errors import InputError
from dvfe.physics import units
from dvfe.settings import Settings, setting

BOND_BOHR = 1.401  # of H₂

RS_LIMITS = (0.1, 20)
NUCLEAR_MASSES = {"hydrogen": units.PROTON_MASS, "deuterium": units.DEUTERON_MASS}

Numbers = TypeVar("Numbers", float, np.ndarray)


@dataclasses.dataclass(frozen=True)
class System(Settings):
    """A state point, and the size of the cell that stands for it."""

    n: int = setting(16, "Atoms in the cell; even, since the gas is unpolarised.", low=2, high=512)
    rs: float = setting(1.25, "Wigner-Seitz radius, in bohr.", low=RS_LIMITS[0], high=RS_LIMITS[1])
    temperature: float = setting(6000.0, "Temperature, in kelvin.", low=1, high=10_000_000)
    twists: int = setting(4, "Monkhorst-Pack twists per axis; 1 is periodic.", low=1, high=16)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n % 2:
            raise InputError(
                f"--n={self.n} is odd, but the two spins are equally filled: "
                f"use {self.n - 1} or {self.n + 1}."
            )

    @property
    def box(self) -> float:
        """The side of the cube, L = (4πN/3)^(1/3) rs, in bohr."""
        return box_length(self.n, self.rs)

    @property
    def kt(self) -> float:
        """k_B T, in hartree."""
        return self.temperature / units.KELVIN_PER_HARTREE

    @property
    def density_g_cm3(self) -> float:
        return mass_density(self.rs)


def box_length(n: int, rs: Numbers) -> Numbers:
    return (4 * math.pi * n / 3) ** (1 / 3) * rs


def atomic_volume(rs: Numbers) -> Numbers:
    """In bohr³ per atom."""
    return 4 * math.pi / 3 * rs**3


def atom_grams(isotope: str) -> float:
    return (NUCLEAR_MASSES[isotope] + 1) * units.GRAMS_PER_ELECTRON_MASS


def mass_density(rs: Numbers, isotope: str = "hydrogen") -> Numbers:
    """In g/cm³."""
    return atom_grams(isotope) / (atomic_volume(rs) * (units.ANGSTROM_PER_BOHR * 1e-8) ** 3)


def rs_at_density(g_cm3: float, isotope: str = "hydrogen") -> float:
    """In bohr, to eight digits, so that it reads well in a name."""
    return float(f"{(mass_density(1.0, isotope) / g_cm3) ** (1 / 3):.8g}")
