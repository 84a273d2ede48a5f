"""All that has been sampled of one frame, so that it can go on."""

import dataclasses
from typing import Self

import numpy as np

from dvfe import migrations
from dvfe.labelling.frames import Labels
from dvfe.physics.settling import LEAST_ROUNDS, PATIENCE, drifts, mixes, must_be_dropped
from dvfe.physics.statistics import Estimate, stratified_variance
from dvfe.physics.twists import opposite_classes
from dvfe.sampling.walkers import Walkers
from dvfe.storage.archive import join_walkers, pack, split_walkers, unpacked

_FORMAT_VERSION = 2


@dataclasses.dataclass(frozen=True)
class FrameRecord:
    """W independent chains of electrons around the same nuclei, at least two for each twist.

    Attributes:
        sums: each chain's energy and 3N forces, `[W, 1 + 3N]`, summed over its rounds.
        rounds: how many of each chain's rounds were finite, and so count, `[W]`.
        energies: those of each round, `[T, W]`; NaN where one was not finite.
        dropped: how many earlier rounds drifted, and do not count.
    """

    walkers: Walkers
    sums: np.ndarray
    rounds: np.ndarray
    energies: np.ndarray
    dropped: int = 0

    @classmethod
    def empty(cls, walkers: Walkers, dropped: int = 0) -> Self:
        count, n, _ = walkers.protons.shape
        nothing = np.zeros((count, 1 + 3 * n)), np.zeros(count), np.empty((0, count))
        return cls(walkers, *nothing, dropped)

    def with_round(self, walkers: Walkers, energies: np.ndarray, forces: np.ndarray) -> Self:
        """With energies `[W]` and forces `[W, N, 3]`. They are all that counts after a drift."""
        if must_be_dropped(self.energies):
            self = self.empty(walkers, self.dropped + len(self.energies))
        values = np.column_stack([energies, forces.reshape(len(forces), -1)])
        valid = np.isfinite(values).all(axis=1)
        sums = self.sums + np.where(valid[:, None], values, 0)
        series = np.vstack([self.energies, np.where(valid, energies, np.nan)])
        return type(self)(walkers, sums, self.rounds + valid, series, self.dropped)

    def labels(self) -> Labels | None:
        """None until the chains have been steady for as long as they drifted.

        The sampling errors come from the scatter of the chains of each twist.
        """
        length, twists = len(self.energies), self.walkers.twists
        if length < max(LEAST_ROUNDS, self.dropped) or drifts(self.energies):
            return None
        strata = np.unique(twists, axis=0, return_inverse=True)[1].ravel()
        if (is_stuck := not mixes(self.energies, strata)) and length < PATIENCE:
            return None
        alive = self.rounds > 0
        means = self.sums[alive] / self.rounds[alive, None]
        values, noise = means.mean(axis=0), stratified_variance(means, strata[alive])
        of_mesh = _mesh_variance(means[:, 1:], twists[alive], noise[1:])
        return Labels(
            Estimate(float(values[0]), float(np.sqrt(noise[0]))),
            values[1:].reshape(-1, 3),
            np.sqrt(noise[1:] + of_mesh).reshape(-1, 3),
            float(np.sqrt(of_mesh.mean())),
            is_stuck,
        )

    def to_bytes(self) -> bytes:
        arrays, walkers = split_walkers(self.walkers)
        header = {"format_version": _FORMAT_VERSION, "walkers": walkers, "dropped": self.dropped}
        arrays |= {"sums": self.sums, "rounds": self.rounds, "energies": self.energies}
        return pack(header, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, source: object) -> Self:
        with unpacked(data, source, _FORMAT_VERSION) as (header, arrays):
            series = migrations.force_samples(header, arrays)
            return cls(join_walkers(arrays, header), arrays["sums"], arrays["rounds"], **series)


def _mesh_variance(forces: np.ndarray, twists: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """What a mesh of twists adds to the variance of each mean force, `[3N]`.

    It is that of as many random twists, less the sampling `noise` `[3N]` of the mean. A component
    that comes out negative is set to 0, and the others are scaled to keep the sum.

    Args:
        forces, twists: those of each chain, `[W, 3N]` and `[W, 3]`.
    """
    classes = opposite_classes(twists)
    if (count := classes.max() + 1) < 2:
        return 0 * noise
    shares = np.zeros((count, forces.shape[1]))
    np.add.at(shares, classes, (forces - forces.mean(axis=0)) / len(forces))
    excess = np.sum(shares**2, axis=0) * count / (count - 1) - noise
    positive = np.maximum(excess, 0)
    return positive * max(excess.sum(), 0) / (positive.sum() + 1e-300)
