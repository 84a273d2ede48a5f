"""Tables of numbers: read and checked, and written as CSV.

Python's `csv` splits text. pandas, which is slow to load, opens only the other formats.
"""

import contextlib
import csv
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dvfe.errors import InputError
from dvfe.io.text_files import plain_numbers, read_lines

_COMMENT = re.compile(r"\s*(#(?!N/A|(DIV/0|REF|VALUE|NUM|NULL|SPILL)!|NAME\?)|sep=)")
_SEPARATORS = (",", ";", "\t", " ")
# A word, with any "log" before it and any unit in brackets after it.
_HEADING = re.compile(r'(?i)(?:(?:log_?10|log|lg|ln) +)?[^\s"\[(]+(?: *[\[(].*?[\])](?=\s|$))?\S*')
_SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
_COMPRESSED = (".gz", ".bz2", ".xz", ".zip", ".zst")
_FRAMES = {".parquet": "parquet", ".feather": "feather", ".json": "json", ".dta": "stata"}
_LONGEST_HEADER = 30_000


class Cell(NamedTuple):
    """`origin` names the file and the line; `number` is NaN if the text is not one."""

    text: str
    number: float
    origin: str


class Sheet(NamedTuple):
    """A table's header, which is empty if it has none, and each row's texts by its origin."""

    header: list[str]
    rows: dict[str, list[str]]
    separator: str

    def cells(self, header: Sequence[str], wanted: Collection[int]) -> list[dict[int, Cell]]:
        """Those of the `wanted` columns. Each row must have a cell for each name in `header`.

        A comma is decimal only if it separates no cells, and if no number has a point.
        """
        for origin, texts in self.rows.items():
            if any(texts[len(header) :]) or any(header[len(texts) :]):
                raise InputError(
                    f"{origin} has {len(texts)} cells for {len(header)} columns: give one number "
                    "for each, or NaN, with a point for decimals."
                )
        points = any("." in texts[i] for texts in self.rows.values() for i in wanted)
        mark = "." if points or self.separator == "," else ","
        return [
            {i: Cell(texts[i], _number(texts[i], mark), origin) for i in wanted}
            for origin, texts in self.rows.items()
        ]


def read_cells(path: Path, known: Collection[str]) -> list[dict[str, Cell]]:
    """Each row's cells in the `known` columns, of a table as `read_sheet` takes it."""
    sheet = read_sheet(path, lambda names: len({x.lower() for x in names} & set(known)) > 1)
    header = [name.lower() for name in sheet.header]
    if not header:
        raise InputError(f"{path} has no header that names columns such as {next(iter(known))}.")
    if repeated := [name for name in known if header.count(name) > 1]:
        raise InputError(f"{path} has the column {repeated[0]} twice: remove one.")
    rows = sheet.cells(header, [i for i, name in enumerate(header) if name in known])
    return [{header[i]: cell for i, cell in row.items()} for row in rows]


def read_sheet(path: Path, is_header: Callable[[list[str]], bool]) -> Sheet:
    """Text in which commas, semicolons, tabs or spaces separate the cells, or a format of pandas.

    The first line that is mostly numbers shows the separator. Titles and comments may stand above
    the header, which may be a comment itself, as NumPy writes it.
    """
    numbered = enumerate(_lines(path), start=1)
    lines = [(f"{path}, line {number}", x) for number, x in numbered if x.strip(' \t,;"')]
    firsts = (
        (index, separator)
        for share in (0.5, 0)
        for index, (_, line) in enumerate(lines)
        if (separator := _separator(line, share))
    )
    start, separator = next(firsts, (0, ""))
    if not separator:
        raise InputError(f"the table {path} has no rows of numbers.")
    first = _split(*lines[start], separator)
    above = [_headings(line, separator) for _, line in lines[:start]]
    best = max(
        (index for index, names in enumerate(above) if is_header(names)),
        key=lambda i: (len(above[i]) == len(first), not _COMMENT.match(lines[i][1]), i),
        default=start,
    )
    start = next(i for i in range(min(best + 1, start), start + 1) if _separator(lines[i][1], 0))
    titles, body = {line for _, line in lines[:start]}, {}
    for origin, line in lines[start:]:
        if line in titles:  # two tables were joined
            continue
        if not _COMMENT.match(line):
            body[origin] = _split(origin, line, separator)
        elif len(names := _headings(line, separator)) == len(first) and is_header(names):
            raise InputError(f"{origin} is another header: keep one table in a file.")
    return Sheet(above[best] if best < start else [], body, separator)


