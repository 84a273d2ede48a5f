"""The container of snapshots and of chains: an `.npz` archive with a JSON header and no pickles."""

import contextlib
import io
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dvfe.errors import InputError
from dvfe.sampling.walkers import Walkers


class DamagedArchiveError(InputError):
    """The bytes are not a whole archive."""


def pack(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, header=np.array(json.dumps(header)), allow_pickle=False, **arrays)
    return buffer.getvalue()


@contextlib.contextmanager
def unpacked(
    data: bytes, source: object, version: int
) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
    """The header and the arrays. Checksums catch damage, as does any failure to use them.

    `source` names the data in errors, and `version` is the newest format that is known.
    """
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays["header"]))
        if header["format_version"] > version:
            raise InputError(
                f"{source} has format version {header['format_version']}, and this dvfe reads "
                f"up to {version}: upgrade dvfe."
            )
        yield header, arrays
    except InputError:
        raise
    except Exception as error:  # a damaged archive can raise almost anything
        raise DamagedArchiveError(
            f"{source} is damaged ({type(error).__name__}): restore it from a copy."
        ) from error


def under(group: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays named `group/NAME`, by NAME."""
    return {k.partition("/")[2]: x for k, x in arrays.items() if k.startswith(f"{group}/")}


def split_walkers(walkers: Walkers) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Their arrays, and the rest, which is the header's `walkers`."""
    rest = dict(vars(walkers))
    return {name: x for name in Walkers.ROWS if (x := rest.pop(name)) is not None}, rest


def join_walkers(arrays: Mapping[str, np.ndarray], header: Mapping[str, Any]) -> Walkers:
    return Walkers(**{x: arrays[x] for x in Walkers.ROWS if x in arrays} | header["walkers"])
