"""The stored form of a model and its training state.

Checkpoints and SavedModels hold the same format. Weights are stored by name, so the format does
not depend on the order of variables. A change to it needs a new `FORMAT_VERSION`, and a
migration in `Snapshot.from_bytes`.
"""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Self

import numpy as np

from dvfe.config.architecture import Architecture
from dvfe.physics.system import System
from dvfe.sampling.walkers import Walkers
from dvfe.storage.archive import join_walkers, pack, split_walkers, under, unpacked
from dvfe.storage.training_state import Health

FORMAT_VERSION = 1

NamedArrays = Mapping[str, Mapping[str, np.ndarray]]  # by network, then by variable


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """`lattice` is None if there is a flow; else "bcc", "survey", or "file" for a structure."""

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
        arrays, walkers = split_walkers(self.walkers)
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
        return pack(header, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, source: object) -> Self:
        """`source` names the data in errors."""
        with unpacked(data, source, FORMAT_VERSION) as (header, arrays):
            return cls(
                System(**header["system"]),
                Architecture(**header["architecture"]),
                header["lattice"],
                arrays["plane_waves"],
                _by_network(under("weights", arrays)),
                _by_network(under("directions", arrays)),
                join_walkers(arrays, header),
                arrays["baselines"],
                Health(**header["health"]),
                header["step"],
            )

    def fingerprint(self) -> str:
        """Differs between any two models, and between any two sets of walkers."""
        digest = hashlib.sha256(repr((self.system, self.architecture, self.lattice)).encode())
        named = sorted((n, k, x) for n, arrays in self.weights.items() for k, x in arrays.items())
        for array in (self.plane_waves, self.walkers.protons, *(x for *_, x in named)):
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()


def _by_network(arrays: Mapping[str, np.ndarray]) -> NamedArrays:
    return {network: under(network, arrays) for network, _, _ in (k.partition("/") for k in arrays)}
