"""Metropolis-adjusted Langevin moves of all particles at once, with momenta that persist."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.devices.streams import Stream
from dvfe.physics.cell import wrap

TARGET_ACCEPTANCE = 0.78
_PERSISTENCE = 0.7  # the share of a momentum that the next move keeps
_SLIDE = 0.05  # of Metropolis's threshold at each move
_STUCK = -5.0  # ln of an acceptance that only a start beside a node has on its way uphill


class ChainResult(NamedTuple):
    """The last positions `[B, N, 3]`, ln density and its gradient there, and the moves' means."""

    positions: tf.Tensor
    log_density: tf.Tensor
    gradient: tf.Tensor
    acceptance: tf.Tensor
    squared_jump: tf.Tensor  # from the start to the end, per particle and move, in bohr²

    def finished(self, box: float) -> "ChainResult":
        """In float64, and wrapped into the cell."""
        positions, *means = (tf.cast(x, tf.float64) for x in self)
        return ChainResult(wrap(positions, box), *means)


class _Point(NamedTuple):
    positions: tf.Tensor
    density: tf.Tensor
    gradient: tf.Tensor
    momentum: tf.Tensor


def langevin_chain(
    log_density: Callable[[tf.Tensor], tf.Tensor],
    positions: tf.Tensor,
    width: tf.Tensor,
    moves: tf.Tensor,
    stream: Stream,
    displaced: tf.Tensor | bool = False,
) -> ChainResult:
    """Makes `moves` leapfrog steps of about `width` that each leave exp(log_density) invariant.

    The momenta are renewed only in part, and reversed by a refusal (Horowitz, 1991). The threshold
    of acceptance slides in place of being drawn, so that refusals come together (Neal, 2020).
    Particles thus keep their course, and travel over twice as far squared as without momenta.

    A kick u = width·∇log_density/2 is shrunk for each particle by 2/(1 + √(1 + 2u²)), so that it
    stays bounded at a node (Umrigar, Nightingale and Runge, 1993). A point whose density is not
    finite is never entered, and is left at once.

    Args:
        log_density: `[B, N, 3]` to `[B]`.
        displaced: whether the start does not follow the density. It may then lie beside a node,
            where all particles are kicked at once and every move would be refused. Such a chain's
            first move skips the test.
    """
    dtype, moves, (batch, n, _) = positions.dtype, tf.cast(moves, tf.int32), positions.shape
    nowhere = tf.constant(-np.inf, dtype)

    def evaluate(x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape() as tape:
            tape.watch(x)
            density = log_density(x)
        gradient = tape.gradient(density, x)
        finite = tf.math.is_finite(density + squared(gradient))
        gradient = tf.where(finite[:, None, None], gradient, tf.zeros_like(gradient))
        return tf.where(finite, density, nowhere), gradient

    # Turn 0 proposes the start itself, so that the density is traced and compiled only once.
    def move(turn: tf.Tensor, old: _Point, threshold: tf.Tensor, accepted: tf.Tensor) -> Any:
        real, kept = tf.cast(turn > 0, dtype), tf.cast(turn > 1, dtype) * _PERSISTENCE
        noise = stream.split(2 * turn).normal((n, 3), dtype)
        jitter, fresh = tf.unstack(stream.split(2 * turn + 1).uniform((2,), dtype), axis=1)
        momentum = kept * old.momentum + tf.sqrt(1 - kept * kept) * noise
        threshold = (tf.where(turn > 1, threshold + _SLIDE + 1, 2 * fresh) % 2) - 1
        length = varied(real * width, jitter)
        midway = momentum + _kick(length * old.gradient)
        density, gradient = evaluate(x := old.positions + length * midway)
        new = _Point(x, density, gradient, midway + _kick(length * gradient))
        gain = density - old.density + (squared(momentum) - squared(new.momentum)) / 2
        accept = tf.math.log(tf.abs(threshold)) < gain
        threshold *= tf.exp(tf.where(accept & tf.math.is_finite(gain), -gain, tf.zeros_like(gain)))
        accept |= displaced & (accepted == 0) & (density > old.density) & (gain < _STUCK)
        chosen = (
            tf.where(accept if a.shape.rank == 1 else accept[:, None, None], a, b)
            for a, b in zip(new, old._replace(momentum=-momentum), strict=True)
        )
        return turn + 1, _Point(*chosen), threshold, accepted + real * tf.cast(accept, dtype)

    zeros, still = tf.zeros(batch, dtype), tf.zeros_like(positions)
    start = (0, _Point(positions, zeros + nowhere, still, still), zeros, zeros)
    _, last, _, accepted = tf.while_loop(lambda turn, *_: turn <= moves, move, start)
    count, travel = tf.cast(tf.maximum(moves, 1), dtype), squared(last.positions - positions)
    means = accepted / count, travel / (n * count)
    return ChainResult(last.positions, last.density, last.gradient, *means)


def varied(width: tf.Tensor, uniform: tf.Tensor) -> tf.Tensor:
    """Step lengths `[B, 1, 1]`. They avoid resonance with a bond, and free a stuck chain."""
    return (width * (0.4 + 0.8 * tf.sqrt(uniform)))[:, None, None]


def _kick(pull: tf.Tensor) -> tf.Tensor:
    return pull / (1 + tf.sqrt(1 + tf.reduce_sum(pull * pull, axis=-1, keepdims=True) / 2))


def squared(x: tf.Tensor) -> tf.Tensor:
    """`[B, N, 3]` to `[B]`."""
    return tf.reduce_sum(x * x, axis=(1, 2))
