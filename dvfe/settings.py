"""Typed settings. Each field of a `Settings` dataclass is also a command-line flag."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Self

from dvfe.errors import InputError


def setting(
    default: Any,
    text: str,
    *,
    low: float | None = None,
    high: float | None = None,
    choices: Sequence[str] | None = None,
    input_file: bool = False,
    instead_of: str = "",
) -> Any:
    """A dataclass field with its help text and its inclusive limits.

    An `input_file` that a flag file names is looked up beside that file first. A flag that
    is given `instead_of` another overrides it, and is overridden by it.
    """
    metadata = {
        "help": text,
        "low": low,
        "high": high,
        "choices": choices,
        "input_file": input_file,
        "instead_of": instead_of,
    }
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True)
class Settings:
    """Checks every field against its limits on construction."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            check_setting(field, getattr(self, field.name))

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> Self:
        """Takes the entries of `flags` that are fields of this class."""
        names = (field.name for field in dataclasses.fields(cls))
        return cls(**{name: flags[name] for name in names if name in flags})

    def as_flags(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


def check_setting(field: dataclasses.Field[Any], value: Any) -> None:
    low, high, choices = (field.metadata[key] for key in ("low", "high", "choices"))
    flag = f"--{field.name}={value}"
    if choices is not None and value not in choices:
        raise InputError(f"{flag} is not known: choose one of {', '.join(filter(None, choices))}.")
    if field.type is int and not isinstance(value, numbers.Integral):
        raise InputError(f"{flag} must be a whole number.")
    if field.type is float and not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise InputError(f"{flag} must be a finite number.")
    if low is not None and value < low:
        raise InputError(f"{flag} is too small: use at least {low}.")
    if high is not None and value > high:
        raise InputError(f"{flag} is past the limit: use at most {high}.")
