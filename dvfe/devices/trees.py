"""Nests of arrays, of which some have a row for each walker and so are shared out to replicas."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple


class Rows(NamedTuple):
    """Marks all arrays of a nest as rows. A class marks its own fields by naming them in `ROWS`."""

    nest: Any


def mapped(function: Callable[[Any, bool], Any], nest: Any, is_rows: bool = False) -> Any:
    """The `nest`, without its marks, and with `function(leaf, is_rows)` in place of each leaf.

    Dataclasses, named tuples, mappings, lists and tuples are opened. None stays.
    """
    marked = getattr(type(nest), "ROWS", ())

    def of_fields(names: Iterable[str]) -> dict[str, Any]:
        return {k: mapped(function, getattr(nest, k), is_rows or k in marked) for k in names}

    if nest is None:
        return None
    if isinstance(nest, Rows):
        return mapped(function, nest.nest, True)
    if dataclasses.is_dataclass(nest) and not isinstance(nest, type):
        return dataclasses.replace(nest, **of_fields(x.name for x in dataclasses.fields(nest)))
    if hasattr(nest, "_fields"):
        return type(nest)(**of_fields(nest._fields))
    if isinstance(nest, Mapping):
        return {key: mapped(function, nest[key], is_rows) for key in sorted(nest)}
    if isinstance(nest, list | tuple):
        return type(nest)(mapped(function, x, is_rows) for x in nest)
    return function(nest, is_rows)


def marked_leaves(nest: Any) -> list[tuple[Any, bool]]:
    """Each leaf, and whether it is rows."""
    found: list[tuple[Any, bool]] = []
    mapped(lambda *pair: found.append(pair), nest)
    return found


def leaves(nest: Any) -> list[Any]:
    return [leaf for leaf, _ in marked_leaves(nest)]


def filled(nest: Any, values: Iterable[Any]) -> Any:
    """The `nest` with these leaves, in the order of `leaves`."""
    rest = iter(values)
    return mapped(lambda *_: next(rest), nest)
