"""The input of Quantum ESPRESSO's pw.x. Its cards give their own units."""

import io
import re
from typing import Any

from dvfe.io.structure_files.lengths import unit_named
from dvfe.io.structure_files.parsed import (
    NUMBER,
    Parsed,
    RefusedError,
    joined_files,
    refuse_repeats,
    with_ase,
)

_CARD = r"(?im)^[ \t]*(ATOMIC_POSITIONS|CELL_PARAMETERS)\b([^!#\n]*)(.*)"
_POSITIONS = r"ATOMIC_POSITIONS.*\n((?:\s*[A-Za-z]\w{0,2}[ \t]+[-+.\d(].*\n?)*)"


def read(text: str) -> Parsed:
    start = "(?i:[ \t]*&control)" if "&control" in text.lower() else "(?i:[ \t]*&system)"
    frames, sites = zip(*map(_frame, joined_files(text, start)), strict=True)
    return Parsed(list(frames), sites)


def _frame(text: str) -> tuple[Any, list[str]]:
    from ase.io.espresso import label_to_symbol, read_fortran_namelist

    refuse_repeats(text, ("ATOMIC_POSITIONS", "CELL_PARAMETERS", "&system"))
    text = re.sub(_CARD, _card, re.sub(r"(?i)atomic_species", "ATOMIC_SPECIES", text))
    namelists, cards = read_fortran_namelist(io.StringIO(text))
    system, rows = namelists["system"], re.search(_POSITIONS, "\n".join(cards))
    if system.get("ibrav") not in (0, 1) or "space_group" in system or not rows:
        raise RefusedError(
            "must list every atom of a cubic cell: use ibrav=1 or ibrav=0, without space_group."
        )
    labels = [row.split()[0] for row in rows[1].strip().split("\n")]
    if len(labels) != system.get("nat"):
        raise RefusedError(f"has nat={system.get('nat')} and {len(labels)} positions: correct nat.")
    if system["ibrav"] == 1:  # ASE reads explicit cells alone
        text = re.sub(r"(?i)(ibrav\s*=\s*)\+?1", r"\g<1>0", text)
        text += "\nCELL_PARAMETERS alat\n1 0 0\n0 1 0\n0 0 1"
    (atoms,) = with_ase(re.sub(r"(?m)^[ \t]*[DT](?=\d*\s+[-+.\d])", "H", text), "espresso-in")
    # ASE keeps neither these nor the moments of all species of one element.
    atoms.info |= {k: x for k, x in system.items() if re.match("tot_|starting_mag", k)}
    return atoms, [x[0] if re.fullmatch(r"[DT]\d*", x) else label_to_symbol(x) for x in labels]


def _card(card: re.Match[str]) -> str:
    """A card's heading with its unit as ASE knows it, since it takes any other for the default."""
    option = card[2].strip(" \t(){}").lower()
    if unit_named(option) in ("angstrom", "bohr"):
        option = unit_named(option)
    elif (option or card[3]) and not re.fullmatch(rf"crystal|alat(\s*=\s*{NUMBER})?", option):
        raise RefusedError(
            f"has no known unit in {card[0].strip()[:60]!r}: give bohr, angstrom, alat or crystal "
            "after the card's name."
        )
    return f"{card[1].upper()} {option}"
