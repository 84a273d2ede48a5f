"""Where electrons start after the protons have moved. Their own chain then has to relax them."""

from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.devices.streams import Stream
from dvfe.networks.layers.assignment import cheapest_assignment
from dvfe.physics.cell import minimum_image, squared_distances, wrap

_STRANDED_BOHR = 4.0
_ATOM_BOHR = 0.8  # the spread along each axis of an electron on its proton


def carry(electrons: tf.Tensor, protons: tf.Tensor, shifts: tf.Tensor, box: float) -> tf.Tensor:
    """Moves electrons `[W, ..., 3]` by the protons' `shifts` `[W, N, 3]`, weighted by 1/r⁴."""
    flat = tf.reshape(electrons, (electrons.shape[0], -1, 3))
    weights = 1 / (squared_distances(flat, protons, box) ** 2 + 1e-12)
    moved = flat + weights @ shifts / tf.reduce_sum(weights, axis=-1, keepdims=True)
    return tf.reshape(wrap(moved, box), electrons.shape)


def reseated(electrons: tf.Tensor, protons: tf.Tensor, box: tf.Tensor, stream: Stream) -> tf.Tensor:
    """Electrons `[B, E, 3]`, such that each of `protons` has one, and every bond both spins.

    `protons` `[B, E, 3]` lists a nucleus once for each unit of its charge, so a closed shell counts
    as a bond. Only electrons that are stranded move, which none are in a dense fluid. In a dilute
    one, a Langevin chain would never carry an electron from one molecule to another. Each cell's
    side is in `box`, `[B, 1, 1]`, and all lengths are in bohr.
    """
    (batch, count, _), (first, second) = electrons.shape, _pairs(protons, box)
    to_first, to_second = (
        squared_distances(x, electrons[:, : count // 2], box) for x in (first, second)
    )
    guests = cheapest_assignment(tf.minimum(to_first, to_second))
    up_is_first = tf.gather(to_first <= to_second, guests, batch_dims=2)[..., None]
    seats = [tf.where(up_is_first, first, second), tf.where(up_is_first, second, first)]
    # From here on each spin is a row of its own.
    spins, seats = (tf.reshape(x, (2 * batch, -1, 3)) for x in (electrons, tf.stack(seats, axis=1)))
    own = cheapest_assignment(squared_distances(spins, seats, tf.repeat(box, 2, axis=0)))
    seats = tf.reshape(tf.gather(seats, own, batch_dims=1), electrons.shape)
    away = tf.norm(minimum_image(electrons - seats, box), axis=-1, keepdims=True)
    landing = wrap(seats + _ATOM_BOHR * stream.normal((count, 3)), box)
    return tf.where(away > _STRANDED_BOHR, landing, electrons)


def _pairs(protons: tf.Tensor, box: tf.Tensor) -> list[tf.Tensor]:
    """Both ends `[B, E/2, 3]` of the closest pair, then of the closest of the rest, and so on."""
    batch, count, _ = protons.shape
    squares = squared_distances(protons, protons, box) + np.diag(np.full(count, np.inf))

    def closest(turn: tf.Tensor, is_free: tf.Tensor, ends: tf.Tensor) -> Any:
        left = tf.where(is_free[:, None] & is_free[..., None], squares, np.float64(np.inf))
        index = tf.argmin(tf.reshape(left, (batch, -1)), 1, tf.int32)
        pair = tf.stack([index // count, index % count])[..., None]
        is_free &= tf.reduce_all(tf.range(count) != pair, axis=0)
        return turn + 1, is_free, tf.where(tf.range(count // 2) == turn, pair, ends)

    start = 0, tf.ones((batch, count), tf.bool), tf.zeros((2, batch, count // 2), tf.int32)
    *_, ends = tf.while_loop(lambda turn, *_: turn < count // 2, closest, start)
    return [tf.gather(protons, x, batch_dims=1) for x in tf.unstack(ends)]
