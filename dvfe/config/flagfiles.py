"""Turns command lines and flag files into values, through absl's flag parsers.

absl reads only clean UTF-8 flag files with one `--name=value` on a line. This module expands
files as people save them, and keeps each flag's origin for error messages.
"""

import dataclasses
import difflib
import itertools
import json
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from absl import flags

from dvfe.errors import InputError
from dvfe.io.text_files import read_lines
from dvfe.migrations import RETIRED_FLAGS
from dvfe.settings import Settings, check_setting

# For each type of field, its parser and what that takes.
_PARSERS: dict[Any, tuple[Any, str]] = {
    int: (flags.IntegerParser(), "a whole number"),
    float: (flags.FloatParser(), "a number"),
    str: (flags.ArgumentParser(), "text"),
    bool: (flags.BooleanParser(), "true or false"),
}
_MOST_FILES = 200
_LINE = re.compile(
    r"""--?(?P<name>\w+)
    (?:(?:\s*=|\s)(?:
        \s*"(?P<escaped>(?:[^"\\]|\\.)*)" | \s*['‘“](?P<quoted>[^'’”]*)['’”] | (?P<bare>.*?)
    ))??
    (?:\s+\#.*)?""",
    re.VERBOSE,
)


class _Entry(NamedTuple):
    name: str
    text: str | None
    origin: str = ""
    folder: Path | None = None


class FlagSet:
    """The flags that the fields of some `Settings` classes define. A later class overrides."""

    def __init__(self, *groups: type[Settings]) -> None:
        self._fields = {f.name: f for group in groups for f in dataclasses.fields(group)}

    def help(self) -> str:
        return "\n".join(
            flags.text_wrap(f"--{f.name}={f.default}: {f.metadata['help']}", 96, "      ", "  ")
            for f in self._fields.values()
        )

    def parse(self, arguments: Sequence[str]) -> dict[str, Any]:
        """The values of the flags that are given. A later flag overrides an earlier one."""
        values: dict[str, Any] = {}
        origins: dict[str, str] = {}
        rivals = {k: f.metadata["instead_of"] for k, f in self._fields.items()}
        rivals |= {other: name for name, other in rivals.items() if other}
        for entry in self._expanded(self._command_line(arguments), (), itertools.count(1)):
            name, value = self._value(entry)
            if (rival := rivals.get(name, "")) in values:
                if not (origins[rival] or entry.origin):
                    raise InputError(f"--{rival} and --{name} set the same thing: give only one.")
                del values[rival]
            values[name], origins[name] = value, entry.origin
        for name, value in values.items():
            try:
                check_setting(self._fields[name], value)
            except InputError as error:
                raise InputError(f"{origins[name]}{error}") from None
        return values

    def _command_line(self, arguments: Sequence[str]) -> Iterator[_Entry]:
        rest = list(arguments)
        while rest:
            word = rest.pop(0)
            if not word.startswith("-"):
                raise InputError(f"{word!r} is not a flag: write --name=value.")
            name, equals, text = word.lstrip("-").partition("=")
            takes_value = name == "flagfile" or (name in self._fields and not self._is_switch(name))
            if not equals and takes_value and rest and not rest[0].startswith("--"):
                equals, text = "=", rest.pop(0)
            yield _Entry(name, text if equals else None)

    def _expanded(
        self, entries: Iterator[_Entry], parents: tuple[str, ...], files: Iterator[int]
    ) -> Iterator[_Entry]:
        """`parents` include these entries, and `files` counts every inclusion."""
        for entry in entries:
            if entry.origin and entry.name in RETIRED_FLAGS:
                continue
            if entry.name != "flagfile":
                yield entry
                continue
            if not entry.text:
                raise InputError(f"{entry.origin}--flagfile needs a path: write --flagfile=FILE.")
            path = _shipped_if_absent(_located(entry))
            if (real := os.path.realpath(path)) in parents:
                raise InputError(f"{entry.origin}{path} includes itself: remove this line.")
            if next(files) > _MOST_FILES:
                raise InputError(
                    f"{entry.origin}flag files are included over {_MOST_FILES} times: join them, "
                    "and include each once."
                )
            yield from self._expanded(_file_entries(path), (*parents, real), files)

    def _value(self, entry: _Entry) -> tuple[str, Any]:
        name, text = entry.name, entry.text
        if text is None and self._is_switch(name):
            text = "true"
        elif text is None and name.startswith("no") and self._is_switch(name[2:]):
            name, text = name[2:], "false"
        if name not in self._fields:
            close = difflib.get_close_matches(name, [*self._fields, "flagfile"], n=1)
            cure = f"did you mean --{close[0]}?" if close else "see --help for the list."
            raise InputError(f"{entry.origin}--{name} is not a flag: {cure}")
        if text is None:
            raise InputError(f"{entry.origin}--{name} needs a value: write --{name}=VALUE.")
        kind = self._fields[name].type
        if kind is not str and "," in text:
            raise InputError(
                f"{entry.origin}--{name}={text} has a comma, which is ambiguous: give one number, "
                "with a point for decimals and no thousands separator."
            )
        parser, wanted = _PARSERS[kind]
        try:
            value = parser.parse(text)
        except ValueError:
            raise InputError(f"{entry.origin}--{name}={text} must be {wanted}.") from None
        if kind is str and value.startswith("~/"):  # shells leave it alone after an equals sign
            value = os.path.expanduser(value)
        if self._fields[name].metadata["input_file"] and value:
            located = _located(entry)
            value = str(located) if located.is_file() else value
        return name, value

    def _is_switch(self, name: str) -> bool:
        return name in self._fields and self._fields[name].type is bool


