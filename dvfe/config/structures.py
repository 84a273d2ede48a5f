"""Fixed protons: the BCC lattice, or a structure file that can be simulated."""

import dataclasses
import functools
import itertools
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dvfe.errors import InputError
from dvfe.io.structure_files import Frames, read_frames
from dvfe.io.structure_files.elements import species_of
from dvfe.io.structure_files.lengths import ANGSTROMS
from dvfe.io.text_files import read_bytes
from dvfe.physics import units
from dvfe.physics.composition import box_length
from dvfe.settings import Settings, setting

CELL_TOLERANCE = 1e-5
_CLOSEST_BOHR = 0.05
_NOISE = 0.05  # in a sum of charges or of moments
# The keys by which files speak of the whole cell's charge and spin.
_ZERO_KEYS = r"(tot(al)?_|net_)?(charge|spin|magmom|magnetization)|starting_magnetization.*"
_ONE_KEYS = r"(spin_)?mult(iplicity)?"


@dataclasses.dataclass(frozen=True)
class Reading(Settings):
    """What a structure file leaves open."""

    species: str = setting(
        "", "The elements of a structure file's atom types, in their order, such as H,He."
    )
    length_unit: str = setting(
        "",
        "The unit of a structure file's lengths, if it states none: angstrom, bohr, nm or pm.",
        choices=("", *ANGSTROMS),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        species_of(self.species)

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


class StructureFile(NamedTuple):
    """A file whose last frame holds fixed nuclei."""

    path: Path
    reading: Reading = Reading()

    def contents(self) -> bytes:
        return read_bytes(self.path, "structure file")

    def structure(self) -> Structure:
        return checked_structure(_last_frame(self, hash(self.contents()))[0], self.path)


def frame_note(file: StructureFile) -> str:
    """What was read."""
    return _last_frame(file, hash(file.contents()))[1]


@functools.lru_cache(maxsize=1)
def _last_frame(file: StructureFile, _contents: int) -> tuple[Any, str]:
    """With its note. A launch asks several times, and a trajectory may take seconds to read."""
    atoms, description = file.reading.frames(file.path)
    return atoms[-1], description + " The run takes the last." * (len(atoms) > 1)


def checked_structure(atoms: Any, path: object) -> Structure:
    """That of ASE's atoms, if they can be simulated. `path` names them in errors."""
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
    if not (np.isfinite(atoms.positions).all() and np.isfinite(atoms.cell.array).all()):
        raise InputError(f"{path} has a position or a side that is not finite: correct it.")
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
    offsets = fractions[:, None] - fractions
    distances = box * np.linalg.norm(offsets - offsets.round(), axis=-1)
    for i, j in np.argwhere(np.triu(distances <= _CLOSEST_BOHR, 1)) + 1:
        raise InputError(
            f"{path}: atoms {i} and {j} coincide. List each atom once, without its periodic images."
        )
    _check_filled(atoms, path)
    _check_neutral_and_unpolarized(atoms, path)
    rs = box / box_length(electrons, 1.0)
    return Structure(fractions[hydrogen_first(atoms)], rs, symbols.count("He"))


def _check_filled(atoms: Any, path: object) -> None:
    sites = atoms.info.get("occupancy")  # as from a CIF; a PDB has an array
    shares = (
        [x for site in sites.values() for x in site.values()] if isinstance(sites, dict) else []
    )
    for share in [*shares, *(x for x in atoms.arrays.get("occupancy", ()) if x)]:
        if share not in (".", "?") and abs(float(share) - 1) > 1e-3:
            raise InputError(
                f"{path} has sites of occupancy {share}: list one ordered arrangement, with every "
                "site filled."
            )


def _check_neutral_and_unpolarized(atoms: Any, path: object) -> None:
    """Partial charges that cancel, and the noise in an earlier calculation's moments, pass."""
    stated = {**atoms.info, **atoms.arrays, **(atoms.calc.results if atoms.calc else {})}
    for key, value in stated.items():
        name = key.lower()
        if name == "initial_magmoms":
            differs = bool(np.any(value))
        elif re.fullmatch(f"({_ZERO_KEYS}|initial_charge)s?|{_ONE_KEYS}", name):
            wanted, numbers = float(bool(re.fullmatch(_ONE_KEYS, name))), np.atleast_1d(value)
            is_number = numbers.dtype.kind in "iuf"
            differs = not is_number or float(np.linalg.norm(numbers.sum(axis=0) - wanted)) > _NOISE
        else:
            continue
        if differs:
            shown = f"{key}={value}" if np.ndim(value) == 0 else key
            raise InputError(
                f"{path} states a charge or a spin ({shown}): only a neutral cell with equal "
                "numbers of both spins can be simulated. If that is what you want, remove the key."
            )
