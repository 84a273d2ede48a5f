"""Reads structure files through ASE, and refuses what it would misread without a word.

Each format's module has `frames`, which splits a file's lines, and `read`, which reads one frame.
"""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from dvfe.errors import InputError
from dvfe.io.structure_files import cif, espresso, lammps, vasp, xyz
from dvfe.io.structure_files.frames import Frame, RefusedError
from dvfe.io.text_files import plain_numbers, read_lines

_FORMATS = (
    (r"\.(ext)?xyz$", "extended XYZ", xyz),
    (r"\.cif$", "CIF", cif),
    (r"\.vasp$|poscar|contcar|xdatcar", "VASP", vasp),
    (r"\.(data|lmp|lammps)$|^data\.", "LAMMPS data", lammps),
    (r"\.(in|pwi|inp)$", "Quantum ESPRESSO input", espresso),
)


def read_atoms(path: Path) -> Any:
    """The last frame, as ASE's atoms in ångström. Deuterium and tritium count as hydrogen."""
    with _opened(path) as (reader, frames):
        return reader.read(frames[-1])


class Frames(NamedTuple):
    """ASE's `atoms` of each frame, in ångström, and a line that says what was read."""

    atoms: list[Any]
    description: str


def read_frames(path: Path, species: str = "", length_unit: str = "") -> Frames:
    """Every frame, with all that it holds. `species` and `length_unit` are the flags' values."""
    if species or length_unit:
        raise InputError(f"{path} must itself state its elements and its unit of length.")
    with _opened(path) as (reader, frames):
        atoms = [reader.read(frame) for frame in frames]
    return Frames(atoms, f"{path}: {len(atoms)} frames, the last with {atoms[-1].symbols}.")


def frame_count(path: Path) -> int:
    with _opened(path) as (_, frames):
        return len(frames)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[ModuleType, list[Frame]]]:
    """Any failure within becomes an error that names the file."""
    text = plain_numbers("\n".join(read_lines(path, "structure file")))
    if not text.strip():
        raise InputError(f"{path} is empty: save the structure again.")
    matches = [entry for entry in _FORMATS if re.search(entry[0], path.name.lower())]
    if not matches:
        raise InputError(
            f"the format of {path} is not clear from its name: call it *.xyz, *.cif, *.vasp or "
            "POSCAR, *.in for Quantum ESPRESSO, or *.data for LAMMPS."
        )
    _, kind, reader = matches[0]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield reader, reader.frames([line.rstrip() for line in text.rstrip().split("\n")])
    except RefusedError as error:
        raise InputError(f"{path}{error}") from None
    except Exception as error:  # ASE's readers raise many types for a malformed file
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {kind} ({cause}). Check that it is complete."
        ) from error