def _lines(path: Path) -> list[str]:
    """Those of a text file, or of the CSV that any other format gives."""
    suffix, whole = path.suffix.lower(), path.absolute()  # pandas takes no such path for a URL
    if suffix not in (*_SPREADSHEETS, *_COMPRESSED, *_FRAMES):
        return read_lines(path, "table")
    import pandas as pd

    try:
        if suffix in _COMPRESSED:
            uncut = dict(sep="\x1f", names=[0], quoting=csv.QUOTE_NONE, skip_blank_lines=False)
            texts = dict(dtype=str, na_filter=False, encoding_errors="replace")
            return list(pd.read_csv(whole, **uncut, **texts)[0])
        if suffix in _SPREADSHEETS:
            sheets = [x for x in pd.read_excel(whole, None, header=None).values() if x.size]
            if len(sheets) != 1:
                raise ValueError(f"it has {len(sheets)} sheets that are not empty, and not one")
            return sheets[0].to_csv(header=False, index=False).splitlines()
        frame = getattr(pd, f"read_{_FRAMES[suffix]}")(whole)
        return frame.to_csv(index=any(frame.index.names)).splitlines()
    except Exception as error:  # each format's library has errors of its own
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"pandas cannot read {path} ({cause}): save it as CSV.") from error


def _separator(line: str, share: float) -> str:
    """That which cuts the most numbers from a line; empty if they are under a `share` of it."""
    if _COMMENT.match(line):
        return ""
    cuts = {x: [text.strip(' "') for text in line.split(x.strip(" ") or None)] for x in _SEPARATORS}
    counts = {x: sum(not math.isnan(_number(text, ",")) for text in cuts[x]) for x in cuts}
    best = max(counts, key=counts.__getitem__)
    filled = sum(text.lower() not in ("", "nan") for text in cuts[best])
    return best if counts[best] >= max(2, share * filled) else ""


def _split(origin: str, line: str, separator: str) -> list[str]:
    text = line.partition(" # ")[0]
    if separator == " ":
        text = " ".join(text.split())
    try:
        (cells,) = csv.reader([text], delimiter=separator, skipinitialspace=True, strict=True)
    except csv.Error as error:
        raise InputError(f"{origin} is not a table's row ({error}): check its quotes.") from error
    return [cell.strip() for cell in cells]


def _headings(line: str, separator: str) -> list[str]:
    text = line[:_LONGEST_HEADER].lstrip("#%! ")
    if separator == " " or separator not in text:
        return [name.strip('",;') for name in _HEADING.findall(text)]
    return [name.strip(' "') for name in next(csv.reader([text], delimiter=separator))]


def _number(text: str, decimal_mark: str) -> float:
    with contextlib.suppress(ValueError):
        return float(text)
    with contextlib.suppress(ValueError):
        return float(plain_numbers(text.replace(decimal_mark, ".")))
    return math.nan


def table_bytes(columns: Mapping[str, np.ndarray]) -> bytes:
    """CSV with one header line, and numbers only."""
    rows = np.transpose(list(columns.values()))
    return f"{','.join(columns)}\n{rows_text(rows, '%.10g', ',')}".encode()


def rows_text(rows: np.ndarray, style: str, delimiter: str = " ") -> str:
    """A line for each row of `[rows, columns]`, several times faster than `numpy.savetxt`."""
    line = delimiter.join([style] * rows.shape[1]) + "\n"
    return line * len(rows) % tuple(rows.ravel().tolist())
