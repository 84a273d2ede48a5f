"""LAMMPS's data files and its dumps as text."""

import re
from typing import Any

from dvfe.io.structure_files.parsed import (
    Parsed,
    RefusedError,
    joined_files,
    refuse_repeats,
    with_ase,
)

_UNITS = {"metal": "angstrom", "real": "angstrom", "electron": "bohr", "nano": "nm"}
_STYLES = {"atomic": (5, 1), "charge": (6, 1), "molecular": (6, 2), "full": (7, 2)}  # width, type
# In daltons. Tritium and helium-3 share theirs, and H₂ and D₂ lie just outside.
_MASSES = {"H": (1.007, 1.01), "D": (2.013, 2.0145), "He": (4.001, 4.004)}


def read_data(text: str) -> Parsed:
    parts = joined_files(text, r".*\S.*\n\s*\d+\s+atoms\b")
    styles = {_units(part) for part in parts}
    if len(styles) > 1:
        raise RefusedError("has frames in different units: convert it to one unit.")
    units = styles.pop()
    frames, sites = zip(*(_data_frame(part, units or "metal") for part in parts), strict=True)
    return Parsed(list(frames), sites, text, _UNITS.get(units, ""), by_velocity=True)


def read_dump(text: str) -> Parsed:
    units = _units(text)
    rows = [x.partition("ITEM")[0].rstrip().count("\n") for x in text.split("ITEM: ATOMS")[1:]]
    if rows != [int(count) for count in re.findall(r"OF ATOMS\s+(\d+)", text)]:
        raise RefusedError("has a frame that is cut short or miscounted: correct it, or remove it.")
    if isotope := re.search(r"\s([DT])\s", text):
        raise RefusedError(f"has {isotope[1]}, which ASE does not read in a dump: write H for it.")
    frames = with_ase(text, "lammps-dump-text", units=units or "metal")
    named = all("element" in x.split() for x in set(re.findall("ITEM: ATOMS(.*)", text)))
    if not (named or all(atoms.has("type") for atoms in frames)):
        raise RefusedError("does not say what its atoms are: dump their element or their type.")
    sites = [list(x.symbols) if named else [str(i) for i in x.arrays["type"]] for x in frames]
    for atoms in frames:
        if atoms.calc:
            atoms.calc.results.pop("energy", None)  # ASE makes up a zero
    return Parsed(frames, sites, unit=_UNITS.get(units, ""), by_velocity=True)


def _units(text: str) -> str:
    """The style of units that the file states, if any."""
    pattern = rf"\bunits?[\s=:]+({'|'.join(_UNITS)}|lj|si|cgs|micro)\b"
    styles = set(re.findall(pattern, text.lower()))
    if len(styles) > 1 or styles - _UNITS.keys():
        raise RefusedError(
            f"has units {' and '.join(sorted(styles))}: use one of {', '.join(_UNITS)}, or remove "
            "that word and give --length_unit."
        )
    return min(styles, default="")


def _data_frame(text: str, units: str) -> tuple[Any, list[str]]:
    """The atoms, and the type of each with any element that a label or its mass gives."""
    title, _, body = text.partition("\n")
    refuse_repeats(body, ("Atoms",))
    if "avec" not in body and any(body.count(f"{axis}hi") != 1 for axis in "xyz"):
        raise RefusedError("must give its box once: xlo xhi, ylo yhi and zlo zhi.")
    labels = {row[0]: row[1] for row in _rows(body, "Atom Type Labels")}
    for number, label in labels.items():  # ASE takes only numbers for the types
        body = re.sub(rf"(?<!\S){re.escape(label)}(?!\S)", number, body)
    if not re.sub("#.*", "", body).rstrip().split("\n")[-1].split()[0].isdecimal():
        raise RefusedError("ends in a line that is no row of numbers: complete it, or remove it.")
    rows, counted = _rows(body, "Atoms"), re.search(r"(?m)^\s*(\d+)\s+atoms\b", body)
    if not counted or int(counted[1]) != len(rows):
        count = counted[1] if counted else "no"
        raise RefusedError(f"counts {count} atoms and lists {len(rows)}: correct the count.")
    style = _style(body, rows)
    (atoms,) = with_ase(f"{title}\n{body}", "lammps-data", units=units, atom_style=style)
    types = [str(number) for number in atoms.arrays["type"]]
    names = {x: label for x, label in labels.items() if re.fullmatch(r"(?i)(he|[hdt])\d*", label)}
    if atoms.has("masses"):
        for number, mass in zip(types, atoms.get_masses(), strict=True):
            for name, (low, high) in _MASSES.items():
                if low <= mass <= high:
                    names.setdefault(number, name)
    return atoms, [f"{number}={names.get(number, '')}" for number in types]


def _rows(body: str, section: str) -> list[list[str]]:
    """The cells of each row of a section, which ends at the next line that has no number."""
    plain = re.sub("#.*", "", body)
    found = re.search(rf"(?m)^[ \t]*{section}[ \t]*\n((?:[ \t]*(?:\d.*)?\n)*)", plain)
    return [line.split() for line in found[1].split("\n") if line.strip()] if found else []


def _style(body: str, rows: list[list[str]]) -> str:
    """The style that the heading names, or the only one that fits. Three columns may be images."""
    if named := re.search(r"(?m)^\s*Atoms[ \t]*#[ \t]*(\S+)[ \t]*$", body):
        return named[1]
    counted = re.search(r"(\d+)\s+atom types", body)
    most = int(counted[1]) if counted else 0
    fitting = [
        name
        for name, (width, at) in _STYLES.items()
        if all(
            len(x) in (width, width + 3) and x[at].isdecimal() and 0 < int(x[at]) <= most
            for x in rows
        )
    ]
    if len(fitting) != 1:
        raise RefusedError(
            "does not say what the columns under Atoms are: name their style, as in Atoms # "
            "atomic, charge, molecular or full."
        )
    return fitting[0]
