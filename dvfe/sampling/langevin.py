"""Metropolis-adjusted Langevin moves of all particles at once, with limited drift."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.physics.cell import wrap

TARGET_ACCEPTANCE = 0.55


class ChainResult(NamedTuple):
    """The last positions `[B, N, 3]`, ∇ ln density there, and means over the moves, `[B]`."""

    positions: tf.Tensor
    gradient: tf.Tensor
    acceptance: tf.Tensor
    squared_jump: tf.Tensor  # per particle, in bohr²

    def finished(self, box: float) -> "ChainResult":
        """In float64, and wrapped into the cell."""
        positions, *means = (tf.cast(x, tf.float64) for x in self)
        return ChainResult(wrap(positions, box), *means)


def langevin_chain(
    log_density: Callable[[tf.Tensor], tf.Tensor],
    positions: tf.Tensor,
    width: tf.Tensor,
    moves: tf.Tensor,
    seed: tf.Tensor,
) -> ChainResult:
    """Makes `moves` proposals x' = x + drift(x) + width·ξ that leave exp(log_density) invariant.

    The drift is width²·v with v = ∇log_density/2, shrunk for each particle by
    2/(1 + √(1 + 2 width² v²)), so that it stays bounded at a node (Umrigar, Nightingale and
    Runge, 1993). A point whose density is not finite is never entered, and is left at once.

    Args:
        log_density: `[B, N, 3]` to `[B]`.
        seed: two integers for TensorFlow's stateless generators.
    """
    dtype, variance, moves = positions.dtype, width * width, tf.cast(moves, tf.int32)
    nowhere = tf.constant(-np.inf, dtype)

    def evaluate(x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape() as tape:
            tape.watch(x)
            density = log_density(x)
        velocity = tape.gradient(density, x) / 2
        finite = tf.math.is_finite(density + squared(velocity))
        velocity = tf.where(finite[:, None, None], velocity, tf.zeros_like(velocity))
        return tf.where(finite, density, nowhere), velocity

    def drift(velocity: tf.Tensor) -> tf.Tensor:
        speed = tf.reduce_sum(velocity * velocity, axis=-1, keepdims=True)
        return velocity * (2 * variance / (1 + tf.sqrt(1 + 2 * variance * speed)))

    def squared(x: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(x * x, axis=(1, 2))

    # Turn 0 proposes the start itself, so that the density is traced and compiled only once.
    def move(
        turn: tf.Tensor, x: tf.Tensor, density: tf.Tensor, velocity: tf.Tensor, *sums: Any
    ) -> Any:
        keys = [seed + tf.cast(tf.stack([0, 2 * turn + i]), seed.dtype) for i in range(2)]
        real = tf.cast(turn > 0, dtype)
        noise = tf.random.stateless_normal(x.shape, keys[0], dtype=dtype)
        jump = real * (drift(velocity) + width * noise)
        new_density, new_velocity = evaluate(x + jump)
        log_ratio = new_density - density
        log_ratio += (squared(noise) - squared(jump + drift(new_velocity)) / variance) / 2
        uniform = tf.random.stateless_uniform(density.shape, keys[1], dtype=dtype)
        accept = tf.math.log(uniform) < log_ratio
        counted = real * tf.cast(accept, dtype)
        return (
            turn + 1,
            tf.where(accept[:, None, None], x + jump, x),
            tf.where(accept, new_density, density),
            tf.where(accept[:, None, None], new_velocity, velocity),
            sums[0] + counted,
            sums[1] + counted * squared(jump) / x.shape[1],
        )

    zeros = tf.zeros(positions.shape[:1], dtype)
    start = (0, positions, zeros + nowhere, tf.zeros_like(positions), zeros, zeros)
    _, last, _, velocity, accepted, jumped = tf.while_loop(
        lambda turn, *_: turn <= moves, move, start
    )
    count = tf.cast(tf.maximum(moves, 1), dtype)
    return ChainResult(last, 2 * velocity, accepted / count, jumped / count)
