"""Reads structure files through ASE, and refuses what it would misread without a word."""

import io
import re
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dvfe.errors import InputError
from dvfe.io.text_files import read_lines
from dvfe.physics import units

_ANGSTROMS = {
    **dict.fromkeys(("angstrom", "angstroms", "ang", "a", "ase"), 1.0),
    **dict.fromkeys(("bohr", "bohrs", "atomic_unit", "au"), units.ANGSTROM_PER_BOHR),
    **dict.fromkeys(("nanometer", "nm"), 10.0),
}
_HYDROGEN_MASSES = (0.9, 3.1)  # in daltons, up to tritium
_CUBIC_GROUPS_WITH_TWO_ORIGINS = (201, 203, 222, 224, 227, 228)


class _RefusedError(Exception):
    """The message continues "FILE ...", and gives the cause and the cure."""


def read_atoms(path: Path) -> Any:
    """The last frame, as ASE's atoms in ångström. Deuterium and tritium count as hydrogen."""
    lines = [line.rstrip() for line in read_lines(path, "structure file")]
    if not any(lines):
        raise InputError(f"{path} is empty: save the structure again.")
    readers = (
        (r"\.(ext)?xyz$", "extended XYZ", _xyz),
        (r"\.cif$", "CIF", _cif),
        (r"\.vasp$|poscar|contcar", "VASP", _vasp),
        (r"\.(data|lmp|lammps)$|^data\.", "LAMMPS data", _lammps),
        (r"\.(in|pwi|inp)$", "Quantum ESPRESSO input", _espresso),
    )
    for pattern, kind, reader in readers:
        if not re.search(pattern, path.name.lower()):
            continue
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return reader(lines)
        except _RefusedError as error:
            raise InputError(f"{path}{error}") from None
        except Exception as error:  # ASE's readers raise many types for a malformed file
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise InputError(
                f"{path} cannot be read as {kind} ({cause}). Check that it is complete."
            ) from error
    raise InputError(
        f"the format of {path} is not clear from its name: call it *.xyz, *.cif, *.vasp or POSCAR, "
        "*.in for Quantum ESPRESSO, or *.data for LAMMPS."
    )


def _xyz(lines: list[str]) -> Any:
    start, stop = _last_frame(lines)
    count, comment, *rows = lines[start:stop]
    lattice = re.search(r'(?i)\blattice\s*=\s*"[^"]*"', comment)
    _refuse_commas([lattice[0] if lattice else "", *rows], start + 2)
    rows = [re.sub(r"^\s*[DT](?=\s)", "H", row) for row in rows]
    if "CELL(abcABC)" in comment or re.search(r"\b(positions|x_centroid|cell)\{", comment):
        return _ipi(_with_ase([count, lattice[0] if lattice else "", *rows], "extxyz"), comment)
    atoms = _with_ase([count, comment, *rows], "extxyz")
    stated = re.search(r'(?i)(?:^|[\s(\[#])(?:length_|position_)?units?\s*[=:]\s*"?(\w+)', comment)
    if stated and stated[1].lower() in _ANGSTROMS:
        atoms.set_cell(atoms.cell * _ANGSTROMS[stated[1].lower()])
        atoms.positions *= _ANGSTROMS[stated[1].lower()]
    return atoms


def _last_frame(lines: list[str]) -> tuple[int, int]:
    """Its first line and the one after it. Blank lines may stand between frames."""
    start = stop = 0
    for index, line in enumerate(lines):
        if index < stop or not line.strip():
            continue
        if line.lstrip().startswith("VEC"):
            stop = index + 1
        elif line.strip().isdecimal():
            start, stop = index, index + 2 + int(line)
        else:
            raise _RefusedError(
                f", line {index + 1}: a frame should start here with its number of atoms. Check "
                "that the count before it matches its rows."
            )
    if not stop or stop > len(lines):
        raise ValueError("its last frame is cut short")
    return start, stop


def _ipi(atoms: Any, comment: str) -> Any:
    """i-PI's header gives the cell, and one unit for it and one for the positions."""
    cell = re.search(r"CELL\(abcABC\):((?:\s+[-+.\deE]+){6})", comment)
    stated = [
        re.search(rf"\b{x}\{{(\w+)\}}", comment) for x in ("(?:positions|x_centroid)", "cell")
    ]
    scales = [_ANGSTROMS.get(unit[1].lower()) if unit else None for unit in stated]
    if not (cell and scales[0] and scales[1]):
        raise _RefusedError(
            " has an i-PI header without a cell or known units: it needs CELL(abcABC): with "
            "positions{UNIT} and cell{UNIT}, in atomic_unit or angstrom."
        )
    numbers = np.array(cell[1].split(), float) * np.repeat([scales[1], 1], 3)
    if atoms.cell.rank and not np.allclose(atoms.cell.cellpar(), numbers, rtol=1e-3):
        raise _RefusedError(
            " has a Lattice in ångström that is not the cell of its i-PI header in that header's "
            "units: remove one of them."
        )
    atoms.set_cell(atoms.cell if atoms.cell.rank else numbers)
    atoms.set_pbc(True)
    atoms.positions *= scales[0]
    return atoms


