"""What the readers of all formats share."""

import io
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class RefusedError(Exception):
    """The message continues "FILE ...", and gives the cause and the cure."""


class Parsed(NamedTuple):
    """A file as ASE has read it.

    Attributes:
        frames: ASE's atoms.
        sites: for each frame, what the file calls each atom, such as He, D, H1 or the type 2. It
            is empty where the format leaves ASE no doubt about the elements.
        remarks: the text in which the file may speak of its unit of length.
        unit: that from which the lengths have been converted to ångström. It is empty if they are
            still the file's bare numbers.
        may_state_unit: false for a format that is defined in ångström, where a `units=` in a
            comment only raises a doubt.
        by_velocity: whether ASE made any momenta from velocities, before the masses were known.
    """

    frames: list[Any]
    sites: Sequence[Sequence[str]] = ()
    remarks: str = ""
    unit: str = "its format's unit"
    may_state_unit: bool = True
    by_velocity: bool = False


def with_ase(source: str | Path, kind: str, **options: Any) -> list[Any]:
    """All the frames of a text or a file, in the format that ASE calls `kind`."""
    import ase.io

    file: Any = source
    if isinstance(source, str):
        file = io.BytesIO(source.encode()) if kind == "cif" else io.StringIO(source)
    return ase.io.read(file, ":", kind, do_not_split_by_at_sign=True, **options)


def joined_files(text: str, start: str) -> list[str]:
    """The parts of a text that each begin with a line at which the pattern `start` matches."""
    starts = [match.start() for match in re.finditer(rf"(?m)^(?={start})", text)]
    return [text[a:b] for a, b in itertools.pairwise([0, *starts[1:], len(text)])]


def refuse_repeats(text: str, headings: Sequence[str]) -> None:
    """For the parts that a frame has once. Of several, ASE would take one and drop the others."""
    for heading in headings:
        if len(re.findall(rf"(?im)^[ \t]*{heading}\b", text)) > 1:
            raise RefusedError(f"has a second {heading}: keep one, or give each frame whole.")
