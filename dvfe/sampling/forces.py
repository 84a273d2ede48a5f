"""Samples of the forces on the nuclei, on all replicas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.model.portable import Slopes
from dvfe.sampling.motion.protocol import Vectors
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers


class ForceEstimator:
    """The estimator of `electrons/forces.py`, in the chains' precision: noise hides rounding."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, traced = sampler, sampler.portable.traced

        def slopes(shared: Sequence[Any], rows: Sequence[Any]) -> Any:
            inputs = ([tf.cast(x, sampler.precision) for x in group] for group in (shared, rows))
            direct, *of_orbitals = (tf.cast(x, tf.float64) for x in traced.slopes(*inputs))
            return Slopes(direct), of_orbitals

        self._slopes = sampler.portable.map("slopes", slopes)
        self._through_orbitals = sampler.portable.map(
            "slopes of the orbitals", lambda *arguments: Slopes(traced.orbital_slopes(*arguments))
        )

    def __call__(
        self, vectors: Vectors, samples: Sequence[Walkers], energies: np.ndarray
    ) -> np.ndarray:
        """Each walker's mean force `[W, N, 3]`, in hartree per bohr of its own cell.

        Args:
            samples: M sets of walkers that differ only in their electrons.
            energies: their local energies, `[M, W, B]`. A sample's Pulay term is measured from
                the mean of the other electron walkers, which leaves no bias. The `samples` may
                hold only the first few of the B.
        """
        sampler, weights = self._sampler, [vectors["wavefunction"]]
        own, (count, batch) = energies.mean(axis=0), samples[0].electrons.shape[:2]
        others = (own.sum(axis=1, keepdims=True) - own) / (own.shape[1] - 1)
        excess = (energies - others)[..., :batch]
        sums: Any = 0
        for walkers, x in zip(samples, excess, strict=True):
            direct, rest = self._slopes(weights, [x.ravel(), *sampler.rows(vectors, walkers)])
            means = [y.reshape(count, batch, *y.shape[1:]).mean(axis=1) for y in (direct, *rest)]
            sums = [a + b for a, b in zip(sums, means, strict=True)] if sums else means
        total, *of_orbitals = sums
        if of_orbitals:
            total += self._through_orbitals(weights, [*sampler.states(samples[0]), *of_orbitals])
        return -total / (len(samples) * sampler.motion.stretches(count)[:, None, None])