def _cif(lines: list[str]) -> Any:
    _refuse_commas([line if re.match(r"\s*(_cell|[HD])", line) else "" for line in lines])
    atoms = _with_ase(lines, "cif", store_tags=True)
    tags = atoms.info
    for occupancy in np.ravel(tags.get("_atom_site_occupancy", 1)):
        if occupancy not in (".", "?") and abs(float(occupancy) - 1) > 1e-3:
            raise _RefusedError(
                f" has sites of occupancy {occupancy}: list one ordered arrangement, with every "
                "site filled."
            )
    if any(re.search(r"operation_xyz|equiv_pos_as_xyz", tag) for tag in tags):
        return atoms
    group = tags["spacegroup"].no
    for tag, symbol in tags.items():
        names_group = re.search(r"(?i)name_hall|name_h-m|it_number|tables_number", tag)
        if names_group and group == 1 and str(symbol).replace(" ", "") not in ("P1", "1", "?", "."):
            raise _RefusedError(
                f" gives its space group only as {tag} '{symbol}', which cannot be expanded: add "
                "_symmetry_space_group_name_H-M, or the symmetry operations."
            )
    if group in _CUBIC_GROUPS_WITH_TWO_ORIGINS and "_symmetry_space_group_setting" not in tags:
        raise _RefusedError(
            f" has space group {group}, which has two origins: list the symmetry operations, or "
            "add _symmetry_space_group_setting 1 or 2."
        )
    return atoms


def _vasp(lines: list[str]) -> Any:
    _refuse_commas(lines[1:], 2)
    if lines[5].split()[0].isdecimal():  # VASP 4 leaves the species to the title, or to POTCAR
        if not re.match(r"\s*[HD]\d*(\s|$)", lines[0]) or len(lines[5].split()) > 1:
            raise _RefusedError(" names no species: add a line with H above the counts on line 6.")
        lines = [*lines[:5], "H", *lines[5:]]
    lines = [*lines[:5], re.sub(r"\b[DT]\b", "H", lines[5]), *lines[6:]]
    count = sum(map(int, re.findall(r"\d+", re.split("[!#]", lines[6])[0])))
    after = 8 + lines[7].lstrip().lower().startswith("s") + count
    if re.match(r"(?i)\s*([-+.\d]|direct conf)", "".join(lines[after : after + 1])):
        raise _RefusedError(
            f" has more positions than the {count} that it counts: give one whole frame."
        )
    return _with_ase(lines, "vasp")


def _lammps(lines: list[str]) -> Any:
    """Lengths are in ångström, unless the title has `units = ...`, as write_data puts it."""
    _refuse_commas(lines[1:], 2)
    text, stated = "\n".join(lines[1:]), re.search(r"\bunits\s*=?\s*([a-z]+)", lines[0])
    style = stated[1] if stated else "metal"
    if style not in ("metal", "real", "electron", "nano"):
        raise _RefusedError(f" is in units {style}: write it in metal, real or electron units.")
    if not re.search(r"\bavec\b", text) and not all(f"{x}hi" in text for x in "xyz"):
        raise _RefusedError(" has no whole box: give its xlo xhi, ylo yhi and zlo zhi.")
    atoms = _with_ase(lines, "lammps-data", units=style)
    rows = re.search(r"(?m)^\s*Atoms\b.*\n((?:\s*\d.*\n?)*)", text)
    if rows and (listed := len(re.findall(r"(?m)^\s*\d", rows[1]))) != len(atoms):
        raise _RefusedError(f" counts {len(atoms)} atoms and lists {listed}: correct the count.")
    if atoms.has("masses"):
        low, high = _HYDROGEN_MASSES
        atoms.numbers[(low < atoms.get_masses()) & (atoms.get_masses() < high)] = 1
    elif set(atoms.numbers) != {1} and "Atom Type Labels" not in text:
        raise _RefusedError(" does not say what its atom types are: add a Masses section.")
    return atoms


def _espresso(lines: list[str]) -> Any:
    from ase.io.espresso import read_fortran_namelist

    text = "\n".join(re.sub(r"^\s*[DT](?=\d*\s+[-+.\d])", "H", line) for line in lines)
    text = re.sub(r"(?im)^\s*(atomic_\w+|cell_parameters)", lambda x: x[1].upper(), text)
    system, cards = read_fortran_namelist(io.StringIO(text))
    system = system["system"]
    if system.get("ibrav") not in (0, 1) or "space_group" in system or system.get("tot_charge"):
        raise _RefusedError(
            " must list every atom of a neutral cubic cell: use ibrav=1 or ibrav=0, without "
            "space_group or tot_charge."
        )
    body = "\n".join(cards)
    rows = re.search(r"ATOMIC_POSITIONS.*\n((?:\s*[A-Za-z]\w{0,2}\s+[-+.\d(].*\n?)*)", body)
    if rows and (listed := len(rows[1].strip().split("\n"))) != system.get("nat"):
        raise _RefusedError(f" has nat={system.get('nat')} and {listed} positions: correct nat.")
    if system["ibrav"] == 1:  # ASE reads explicit cells alone
        text = re.sub(r"(?i)(ibrav\s*=\s*)\+?1", r"\g<1>0", text)
        text += "\nCELL_PARAMETERS alat\n1 0 0\n0 1 0\n0 0 1"
    return _with_ase(text.split("\n"), "espresso-in")


def _refuse_commas(lines: Sequence[str], first: int = 1) -> None:
    for number, line in enumerate(lines, start=first):
        if comma := re.search(r"(?:^|[\s\"])(-?\d+,\d+)(?:$|[\s\"])", line.partition("#")[0]):
            raise _RefusedError(
                f", line {number}: {comma[1]} has a comma: write decimals with a point."
            )


def _with_ase(lines: Sequence[str], kind: str, **options: Any) -> Any:
    import ase.io  # slow to load, and most runs have no structure file

    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder, "structure")
        clean.write_bytes("\n".join([*lines, ""]).encode("ascii", errors="replace"))
        return ase.io.read(clean, index=-1, format=kind, do_not_split_by_at_sign=True, **options)
