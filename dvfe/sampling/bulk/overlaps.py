"""Samples how far each walker's excited state overlaps with the others."""

from collections.abc import Callable

import numpy as np

from dvfe.model.portable import Lengths
from dvfe.physics.bulk.overlaps import lost_entropy
from dvfe.sampling.motion.protocol import Vectors
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers

_BATCHES, _SAMPLES, _MOVES = 6, 16, 3


class OverlapEstimator:
    """The estimator of `physics/bulk/overlaps.py`, for a sampler of thermal electrons."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._values = sampler.portable.map("all orbitals", sampler.portable.traced.orbital_values)

    def __call__(
        self, vectors: Vectors, walkers: Walkers, stop: Callable[[], bool]
    ) -> np.ndarray | None:
        """`lost_entropy` `[W, 2]` of walkers with two electron walkers; None if told to `stop`."""
        sampler, (count, _, *shape), batches = self._sampler, walkers.electrons.shape, []
        assert sampler.excitations
        sites = sampler.sites(walkers)
        for _ in range(_BATCHES):
            if stop():
                return None
            samples = []
            for _ in range(_SAMPLES):
                walkers, _ = sampler.move_electrons(vectors, walkers, _MOVES)
                samples.append(walkers.electrons)
            electrons = Lengths(np.stack(samples, axis=2).reshape(count, -1, *shape))
            real, imaginary = self._values([vectors["wavefunction"]], [electrons, *sites])
            batches.append((real + 1j * imaginary).reshape(count, 2, _SAMPLES, shape[0], -1))
        levels = sampler.excitations.ensemble(vectors, walkers, sites).levels
        rows = np.concatenate(batches, axis=2), sampler.excitations.occupations(walkers)
        random, kt = walkers.side_stream(), sampler.model.system.kt
        return np.array(
            [
                lost_entropy(*row, random) if np.isfinite(row[0]).all() else np.full(2, np.nan)
                for row in zip(*rows, levels / kt, strict=True)
            ]
        )
