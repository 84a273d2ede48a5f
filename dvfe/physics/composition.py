"""What a cell holds: its nuclei, with their charges and masses, and their electrons."""

import dataclasses
import math
from typing import NamedTuple, Self, TypeVar

import numpy as np

from dvfe.physics import units

Numbers = TypeVar("Numbers", float, np.ndarray)


class Nucleus(NamedTuple):
    """`mass` is in electron masses."""

    symbol: str
    charge: int
    mass: float

    @property
    def atom_grams(self) -> float:
        return (self.mass + self.charge) * units.GRAMS_PER_ELECTRON_MASS


NUCLEI = {
    "hydrogen": Nucleus("H", 1, units.PROTON_MASS),
    "deuterium": Nucleus("H", 1, units.DEUTERON_MASS),
    "helium": Nucleus("He", 2, units.ALPHA_MASS),
}
ISOTOPES = ("hydrogen", "deuterium")
HELIUM = "helium_"  # starts the name of every weight that pure hydrogen does not have


@dataclasses.dataclass(frozen=True)
class Composition:
    """A neutral cell. Positions list its nuclei in the order of `counts`, hydrogen first.

    Attributes:
        counts: pairs of a name in `NUCLEI` and how many there are.
    """

    counts: tuple[tuple[str, int], ...]

    @classmethod
    def of(cls, **counts: int) -> Self:
        return cls(tuple((name, counts[name]) for name in NUCLEI if counts.get(name)))

    @property
    def nuclei(self) -> int:
        return sum(count for _, count in self.counts)

    @property
    def electrons(self) -> int:
        return int(self.charges.sum())

    @property
    def electrons_per_atom(self) -> float:
        return self.electrons / self.nuclei

    @property
    def each(self) -> list[Nucleus]:
        return [NUCLEI[name] for name, count in self.counts for _ in range(count)]

    @property
    def charges(self) -> np.ndarray:
        """`[N]` integers."""
        return np.array([nucleus.charge for nucleus in self.each])

    @property
    def masses(self) -> np.ndarray:
        """`[N]`, in electron masses."""
        return np.array([nucleus.mass for nucleus in self.each])

    @property
    def bonding(self) -> int:
        """How many nuclei are of hydrogen, and so can form molecules."""
        return sum(count for name, count in self.counts if name in ISOTOPES)

    @property
    def helium(self) -> int:
        return self.nuclei - self.bonding

    @property
    def is_helium(self) -> np.ndarray:
        """`[N]`: 1 for helium, and else 0."""
        return (self.charges == NUCLEI["helium"].charge).astype(float)

    @property
    def grams(self) -> float:
        return sum(nucleus.atom_grams for nucleus in self.each)

    @property
    def helium_fraction(self) -> float:
        """Y, helium's share of the mass."""
        return self.helium * NUCLEI["helium"].atom_grams / self.grams if self.bonding else 1.0

    @property
    def formula(self) -> str:
        """Such as "24 H + 2 He"."""
        return " + ".join(f"{count} {NUCLEI[name].symbol}" for name, count in self.counts)

    @property
    def hosts(self) -> np.ndarray:
        """The index of a nucleus for each electron, such that every atom is neutral."""
        return np.repeat(np.arange(self.nuclei), self.charges)

    @property
    def log_permutations(self) -> float:
        """ln Π N_a!, for the exchanges of identical nuclei."""
        return sum(math.lgamma(count + 1) for _, count in self.counts)

    def box(self, rs: Numbers) -> Numbers:
        """The side of the cube in bohr, where each electron has a ball of radius `rs`."""
        return box_length(self.electrons, rs)

    def with_isotope(self, isotope: str) -> Self:
        """With `isotope` in place of its hydrogen."""
        others = {name: count for name, count in self.counts if name not in ISOTOPES}
        return self.of(**{isotope: self.bonding}, **others)


def box_length(electrons: int, rs: Numbers) -> Numbers:
    """L = (4πN/3)^(1/3) rs."""
    return (4 * math.pi * electrons / 3) ** (1 / 3) * rs
