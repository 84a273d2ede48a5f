"""A fixed number of independent fermions of one spin, at a temperature.

A filling n has the probability exp(-Σ_a n_a x_a)/Z, where x are the levels over k_B T. The sum Z
over the first a levels with j fermions obeys Z(a, j) = Z(a - 1, j) + exp(-x_a) Z(a - 1, j - 1).
"""

from typing import Any

import numpy as np
import tensorflow as tf

_NEVER = -1e30  # ln Z of more fermions than levels


class Fermions:
    """`count` fermions in each of W sets of `levels` `[W, K]`, which are given over k_B T.

    Attributes:
        mean: each level's mean occupation, `[W, K]`.
        entropy: `[W]`, in k_B.
    """

    def __init__(self, levels: tf.Tensor, count: int) -> None:
        # About the Fermi level no sum is large, so the entropy is no small difference.
        levels = levels - tf.sort(levels, axis=1)[:, count - 1, None]
        self._sums, backwards = tf.split(
            _log_sums(tf.concat([levels, levels[:, ::-1]], axis=0), count), 2, axis=1
        )
        log_z, later = self._sums[-1, :, -1], backwards[-2::-1, :, -2::-1]
        others = tf.reduce_logsumexp(self._sums[:-1, :, :-1] + later, axis=0)
        self.mean = tf.exp(others - levels - log_z[:, None])
        self.entropy = log_z + tf.reduce_sum(self.mean * levels, axis=1)

    def drawn(self, uniform: tf.Tensor) -> tf.Tensor:
        """A filling of each set, `[W, K]` of 0 and 1, from random numbers `[W, count]` in (0, 1).

        The highest of j fermions is among the first a levels with odds in proportion to Z(a, j).
        """

        def highest(below: tf.Tensor, given: Any) -> tf.Tensor:
            sums, chance = given
            threshold = tf.gather(sums, below, batch_dims=1) + tf.math.log(chance)
            return tf.reduce_sum(tf.cast(sums < threshold[:, None], tf.int32), axis=1) - 1

        sets, size = self.mean.shape
        taken = tf.scan(highest, (self._sums[:0:-1], tf.transpose(uniform)), tf.fill([sets], size))
        return tf.reduce_sum(tf.one_hot(taken, size, dtype=self.mean.dtype), axis=0)


def lowest_filled(count: int, levels: int) -> np.ndarray:
    """The ground state of `count` fermions in rising levels, `[levels]`."""
    return (np.arange(levels) < count).astype(float)


def _log_sums(levels: tf.Tensor, count: int) -> tf.Tensor:
    """ln Z(a, j), as `[count + 1, W, K + 1]`."""

    def one_more(sums: tf.Tensor, _: tf.Tensor) -> tf.Tensor:
        grown = tf.math.cumulative_logsumexp(sums[:, :-1] - levels, axis=1)
        return tf.pad(grown, [(0, 0), (1, 0)], constant_values=_NEVER)

    empty = tf.zeros((levels.shape[0], levels.shape[1] + 1), levels.dtype)
    return tf.concat([empty[None], tf.scan(one_more, tf.range(count), empty)], axis=0)
