"""Fixed protons: the BCC lattice, or a structure file that can be simulated."""

import dataclasses
import itertools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dvfe.errors import InputError
from dvfe.io.structure_files import Frames, frame_count, read_atoms, read_frames
from dvfe.physics import units
from dvfe.physics.composition import box_length
from dvfe.settings import Settings, setting

CELL_TOLERANCE = 1e-5
_CLOSEST_BOHR = 0.05


@dataclasses.dataclass(frozen=True)
class Reading(Settings):
    """What a structure file leaves open."""

    species: str = setting(
        "", "The elements of a structure file's atom types, in their order, such as H,He."
    )
    length_unit: str = setting(
        "", "The unit of a structure file's lengths: angstrom, bohr, nm or pm."
    )

    def frames(self, path: Path) -> Frames:
        return read_frames(path, self.species, self.length_unit)


def bcc_lattice(n: int) -> np.ndarray:
    """Fractional coordinates `[n, 3]`."""
    cells = round((n / 2) ** (1 / 3))
    if 2 * cells**3 != n:
        raise InputError(f"--protons=bcc does not fit --n={n}: use 2, 16, 54, 128, 250 or 432.")
    corners = np.array(list(itertools.product(range(cells), repeat=3)))
    return np.concatenate([corners, corners + 0.5]) / cells


class Structure(NamedTuple):
    """`fractions` `[N, 3]` of the cell's edges, in the order of `hydrogen_first`."""

    fractions: np.ndarray
    rs: float
    n_helium: int

    def flags(self) -> dict[str, Any]:
        return {"n": len(self.fractions), "n_helium": self.n_helium, "rs": self.rs}


def hydrogen_first(atoms: Any) -> np.ndarray:
    """The indices of ASE's `atoms` in the order of a `Composition`."""
    return np.argsort(atoms.numbers, kind="stable")


def read_structure(path: Path) -> Structure:
    """From the last frame of a file."""
    return checked_structure(read_atoms(path), path)


def checked_structure(atoms: Any, path: object) -> Structure:
    """The same from ASE's atoms. `path` names them in errors."""
    symbols, electrons = atoms.get_chemical_symbols(), int(atoms.numbers.sum())
    if others := sorted(set(symbols) - {"H", "He"}):
        raise InputError(
            f"{path} holds {', '.join(others)}: only hydrogen and helium can be simulated."
        )
    if len(atoms) == 0 or electrons % 2 or len(atoms) > 512:
        raise InputError(
            f"{path} holds {len(atoms)} atoms with {electrons} electrons: use an even number of "
            "electrons, and up to 512 atoms."
        )
    if atoms.cell.rank < 3 or not atoms.pbc.all():
        raise InputError(
            f"{path} has no cell that is periodic in three directions: give one (in XYZ, as "
            'Lattice="L 0 0 0 L 0 0 0 L" on line 2, in ångström).'
        )
    lengths, angles = atoms.cell.lengths(), atoms.cell.angles()
    if not np.allclose([*lengths / lengths[0], *angles / 90], 1, rtol=0, atol=CELL_TOLERANCE):
        raise InputError(
            f"{path} has sides {lengths.round(5).tolist()} Å and angles "
            f"{angles.round(3).tolist()}: only a cubic cell can be simulated, "
            "so build a cubic supercell."
        )
    box = float(lengths.mean()) / units.ANGSTROM_PER_BOHR
    fractions = atoms.get_scaled_positions()
    for (i, a), (j, b) in itertools.combinations(enumerate(fractions, start=1), 2):
        if not box * math.hypot(*(a - b - np.round(a - b))) > _CLOSEST_BOHR:
            raise InputError(
                f"{path}: atoms {i} and {j} coincide, or are not at finite positions. List each "
                "atom once, without its periodic images."
            )
    rs = box / box_length(electrons, 1.0)
    return Structure(fractions[hydrogen_first(atoms)], rs, symbols.count("He"))


def frame_note(path: Path) -> str:
    """Which frame `read_structure` takes; empty if there is only one."""
    count = frame_count(path)
    return f"{path} holds {count} frames: taking the last." if count > 1 else ""
