"""Crystallographic information files. Each data block with sites is a frame."""

import re
from typing import Any

from dvfe.io.structure_files.parsed import (
    Parsed,
    RefusedError,
    joined_files,
    refuse_repeats,
    with_ase,
)

_CUBIC_GROUPS_WITH_TWO_ORIGINS = (201, 203, 222, 224, 227, 228)


def read(text: str) -> Parsed:
    frames = []
    for block in joined_files(text, r"(?i:[ \t]*data_)"):
        refuse_repeats(block, ("_cell_length_a", "_atom_site_fract_x", "_atom_site_cartn_x"))
        has_operations = re.search(r"(?i)operation_xyz|equiv_pos_as_xyz", block)
        if has_operations and not re.search(r"(?i)it_number|tables_number|name_h-m(?!_)", block):
            block += "_space_group_IT_number 1\n"  # ASE wants a group, and then ignores it
        for atoms in with_ase(block, "cif", store_tags=True):
            if not has_operations:
                _check_group(atoms.info)
            atoms.info = {key: x for key, x in atoms.info.items() if not key.startswith("_")}
            frames.append(atoms)
    return Parsed(frames, remarks=text, unit="", may_state_unit=False)


def _check_group(tags: dict[str, Any]) -> None:
    group = tags["spacegroup"].no if "spacegroup" in tags else 1
    for tag, symbol in tags.items():
        trivial = str(symbol).replace(" ", "") in ("P1", "1", "?", ".")
        if (
            re.search("name_hall|name_h-m|it_number|tables_number", tag)
            and group == 1
            and not trivial
        ):
            raise RefusedError(
                f"gives its space group only as {tag} '{symbol}', which cannot be expanded: add "
                "_symmetry_space_group_name_H-M, or the symmetry operations."
            )
    if group in _CUBIC_GROUPS_WITH_TWO_ORIGINS and "_symmetry_space_group_setting" not in tags:
        raise RefusedError(
            f"has space group {group}, which has two origins: list the symmetry operations, or "
            "add _symmetry_space_group_setting 1 or 2."
        )
