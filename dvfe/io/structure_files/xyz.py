"""Extended XYZ, and the XYZ of i-PI."""

import re
from typing import Any

import numpy as np

from dvfe.io.structure_files.lengths import ANGSTROMS, unit_named
from dvfe.io.structure_files.parsed import Parsed, RefusedError, with_ase

_KEYS = {"lattice": "Lattice", "properties": "Properties", "pbc": "pbc"}
_IPI = r"CELL\(abcABC\):((?:\s+[-+.\deE]+){6})|\b(positions|x_centroid|cell)\{([^}]*)\}"
_SITE = "dvfe_site"


def read(text: str) -> Parsed:
    blocks = _blocks(text.split("\n"))
    whole = "".join(f"{line}\n" for block in blocks for line in block)
    frames = with_ase(whole, "extxyz", properties_parser=_keys)
    sites = [x.arrays.pop(_SITE).tolist() if x.has(_SITE) else list(x.symbols) for x in frames]
    units = {_convert_ipi(x, block[1]) for x, block in zip(frames, blocks, strict=True)}
    if len(units) > 1:
        raise RefusedError("has frames with an i-PI header and others that differ: keep one kind.")
    remarks = [re.sub(_IPI, "", block[1]) for block in blocks]
    remarks += re.findall(
        r"\d[ \t]+([^-+.\d\s].*)\n", "\n".join(x for b in blocks for x in [*b[2:], ""])
    )
    return Parsed(frames, sites, "\n".join(remarks), units.pop())


def _blocks(lines: list[str]) -> list[list[str]]:
    """The lines of each frame. ASE would stop at a blank line between them, without a word."""
    blocks: list[list[str]] = []
    stop = 0
    for index, line in enumerate(lines):
        if index < stop or not line.strip():
            continue
        if blocks and line.lstrip().startswith("VEC"):
            blocks[-1].append(line)
        elif line.strip().isdecimal() and int(line):
            stop = index + 2 + int(line)
            blocks.append(lines[index:stop])
        else:
            raise RefusedError(
                f"should start a frame on line {index + 1}, with its number of atoms. Check that "
                "the count before it matches its rows."
            )
    if stop >= len(lines):
        raise RefusedError("is cut short in its last frame: complete that, or remove it.")
    return blocks


def _keys(line: str) -> dict[str, Any]:
    """Those of a frame's second line, in any case, with the species left as plain words."""
    from ase.io.extxyz import key_val_str_to_dict

    line = re.sub(
        r"(?i)(?<!\S)(lattice|properties|pbc)(?= *=)", lambda x: _KEYS[x[1].lower()], line
    )
    keys = key_val_str_to_dict(re.sub(_IPI, "", line))
    columns = keys.get("Properties", "species:S:1:pos:R:3")
    columns = re.sub(r"(?i)(^|:)pos(itions)?:R:3", r"\1pos:R:3", columns)
    if not re.search("(^|:)pos:R:3", columns):
        raise RefusedError(f"has no pos:R:3 in Properties={columns[:80]}: name the positions so.")
    return keys | {"Properties": re.sub("(?i)(^|:)species:S:1", rf"\1{_SITE}:S:1", columns)}


def _convert_ipi(atoms: Any, comment: str) -> str:
    """Takes the cell and the units from any i-PI header, and returns the positions' unit."""
    if not (found := re.findall(_IPI, comment)):
        return ""
    numbers = np.array(found[0][0].split(), float)
    units = {name: unit_named(unit) for _, name, unit in found}
    unit = units.get("positions") or units.get("x_centroid")
    if not (len(numbers) and unit and units.get("cell")):
        raise RefusedError(
            "has an i-PI header without a cell or known units: it needs CELL(abcABC): with "
            "positions{UNIT} and cell{UNIT}, in atomic_unit or angstrom."
        )
    numbers[:3] *= ANGSTROMS[units["cell"]]
    if atoms.cell.rank and not np.allclose(atoms.cell.cellpar(), numbers, rtol=1e-3):
        raise RefusedError("has a Lattice that is not its i-PI header's cell: remove one of them.")
    atoms.set_cell(atoms.cell if atoms.cell.rank else numbers)
    atoms.set_pbc(True)
    atoms.positions *= ANGSTROMS[unit]
    return unit
