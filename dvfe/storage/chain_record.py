"""All that an evaluation has sampled, so that it can go on: an `.npz` archive without pickles."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from dvfe.config.motion import MotionKind
from dvfe.physics.statistics import Estimate
from dvfe.sampling.walkers import Walkers
from dvfe.storage.archive import join_walkers, pack, split_walkers, under, unpacked

_FORMAT_VERSION = 1
SIDE_CHAINS = ("small_cell", "large_cell", "rings")
_OF_ROUNDS = ("series", "curve_sums", "moves", "projection", "overlaps")
_GROUPS = (*_OF_ROUNDS, *SIDE_CHAINS, "other_cells")


@dataclasses.dataclass(frozen=True)
class ChainRecord:
    """W independent chains, after `burn_in` rounds that do not count and `rounds` that do.

    Attributes:
        motion: that of the model, which the file's name stands for.
        series: each observable of each round, `[rounds, W]`; NaN where a sample was dropped.
        curve_sums: each chain's g(r) and S(k), `[W, points]`, summed over the rounds.
        moves: each round's acceptances, widths and jumps, `[rounds]`.
        frames: the last proton samples, `[F, N, 3]` in bohr.
        bracket: as in `Snapshot`, or a more precise one. Empty over the uniform base.
        projection: the fields of `Gains`, for each pair of paths so far.
        overlaps: the entropy `lost` by a few states of thermal electrons, `[walkers, 2]` in k_B.
        model_log_z: the ln Z with which `series` was computed.
        small_cell, large_cell, rings: the `Samples` of the chains in U that have been started.
        other_cells: those of large cells of other sizes, by `ATOMS/NAME`.
    """

    motion: MotionKind
    walkers: Walkers
    frames: np.ndarray
    burn_in: int = 0
    series: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    curve_sums: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    moves: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    bracket: Mapping[str, Estimate] = dataclasses.field(default_factory=dict)
    model_log_z: float = 0.0
    projection: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    overlaps: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    small_cell: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    large_cell: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    rings: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    other_cells: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @property
    def rounds(self) -> int:
        return len(self.series.get("energy_ry", ()))

    @property
    def sides(self) -> dict[str, Mapping[str, np.ndarray]]:
        """The chains in U, by the names of `SIDE_CHAINS`."""
        return dict(zip(SIDE_CHAINS, (self.small_cell, self.large_cell, self.rings), strict=True))

    @property
    def is_thermal(self) -> bool:
        return self.walkers.occupations is not None

    @property
    def projected_pairs(self) -> int:
        return len(self.projection.get("gain", ()))

    def without_rounds(self, burn_in: int) -> Self:
        """With nothing that the rounds have measured, after `burn_in` that do not count."""
        nothing: dict[str, Any] = {name: {} for name in _OF_ROUNDS}
        if "positions" not in self.small_cell:  # it has no chains of its own, but these frames
            nothing["small_cell"] = {}
        return dataclasses.replace(self, frames=self.frames[:0], burn_in=burn_in, **nothing)

    def to_bytes(self) -> bytes:
        arrays, walkers = split_walkers(self.walkers)
        arrays |= {f"{g}/{name}": x for g in _GROUPS for name, x in getattr(self, g).items()}
        header = {"format_version": _FORMAT_VERSION, "burn_in": self.burn_in, "walkers": walkers}
        header |= {"bracket": self.bracket, "model_log_z": self.model_log_z}
        return pack(header, arrays | {"frames": self.frames})

    @classmethod
    def from_bytes(cls, data: bytes, source: object, motion: MotionKind) -> Self:
        with unpacked(data, source, _FORMAT_VERSION) as (header, arrays):
            groups = {group: under(group, arrays) for group in _GROUPS}
            return cls(
                motion,
                join_walkers(arrays, header),
                arrays["frames"],
                header["burn_in"],
                **groups,
                bracket={name: Estimate(*x) for name, x in header.get("bracket", {}).items()},
                model_log_z=header.get("model_log_z", 0.0),
            )
