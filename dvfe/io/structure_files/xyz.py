"""Extended XYZ, and the XYZ of i-PI."""

import re
from typing import Any

import numpy as np

from dvfe.io.structure_files.frames import Frame, RefusedError, refuse_commas, with_ase
from dvfe.io.structure_files.lengths import (
    angstroms,
    in_angstroms,
    refuse_units_in_rows,
    stated_unit,
)

_CURE = "state the unit of the cell and the positions once, as units=bohr or units=angstrom"
_IPI = r"CELL\(abcABC\)|\b(positions|x_centroid|cell)\{"


def frames(lines: list[str]) -> list[Frame]:
    """Blank lines may stand between them."""
    found: list[Frame] = []
    stop = 0
    for index, line in enumerate(lines):
        if index < stop or not line.strip():
            continue
        if found and line.lstrip().startswith("VEC"):
            found[-1].lines.append(line)
        elif line.strip().isdecimal():
            stop = index + 2 + int(line)
            found.append(Frame(lines[index:stop], index + 1))
        else:
            raise RefusedError(
                f", line {index + 1}: a frame should start here with its number of atoms. Check "
                "that the count before it matches its rows."
            )
    if stop > len(lines):
        raise ValueError("its last frame is cut short")
    first, last = (frame.lines[1] for frame in (found[0], found[-1]))
    silent = not re.search(_IPI, last) and stated_unit([last], _CURE) is None
    if silent and stated_unit([first], _CURE) not in (None, 1.0):
        raise RefusedError(f" has a unit in its first frame and none in its last: {_CURE}.")
    return found


def read(frame: Frame) -> Any:
    atoms = _read(frame)
    heavy = [{"D": 2.01410178, "T": 3.01604928}.get(x.split()[0], 0) for x in frame.lines[2:]]
    if any(heavy) and not atoms.has("masses"):
        atoms.set_masses([x or None for x in heavy[: len(atoms)]])
    return atoms


def _read(frame: Frame) -> Any:
    count, comment, *rows = frame.lines
    comment = re.sub(r"(?i)\blattice(?=\s*=)", "Lattice", comment)
    lattice = "".join(re.findall(r'\bLattice\s*=\s*"[^"]*"', comment)[:1])
    refuse_commas([lattice, *rows], frame.first + 1)
    if not re.search(r"(?i)properties\s*=\s*(?!\"?species)", comment):
        rows = [re.sub(r"^\s*(\d+|(?:H[eE]|[HDT])\d*)(?=\s)", _symbol, row) for row in rows]
    if re.search(_IPI, comment):
        return _ipi(with_ase([count, lattice, *rows], "extxyz"), comment)
    comments = [comment, *(row.partition("#")[2] for row in rows)]
    unit = stated_unit(comments, _CURE) or 1.0
    refuse_units_in_rows([lattice, *rows], frame.first + 1, unit, _CURE)
    return in_angstroms(with_ase([count, comment, *rows], "extxyz"), unit, comments, _CURE)


def _symbol(species: re.Match[str]) -> str:
    """That of an atomic number, of an isotope, or of a numbered label."""
    from ase.data import chemical_symbols

    if species[1].isdecimal():
        return chemical_symbols[int(species[1])]
    return "He" if species[1].lower().startswith("he") else "H"


def _ipi(atoms: Any, comment: str) -> Any:
    """i-PI's header gives the cell, and one unit for it and one for the positions."""
    cell = re.search(r"CELL\(abcABC\):((?:\s+[-+.\deE]+){6})", comment)
    stated = [
        re.search(rf"\b{x}\{{([^}}]+)\}}", comment) for x in ("(?:positions|x_centroid)", "cell")
    ]
    scales = [angstroms(unit[1]) if unit else None for unit in stated]
    if not (cell and scales[0] and scales[1]):
        raise RefusedError(
            " has an i-PI header without a cell or known units: it needs CELL(abcABC): with "
            "positions{UNIT} and cell{UNIT}, in atomic_unit or angstrom."
        )
    if stated_unit([re.sub(r"\w+\{[^}]*\}", "", comment)], _CURE) not in (None, scales[0]):
        raise RefusedError(" states a unit that is not that of its i-PI header: remove it.")
    numbers = np.array(cell[1].split(), float) * np.repeat([scales[1], 1], 3)
    if atoms.cell.rank and not np.allclose(atoms.cell.cellpar(), numbers, rtol=1e-3):
        raise RefusedError(
            " has a Lattice in ångström that is not the cell of its i-PI header in that header's "
            "units: remove one of them."
        )
    atoms.set_cell(atoms.cell if atoms.cell.rank else numbers)
    atoms.set_pbc(True)
    atoms.positions *= scales[0]
    return atoms
