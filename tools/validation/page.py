"""Writes tables into a Markdown page, between `<!-- table: NAME -->` and `<!-- end -->`."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from dvfe.errors import InputError
from dvfe.io.folders import write_atomically
from dvfe.io.text_files import read_lines

_END = "<!-- end -->"


def write_tables(path: Path, tables: Mapping[str, Iterable[str]]) -> None:
    """Each table is given by its name and lines. The rest of the page stays as it is."""
    page = "\n".join(read_lines(path, "page"))
    for name, lines in tables.items():
        start = f"<!-- table: {name} -->"
        # No other marker may lie between, or a lost end would swallow the prose up to the next.
        found = re.search(f"(?s){start}(?:(?!<!--).)*{_END}", page)
        if not found:
            raise InputError(f"{path} has no place for a table: add the lines {start} and {_END}.")
        block = "\n".join([start, "", *lines, "", _END])
        page = page[: found.start()] + block + page[found.end() :]
    write_atomically(path, page.encode())
