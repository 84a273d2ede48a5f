"""Leaps of electrons between fixed nuclei that are far apart.

Langevin moves seldom cross the vacuum. Without leaps, a chain in which two molecules are ions or
triplets may stay so for good, about a hartree too high.
"""

import math
from collections.abc import Callable
from typing import Any

import tensorflow as tf

from dvfe.devices.streams import Stream
from dvfe.physics.cell import squared_distances, wrap

_ATOM_BOHR = 1.0  # the spread along each axis of a landing on a nucleus
_ANYWHERE = 0.1  # the share of landings that are uniform, which lets an electron leave any place


def leaped(
    log_density: Callable[[tf.Tensor], tf.Tensor],
    electrons: tf.Tensor,
    hosts: tf.Tensor,
    box: tf.Tensor,
    leaps: tf.Tensor,
    stream: Stream,
) -> tf.Tensor:
    """Electrons `[B, E, 3]` after `leaps` moves that each leave exp(log_density) invariant.

    In each, one electron lands near one of the `hosts` `[B, H, 3]` or, as often, changes places
    with one of the other spin. Lengths are in bohr.
    """
    (batch, count, _), dtype, sites = electrons.shape, electrons.dtype, hosts.shape[1]
    spread = tf.minimum(box / 12, _ATOM_BOHR)  # so that one image will do

    def log_proposal(point: tf.Tensor) -> tf.Tensor:
        squares = squared_distances(point[:, None], hosts, box)[:, 0]
        near = tf.reduce_mean(tf.exp(squares / (-2 * spread**2)), axis=1)
        return tf.math.log(
            (1 - _ANYWHERE) * near / (2 * math.pi * spread**2) ** 1.5 + _ANYWHERE / box**3
        )

    # Turn 0 proposes the start itself, so that the density is traced and compiled only once.
    def leap(turn: tf.Tensor, x: tf.Tensor, here: tf.Tensor) -> Any:
        choices, odds, point = tf.split(stream.split(2 * turn).uniform((9,), dtype), 3, axis=1)
        mover, partner, host = tf.unstack(
            tf.cast(choices * [count, count // 2, sites], tf.int32), axis=1
        )
        partner += tf.where(mover < count // 2, count // 2, 0)
        kind, place, chance = tf.unstack(odds, axis=1)
        landing = tf.gather(hosts, host, batch_dims=1) + spread * stream.split(2 * turn + 1).normal(
            (3,), dtype
        )
        landing = wrap(tf.where(place[:, None] < _ANYWHERE, point * box, landing), box)
        swaps, (old, other) = kind < 0.5, (tf.gather(x, i, batch_dims=1) for i in (mover, partner))
        is_mover, is_partner = (
            (tf.range(count) == i[:, None]) & (turn > 0) for i in (mover, partner)
        )
        moved = tf.where(is_mover[..., None], tf.where(swaps[:, None], other, landing)[:, None], x)
        moved = tf.where((is_partner & swaps[:, None])[..., None], old[:, None], moved)
        there, reverse = log_density(moved), log_proposal(old) - log_proposal(landing)
        accept = (tf.math.log(chance) < there - here + tf.where(swaps, 0 * chance, reverse)) | (
            turn == 0
        )
        return turn + 1, tf.where(accept[:, None, None], moved, x), tf.where(accept, there, here)

    leaps, start = tf.cast(leaps, tf.int32), (0, electrons, tf.zeros(batch, dtype))
    return tf.while_loop(lambda turn, *_: turn <= leaps, leap, start)[1]