def format_flags(values: Mapping[str, Any]) -> str:
    """The text of a flag file that parses back to `values`."""

    def text(value: Any) -> str:
        plain = re.fullmatch(r"[\w./:+-]*", str(value))
        return str(value) if plain else json.dumps(value)

    return "".join(f"--{name}={text(value)}\n" for name, value in values.items())


def number_list(name: str, text: str) -> list[float]:
    """The value of a flag that holds finite numbers separated by commas."""
    words = [word.strip() for word in text.split(",")]
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)) or any(re.match(r"0\d", word) for word in words):
        raise InputError(
            f"--{name}={text} is not a list of numbers: separate them by commas, with a point for "
            "decimals and no thousands separator."
        )
    return numbers


def _file_entries(path: Path) -> Iterator[_Entry]:
    lines = read_lines(path, "flag file")
    if not "".join(lines).strip():
        raise InputError(f"the flag file {path} is empty: write its flags, or leave it out.")
    for number, line in enumerate(lines, start=1):
        line, origin = line.strip(), f"{path}, line {number}: "
        if not line or line.startswith(("#", "//")):
            continue
        match = _LINE.fullmatch(line)
        if match is None:
            raise InputError(
                f"{origin}{line[:60]!r} is not a flag: write --name=value, or # for a comment."
            )
        text = match["quoted"] if match["bare"] is None else match["bare"].strip()
        if match["escaped"] is not None:
            try:
                text = json.loads(f'"{match["escaped"]}"')
            except ValueError:  # backslashes that are not escapes
                text = match["escaped"]
        elif text and "\ufffd" in text:
            raise InputError(
                f"{origin}the value is in an unknown encoding: save the file as UTF-8."
            )
        elif match["bare"] and re.search(r"\s--\w", match["bare"]):
            raise InputError(f"{origin}there are several flags: give each its own line.")
        yield _Entry(match["name"], text, origin, path.parent)


def _located(entry: _Entry) -> Path:
    """A path in a flag file is looked up beside that file, and then in the working folder."""
    path = Path(os.path.expanduser(entry.text or ""))
    beside = (entry.folder or Path()) / path
    return beside if beside.is_file() or beside.is_symlink() else path


def _shipped_if_absent(path: Path) -> Path:
    """Lets `flags/...` name the shipped files from any folder, in a checkout or an install."""
    if path.parts[:1] != ("flags",) or path.exists():
        return path
    package = Path(__file__).resolve().parents[1]
    return next((root / path for root in (package, package.parent) if (root / path).exists()), path)
