"""The stored form of a model and its training state: an `.npz` archive without pickles.

Checkpoints and SavedModels hold the same format. Weights are stored by name, so the format does
not depend on the order of variables. A change to it needs a new `FORMAT_VERSION`, and a
migration in `Snapshot.from_bytes`.
"""

import dataclasses
import io
import json
from collections.abc import Mapping
from typing import Self

import numpy as np

from dvfe.config.architecture import Architecture
from dvfe.errors import InputError
from dvfe.physics.system import System
from dvfe.sampling.walkers import Walkers
from dvfe.storage.training_state import Health

FORMAT_VERSION = 1
_WALKER_ARRAYS = ("protons", "electrons", "twists")

NamedArrays = Mapping[str, Mapping[str, np.ndarray]]  # by network, then by variable


class DamagedSnapshotError(InputError):
    """The bytes are not a whole snapshot."""


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """`lattice` is None if the protons move; else "bcc", or "file" for any other structure."""

    system: System
    architecture: Architecture
    lattice: str | None
    plane_waves: np.ndarray
    weights: NamedArrays
    directions: NamedArrays
    walkers: Walkers
    baselines: np.ndarray
    health: Health
    step: int

    def to_bytes(self) -> bytes:
        walkers = dict(vars(self.walkers))
        arrays = {name: walkers.pop(name) for name in _WALKER_ARRAYS}
        arrays |= {"plane_waves": self.plane_waves, "baselines": self.baselines}
        for group, networks in (("weights", self.weights), ("directions", self.directions)):
            for network, named in networks.items():
                arrays |= {f"{group}/{network}/{name}": array for name, array in named.items()}
        header = {
            "format_version": FORMAT_VERSION,
            "step": self.step,
            "system": self.system.as_flags(),
            "architecture": self.architecture.as_flags(),
            "lattice": self.lattice,
            "walkers": walkers,
            "health": dataclasses.asdict(self.health),
        }
        buffer = io.BytesIO()
        np.savez(buffer, header=np.array(json.dumps(header)), allow_pickle=False, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes, source: object) -> Self:
        """`source` names the data in errors. The archive's checksums catch damage."""
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(str(arrays["header"]))
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{source} has format version {header['format_version']}, and this dvfe reads "
                    f"up to {FORMAT_VERSION}: upgrade dvfe."
                )
            return cls(
                System(**header["system"]),
                Architecture(**header["architecture"]),
                header["lattice"],
                arrays["plane_waves"],
                _named(arrays, "weights"),
                _named(arrays, "directions"),
                Walkers(**{name: arrays[name] for name in _WALKER_ARRAYS}, **header["walkers"]),
                arrays["baselines"],
                Health(**header["health"]),
                header["step"],
            )
        except InputError:
            raise
        except Exception as error:  # a damaged archive can raise almost anything
            raise DamagedSnapshotError(
                f"{source} is damaged ({type(error).__name__}): restore it from a copy."
            ) from error


def _named(arrays: Mapping[str, np.ndarray], group: str) -> NamedArrays:
    networks: dict[str, dict[str, np.ndarray]] = {}
    for key, array in arrays.items():
        if key.startswith(f"{group}/"):
            _, network, name = key.split("/")
            networks.setdefault(network, {})[name] = array
    return networks
