"""Samples of the forces on the nuclei."""

from typing import Any

import tensorflow as tf

from dvfe.networks.layers.chunks import Chunked
from dvfe.sampling.electrons.scenes import Scene
from dvfe.sampling.portable import Parameters, Portable


class Forces:
    """The estimator of `electrons/forces.py`, as a part of programs.

    It works in the chains' precision, since noise hides rounding.
    """

    def __init__(self, portable: Portable, dtype: tf.DType) -> None:
        slopes = portable.traced.slopes

        def in_precision(*arguments: tf.Tensor) -> Any:
            found = slopes.function(*(tf.cast(x, dtype) for x in arguments))
            return [tf.cast(x, tf.float64) for x in found]

        self._slopes = portable.kernel("slopes", Chunked(in_precision, slopes.chunk))
        self._through_orbitals = portable.kernel("orbital slopes", portable.traced.orbital_slopes)

    def __call__(
        self, at: Parameters, scene: Scene, electrons: tf.Tensor, energies: tf.Tensor
    ) -> tf.Tensor:
        """Each walker's mean force `[W, N, 3]`, in hartree per bohr of its own cell.

        Args:
            electrons: M measurements of the first few electron walkers, `[W, M, b, E, 3]`.
            energies: the local energies of all B, `[W, M, B]`. A sample's Pulay term is measured
                from the mean of the other electron walkers, which leaves no bias.
        """
        weights, (count, _, batch) = [at.vectors["wavefunction"]], energies.shape
        own = tf.reduce_mean(energies, axis=1, keepdims=True)
        others = (tf.reduce_sum(own, axis=2, keepdims=True) - own) / (batch - 1)
        excess = tf.reshape((energies - others)[..., : electrons.shape[2]], [-1])
        total, *of_orbitals = (
            tf.reduce_mean(tf.reshape(x, (count, -1, *x.shape[1:])), axis=1)
            for x in self._slopes(weights, [excess, *scene.rows(at, electrons)])
        )
        if of_orbitals:
            rows = [*scene.sites, *scene.spectrum, *of_orbitals]
            total += self._through_orbitals(weights, rows)[0]
        return -total / scene.sites.stretch[:, None, None]
