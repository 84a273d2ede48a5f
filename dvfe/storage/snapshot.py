"""The stored form of a model and its training state.

Checkpoints and SavedModels hold the same format. Weights are stored by name, so the format does
not depend on the order of variables. A change to it needs a new `FORMAT_VERSION`, and a
migration in `migrations.py`.
"""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Self

import numpy as np

from dvfe import migrations
from dvfe.config.architecture import Architecture
from dvfe.config.motion import MotionKind
from dvfe.physics.statistics import Estimate
from dvfe.physics.system import System
from dvfe.sampling.walkers import Walkers
from dvfe.storage.archive import join_walkers, pack, split_walkers, under, unpacked
from dvfe.storage.training_state import Health

FORMAT_VERSION = 3
_LATTICES = ("bcc", "file")

NamedArrays = Mapping[str, Mapping[str, np.ndarray]]  # by network, then by variable


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """A model and its training state.

    Attributes:
        lattice: for fixed nuclei "bcc", or "file" for any other structure.
        bracket: ln Z's `lower`, `upper` and best `log_z`, each with its error. Only an exported
            model over a learned base has it; a checkpoint's ln Z is rough.
    """

    system: System
    architecture: Architecture
    motion: MotionKind
    lattice: str | None
    plane_waves: np.ndarray
    weights: NamedArrays
    directions: NamedArrays
    walkers: Walkers
    baselines: np.ndarray
    health: Health
    step: int
    regression: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    level_sums: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    bracket: Mapping[str, Estimate] = dataclasses.field(default_factory=dict)

    def to_bytes(self) -> bytes:
        arrays, walkers = split_walkers(self.walkers)
        arrays |= {"plane_waves": self.plane_waves, "baselines": self.baselines}
        for group in ("regression", "level_sums"):
            arrays |= {f"{group}/{name}": array for name, array in getattr(self, group).items()}
        for group, networks in (("weights", self.weights), ("directions", self.directions)):
            for network, named in networks.items():
                arrays |= {f"{group}/{network}/{name}": array for name, array in named.items()}
        header = {
            "format_version": FORMAT_VERSION,
            "step": self.step,
            "system": self.system.as_flags(),
            "architecture": self.architecture.as_flags(),
            "lattice": self._stored_lattice,
            "walkers": walkers,
            "health": dataclasses.asdict(self.health),
            "bracket": self.bracket,
        }
        return pack(header, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, source: object) -> Self:
        """`source` names the data in errors."""
        with unpacked(data, source, FORMAT_VERSION) as (header, arrays):
            header = migrations.snapshot_header(header)
            form, lattice = Architecture(**header["architecture"]), header["lattice"]
            motion = (
                MotionKind.FIXED
                if lattice in _LATTICES
                else MotionKind(lattice or form.proton_base)
            )
            return cls(
                System(**header["system"]),
                form,
                motion,
                lattice if lattice in _LATTICES else None,
                arrays["plane_waves"],
                _by_network(under("weights", arrays)),
                _by_network(under("directions", arrays)),
                join_walkers(arrays, header),
                arrays["baselines"],
                Health(**header["health"]),
                header["step"],
                under("regression", arrays),
                under("level_sums", arrays),
                {name: Estimate(*pair) for name, pair in header["bracket"].items()},
            )

    def fingerprint(self) -> str:
        """Differs between any two models, and between any two sets of walkers."""
        system = migrations.form_in_fingerprints("System", self.system.as_flags())
        form = migrations.form_in_fingerprints("Architecture", self.architecture.as_flags())
        digest = hashlib.sha256(f"({system}, {form}, {self._stored_lattice!r})".encode())
        named = sorted((n, k, x) for n, arrays in self.weights.items() for k, x in arrays.items())
        for array in (self.plane_waves, self.walkers.protons, *(x for *_, x in named)):
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()

    @property
    def _stored_lattice(self) -> str | None:
        """The format has one entry for both the lattice and a survey."""
        return self.motion.value if self.motion is MotionKind.SURVEYED else self.lattice


def _by_network(arrays: Mapping[str, np.ndarray]) -> NamedArrays:
    return {network: under(network, arrays) for network, _, _ in (k.partition("/") for k in arrays)}
