"""VASP's POSCAR and CONTCAR, also joined, and its XDATCAR."""

import math
import re
from typing import Any

from dvfe.io.structure_files.parsed import NUMBER, Parsed, RefusedError, joined_files, with_ase
from dvfe.physics.units import ANGSTROM_PER_BOHR

_VECTOR = rf"[ \t]*{NUMBER}(?:[ \t]+{NUMBER}){{2}}(?:[ \t].*)?\n"
# A title, a scale, three vectors, any names, the counts, and a mode.
_HEADER = (
    rf"(.*\n[ \t]*({NUMBER}).*\n(?:{_VECTOR}){{3}})([ \t]*[A-Za-z].*\n)?([ \t\d]+)(?:[!#].*)?\n"
    r"(?=[ \t]*[A-Za-z\n])"
)


def read(text: str) -> Parsed:
    frames, sites, in_bohr = [], [], set()
    for part in joined_files(text, _HEADER):
        if not (header := re.match(_HEADER, part)):
            raise RefusedError(
                "does not start with a title, a scale, three vectors, the species and their counts."
            )
        top, scale, names, counts = header.groups()
        sizes = [int(count) for count in counts.split()]
        # VASP 4 leaves the species to the POTCAR. Later ones may name its entries, as in H_h/1a2b.
        kinds = re.findall(r"(?<!\S)[A-Za-z][\w.]*?(?=[_/\s])", re.sub("[!#].*", "", names or ""))
        types = [f"{i}={kinds[i - 1] if names else ''}" for i in range(1, len(sizes) + 1)]
        found = _frames(f"{top}{'X ' * len(sizes)}\n{counts}\n", part[header.end() :], sum(sizes))
        frames += found
        sites += [[x for x, n in zip(types, sizes, strict=True) for _ in range(n)]] * len(found)
        in_bohr.add(math.isclose(float(scale), ANGSTROM_PER_BOHR, rel_tol=1e-3))
    return Parsed(
        frames, sites, text, "bohr" if all(in_bohr) else "", may_state_unit=False, by_velocity=True
    )


def _frames(header: str, body: str, count: int) -> list[Any]:
    if count >= body.count("\n"):
        raise RefusedError(f"has fewer positions than the {count} that it counts.")
    if re.search("(?i)configuration *=", body):
        frames, rows = with_ase(header + body.rstrip(), "vasp-xdatcar"), body.rstrip().split("\n")
        if len(rows) != len(frames) * (count + 1) or body.count("Direct conf") != len(frames):
            raise RefusedError(f"must have {count} rows after each 'Direct configuration='.")
        return frames
    lines = re.sub("[!#].*", "", body).split("\n")
    mode = int(lines[0].lstrip().lower().startswith("s"))
    if not re.match(r"(?i)\s*[dfck]", lines[mode]):  # ASE takes any other word for Direct
        raise RefusedError("must say Direct or Cartesian above its positions.")
    rest = "\n".join([*lines[mode + 1 + count :], ""])
    if re.match(_VECTOR, rest):
        raise RefusedError(f"has more positions than the {count} that it counts.")
    if other := re.search(r"(?im)^[ \t]*(?!cart|lattice vel|nan)[a-z].*", rest):
        raise RefusedError(
            f"has {other[0].strip()[:40]!r} after its positions, which starts neither their "
            "velocities nor a whole frame: complete it, or remove it."
        )
    return with_ase(header + body, "vasp")
