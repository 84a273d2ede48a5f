"""The simulated system: nuclei and their electrons in a periodic cube."""

import dataclasses
import math

from dvfe.errors import InputError
from dvfe.physics import units
from dvfe.physics.composition import Composition, Numbers
from dvfe.settings import Settings, setting

BOND_BOHR = 1.401  # of H₂

RS_LIMITS = (0.1, 20)
_MOST_ATOMS = 512
_DILUTE_RS = 2.25
_CM_PER_BOHR = units.ANGSTROM_PER_BOHR * 1e-8


@dataclasses.dataclass(frozen=True)
class System(Settings):
    """A state point, and the size of the cell that stands for it."""

    n: int = setting(
        16, "Atoms in the cell, with an even number of electrons.", low=1, high=_MOST_ATOMS
    )
    rs: float = setting(
        1.25,
        "Radius of the sphere that holds one electron, in bohr.",
        low=RS_LIMITS[0],
        high=RS_LIMITS[1],
    )
    temperature: float = setting(6000.0, "Temperature, in kelvin.", low=1, high=10_000_000)
    twists: int = setting(4, "Monkhorst-Pack twists per axis; 1 is periodic.", low=1, high=16)
    n_helium: int = setting(0, "How many of the --n atoms are helium.", low=0, high=_MOST_ATOMS)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_helium > self.n:
            raise InputError(
                f"--n_helium={self.n_helium} is more than --n={self.n}, which counts all atoms: "
                "raise --n."
            )
        if self.electrons % 2:
            odd = f"--n={self.n} is odd"
            if self.n_helium:
                odd = f"--n={self.n} and --n_helium={self.n_helium} give {self.electrons} electrons"
            others = " or ".join(str(n) for n in (self.n - 1, self.n + 1) if n)
            raise InputError(f"{odd}, but the two spins are equally filled: use --n={others}.")

    @property
    def composition(self) -> Composition:
        """All else learns the charges, the masses and the number of electrons from this."""
        return Composition.of(hydrogen=self.n - self.n_helium, helium=self.n_helium)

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
    def is_dilute(self) -> bool:
        """Whether molecules are far enough apart to be told from each other."""
        return self.rs > _DILUTE_RS

    @property
    def density_g_cm3(self) -> float:
        return self.density_of("hydrogen")

    def density_of(self, isotope: str) -> float:
        """In g/cm³, if its hydrogen is that isotope."""
        return mass_density(self.rs, self.composition.with_isotope(isotope))

    def enlarged(self, atoms: int) -> "System":
        """The cell of this composition that is nearest to `atoms` in size."""
        unit = self.n // math.gcd(self.n - self.n_helium, self.n_helium)
        unit *= 1 + unit * self.electrons // self.n % 2
        n = unit * max(1, min(round(atoms / unit), _MOST_ATOMS // unit))
        return dataclasses.replace(self, n=n, n_helium=n * self.n_helium // self.n)


def atomic_volume(rs: Numbers) -> Numbers:
    """In bohr³ per electron, and so per atom of hydrogen."""
    return 4 * math.pi / 3 * rs**3


def mass_density(rs: Numbers, matter: str | Composition = "hydrogen") -> Numbers:
    """In g/cm³, of a mixture or of the element of that name."""
    atoms = Composition.of(**{matter: 1}) if isinstance(matter, str) else matter
    return atoms.grams / (atoms.electrons * atomic_volume(rs) * _CM_PER_BOHR**3)


def rs_at_density(g_cm3: float, matter: str | Composition = "hydrogen") -> float:
    """In bohr, to eight digits, so that it reads well in a name."""
    return float(f"{(mass_density(1.0, matter) / g_cm3) ** (1 / 3):.8g}")
