"""Reads structure files through ASE, and refuses what it would misread without a word.

The formats that ASE misreads each have a module whose `read` turns the text into a `Parsed`.
`elements` and `lengths` then settle what the file and the flags say, for all formats alike.
"""

import collections
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from dvfe.errors import InputError
from dvfe.io.structure_files import cif, espresso, lammps, vasp, xyz
from dvfe.io.structure_files.elements import set_elements
from dvfe.io.structure_files.lengths import convert_lengths
from dvfe.io.structure_files.parsed import Parsed, RefusedError, with_ase
from dvfe.io.text_files import decoded, plain_numbers, read_bytes

_READERS = {
    "extxyz": xyz.read,
    "cif": cif.read,
    "vasp": vasp.read,
    "vasp-xdatcar": vasp.read,
    "espresso-in": espresso.read,
    "lammps-data": lammps.read_data,
    "lammps-dump-text": lammps.read_dump,
}
# ASE takes POSCAR.xyz for VASP's, *.data for RuNNer's and *.in for FHI-aims's.
_BY_NAME = {"extxyz": r"\.(ext)?xyz$", "cif": r"\.cif$", "vasp": r"(pos|cont|xdat)car[^.]*$"}
_BY_CONTENT = {"espresso-in": r"(?im)^ *&system\b", "lammps-data": r"(?m)^[ \t]*\d+\s+atom types"}
_HEAD = 2**14  # characters that show a format


class Frames(NamedTuple):
    """ASE's `atoms` of each frame, in ångström, and a line that says what was read."""

    atoms: list[Any]
    description: str


def read_frames(path: Path, species: str = "", length_unit: str = "") -> Frames:
    """Every frame, with all the keys, arrays and results that it holds.

    Deuterium and tritium are hydrogen with their masses. `species` and `length_unit` are the
    values of those flags.
    """
    from ase.io.formats import open_with_compression  # slow to load, and most runs have no file

    kind = "a structure"
    try:
        data = read_bytes(path, "structure file", lambda x: open_with_compression(str(x), "rb"))
        with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
            warnings.simplefilter("ignore")
            text, file = plain_numbers(decoded(data)), path.absolute()
            if not text.strip():
                raise RefusedError("is empty: save the structure again.")
            if "\0" not in text and (plain := text.encode("ascii", errors="replace")) != data:
                file = Path(folder, re.sub(r"\.(gz|bz2|xz)$", "", path.name))
                file.write_bytes(plain)
            kind = _format_of(file, text[:_HEAD])
            reader = _READERS.get(kind)
            parsed = reader(text.rstrip() + "\n") if reader else Parsed(with_ase(file, kind))
        if not parsed.frames:
            raise RefusedError(f"holds no atoms, if it is {kind}.")
        formula = set_elements(parsed, text, species)
        unit = convert_lengths(parsed, length_unit)
    except InputError:
        raise
    except RefusedError as error:
        raise InputError(f"{path} {error}") from None
    except Exception as error:  # ASE's readers raise many types for a malformed file
        cause = " ".join(str(error).split())[:200] or "it ends too soon"
        if re.search(r"\d,\d", cause):
            cause += "; write decimals with a point"
        raise InputError(f"{path} cannot be read as {kind}: {cause}.") from error
    for atoms in parsed.frames:
        if atoms.calc:  # ASE withholds the results of atoms that have changed
            atoms.calc.atoms = atoms.copy()
    counts = " and ".join(f"{n} {x}" for x, n in collections.Counter(formula).items())
    several = f"{len(parsed.frames)} frames, the last with " * (len(parsed.frames) > 1)
    return Frames(parsed.frames, f"Read {path} as {kind}, {unit}: {several}{counts}.")


def _format_of(path: Path, head: str) -> str:
    """ASE's name for it."""
    from ase.io.formats import UnknownFileTypeError, filetype, get_ioformat

    for signs, subject in ((_BY_NAME, path.name.lower()), (_BY_CONTENT, head)):
        for kind, sign in signs.items():
            if re.search(sign, subject):
                return kind
    try:
        return get_ioformat(filetype(str(path))).name
    except (UnknownFileTypeError, KeyError):
        raise RefusedError(
            "has no format that ASE knows by its name or its contents: give it its format's usual "
            "ending, such as .xyz."
        ) from None
