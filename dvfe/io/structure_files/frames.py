"""What the readers of all formats share."""

import io
import itertools
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class RefusedError(Exception):
    """The message continues "FILE ...", and gives the cause and the cure."""


class Frame(NamedTuple):
    """`first` is the number in the file of the first of `lines`."""

    lines: list[str]
    first: int


def split_at(lines: list[str], starts: Sequence[int]) -> list[Frame]:
    """A frame from each of these indices. The first frame also has all that is above it."""
    edges = [0, *starts[1:], len(lines)]
    return [Frame(lines[start:stop], start + 1) for start, stop in itertools.pairwise(edges)]


def refuse_commas(lines: Sequence[str], first: int) -> None:
    for number, line in enumerate(lines, start=first):
        if comma := re.search(r"(?:^|[\s\"])(-?\d+,\d+)(?:$|[\s\"])", re.split("[#!]", line)[0]):
            raise RefusedError(
                f", line {number}: {comma[1]} has a comma: write decimals with a point."
            )


def refuse_repeats(frame: Frame, pattern: str) -> None:
    """For the heading of a part that a frame has once."""
    found = [(i, x) for i, line in enumerate(frame.lines) if (x := re.match(pattern, line))]
    if len(found) > 1:
        index, heading = found[1]
        raise RefusedError(
            f", line {frame.first + index}: this is a second {heading[0].strip()}: keep one, or "
            "give each frame whole."
        )


def with_ase(lines: Sequence[str], kind: str, **options: Any) -> Any:
    import ase.io  # slow to load, and most runs have no structure file

    if kind == "extxyz":
        return ase.io.read(io.StringIO("\n".join([*lines, ""])), format=kind)
    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder, "structure")
        clean.write_bytes("\n".join([*lines, ""]).encode("ascii", errors="replace"))
        return ase.io.read(clean, index=-1, format=kind, do_not_split_by_at_sign=True, **options)
