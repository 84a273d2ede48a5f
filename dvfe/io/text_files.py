"""Reads text as editors and operating systems save it."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO

from dvfe.errors import InputError

_MAX_BYTES = 2**28


def read_bytes(
    path: Path, what: str, opener: Callable[[Path], IO[bytes]] = lambda path: path.open("rb")
) -> bytes:
    """`what` names the file's role in errors."""
    try:
        with opener(path) as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"cannot read the {what} {path}: {error.strerror or error}. Check the path."
        ) from error
    if len(data) > _MAX_BYTES:
        raise InputError(f"the {what} {path} is over 256 MiB. Check the path, or split it.")
    return data


def decoded(data: bytes) -> str:
    """The text of UTF-8, UTF-16 or UTF-32, with any line ends as newlines.

    Bytes of another encoding become U+FFFD, which does no harm in a comment.
    """
    text = data.decode(json.detect_encoding(data), errors="replace").replace("\ufeff", "")
    return text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def read_lines(path: Path, what: str) -> list[str]:
    """The lines of a text file. `what` names its role in errors."""
    if "\0" in (text := decoded(read_bytes(path, what))):
        raise InputError(f"the {what} {path} is not text. Check the path.")
    return text.split("\n")


def plain_numbers(text: str) -> str:
    """With Fortran's 1.5d0 as 1.5e0, and a typographic minus as a hyphen."""
    fortran = r"(?<![\w.])(\d+\.?\d*|\.\d+)[dD]([-+]?\d+)(?![\w.])"
    return re.sub(fortran, r"\1e\2", text.replace("\N{MINUS SIGN}", "-"))
