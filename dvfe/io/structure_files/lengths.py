"""The unit of length. The format, a `units=` key or `--length_unit` states it, or it is ångström.

Other words about a unit may or may not be meant for the numbers, so they need the flag.
"""

import re

from dvfe.io.structure_files.parsed import NUMBER, Parsed, RefusedError
from dvfe.physics.units import ANGSTROM_PER_BOHR

ANGSTROMS = {"angstrom": 1.0, "bohr": ANGSTROM_PER_BOHR, "nm": 10.0, "pm": 0.01}
_SPELLINGS = {
    "angstrom": r"ang(?:str(?:o|oe|ö|\ufffd)ms?)?|å",
    "bohr": r"bohrs?|a\. ?u\.?|(?-i:au|AU)|a_?0(?! *=)|atomic[ _-]?units?",
    "nm": r"nm|nanomet(?:er|re)s?",
    "pm": r"(?<!\d )pm|picomet(?:er|re)s?",
}
_KEY = r"(?:length_)?units?"
_STATEMENT = rf"""(?i)(?<![\w-]){_KEY} *[=:] *["']?((?<=["'])[^"'\n]+|[^\W\d][^\s,;)]*)"""
_OF_OTHER_THINGS = (
    rf"(?i)\b(?:r_?s|energy) *= *{NUMBER} *[a-z.]*|\b(?:energy|forces?)_units? *= *\w+"
)
_CURE = "say that of the cell and the positions, as in --length_unit=bohr or --length_unit=angstrom"


def unit_named(word: str) -> str:
    """The key in `ANGSTROMS` for any spelling of a unit; empty if it is none."""
    return next((k for k, x in _SPELLINGS.items() if re.fullmatch(x, word, re.IGNORECASE)), "")


def convert_lengths(parsed: Parsed, flag: str) -> str:
    """Scales the frames to ångström, and returns a phrase that says from what."""
    words = re.findall(_STATEMENT, parsed.remarks)
    stated = {parsed.unit, *map(unit_named, set(words) if parsed.may_state_unit else ())} - {""}
    if len(stated) > 1:
        raise RefusedError(f"is in both {' and '.join(sorted(stated))}: convert it to one unit.")
    if flag and stated - {flag}:
        raise RefusedError(f"is in {min(stated)}: leave --length_unit={flag} out.")
    unit = flag or min(stated, default="angstrom")
    if not flag:
        _refuse_doubt(parsed, words, unit)
    for atoms in parsed.frames if ANGSTROMS.get(unit, 1) != 1 else ():
        if not parsed.unit:
            atoms.set_cell(atoms.cell * ANGSTROMS[unit])
            atoms.positions *= ANGSTROMS[unit]
        # The old unit must not be written out again with the new numbers.
        kept = {k: x for k, x in atoms.info.items() if not re.fullmatch(_KEY, k.lower())}
        atoms.info = kept | {"length_unit": "angstrom"}
        if isinstance(comment := atoms.info.get("comment"), str):
            atoms.info["comment"] = re.sub(_STATEMENT, "", comment)
    return f"in {unit}" if flag or stated else "in angstrom since it states no unit"


def _refuse_doubt(parsed: Parsed, statements: list[str], unit: str) -> None:
    for word in set(statements):
        if not (parsed.unit or unit_named(word) or re.search(r"(?i)^ev$|[/ ](ang|å)", word)):
            raise RefusedError(f"has units {word[:40]}, which is no known length: {_CURE}.")
    if unit != "angstrom" and not parsed.unit and len(statements) < len(parsed.frames):
        raise RefusedError(f"states a unit in only some frames: {_CURE}.")
    others = "|".join(x for name, x in _SPELLINGS.items() if name != unit)
    remarks = re.sub(_OF_OTHER_THINGS, "", parsed.remarks)
    if mention := re.search(rf"(?i)(?<![^\W\d_])(?<![/.])(?:{others})(?![^\W_]|[/^])", remarks):
        raise RefusedError(f"mentions {mention[0]}, which may be its unit of length: {_CURE}.")
