"""Random numbers of which every row of a batch has its own stream.

TensorFlow's stateless generators take one seed for a whole tensor, so a walker's numbers would
depend on its chunk and its replica. Here they depend only on its key. Number j of a key is
SplitMix64's output for the counter key + jγ (Steele, Lea and Flood, 2014).
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
import tensorflow as tf

from dvfe.devices.collectives import replica_index

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)
_FRACTION_BITS = {tf.float32: 23, tf.float64: 52}


class Stream(NamedTuple):
    """The `keys` `[B]` are 64-bit integers. A stream is either drawn from once, or split."""

    keys: tf.Tensor

    @classmethod
    def of(cls, seed: Any, use: Any, count: Any) -> Self:
        """For this replica's `count` rows, which follow those of the replicas before it."""
        key = _mixed(_mixed(_unsigned(seed)) + _unsigned(use) * _GAMMA)
        return cls(_mixed(key + _unsigned(replica_index() * count + tf.range(count)) * _GAMMA))

    def split(self, index: Any) -> Self:
        """An independent stream for each integer."""
        return type(self)(_mixed(self.keys + (_unsigned(index) + 1) * _GAMMA))

    def uniform(self, shape: tuple[int, ...] = (), dtype: tf.DType = tf.float64) -> tf.Tensor:
        """`[B, *shape]`, strictly between 0 and 1."""
        counters = self.keys[:, None] + _unsigned(tf.range(1, math.prod(shape) + 1)) * _GAMMA
        bits = _FRACTION_BITS[dtype]
        whole = tf.bitwise.right_shift(_mixed(counters), np.uint64(64 - bits))
        whole = tf.cast(whole, tf.int32 if bits < 32 else tf.int64)
        return tf.reshape((tf.cast(whole, dtype) + 0.5) * 2.0**-bits, (-1, *shape))

    def normal(self, shape: tuple[int, ...] = (), dtype: tf.DType = tf.float64) -> tf.Tensor:
        return math.sqrt(2) * tf.math.erfinv(2 * self.uniform(shape, dtype) - 1)

    def signs(self, shape: tuple[int, ...] = ()) -> tf.Tensor:
        return tf.sign(self.uniform(shape) - 0.5)


def seed_from(random: np.random.Generator) -> int:
    """The seed of one call's `Stream`."""
    return int(random.integers(2**62))


def _unsigned(x: Any) -> tf.Tensor:
    return tf.cast(x, tf.uint64) if tf.is_tensor(x) else tf.constant(x, tf.uint64)


def _mixed(x: tf.Tensor) -> tf.Tensor:
    for shift, factor in _ROUNDS:
        x = _folded(x, shift) * np.uint64(factor)
    return _folded(x, 31)


def _folded(x: tf.Tensor, shift: int) -> tf.Tensor:
    return tf.bitwise.bitwise_xor(x, tf.bitwise.right_shift(x, np.uint64(shift)))
