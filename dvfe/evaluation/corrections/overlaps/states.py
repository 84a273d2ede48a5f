"""Samples how far each walker's excited state overlaps with the others."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.devices.trees import Rows
from dvfe.evaluation.corrections.overlaps.entropy import lost_entropy
from dvfe.sampling.motion.protocol import Vectors
from dvfe.sampling.portable import Parameters
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers

_BATCHES, _SAMPLES, _MOVES = 6, 16, 3


def sampled_losses(
    sampler: Sampler, vectors: Vectors, walkers: Walkers, stop: Callable[[], bool]
) -> np.ndarray | None:
    """`lost_entropy` `[W, 2]` of thermal walkers with two electron walkers each.

    It is None if it is told to `stop`.
    """
    orbitals = sampler.portable.kernel("all orbitals", sampler.portable.traced.orbital_values)

    def batch(at: Parameters, walkers: Walkers) -> Any:
        scene, walkers = sampler.scenes.of(at, walkers)
        walkers, trail = sampler.electrons.sampled(at, scene, walkers, [[_MOVES]] * _SAMPLES)
        count, _, _, *shape = trail.electrons.shape
        electrons = tf.reshape(tf.transpose(trail.electrons, (0, 2, 1, 3, 4)), (count, -1, *shape))
        _, states, occupations = scene.spectrum
        parts = orbitals([at.vectors["wavefunction"]], [electrons / at.scale, states, *scene.sites])
        assert scene.heat
        values = [tf.reshape(x, (count, 2, _SAMPLES, shape[0], -1)) for x in parts]
        return walkers, Rows((values, occupations, scene.heat.levels / at.kt))

    at, (random, walkers), batches = sampler.placed(vectors), walkers.generator(), []
    for _ in range(_BATCHES):
        if stop():
            return None
        walkers, found = sampler.program("overlaps", batch)(at, walkers)
        (real, imaginary), occupations, levels = sampler.replicas.fetched(found)
        batches.append(real + 1j * imaginary)
    return np.array(
        [
            lost_entropy(*row, random) if np.isfinite(row[0]).all() else np.full(2, np.nan)
            for row in zip(np.concatenate(batches, axis=2), occupations, levels, strict=True)
        ]
    )
