"""Leaps of electrons between fixed nuclei that are far apart.

Langevin moves seldom cross the vacuum. Without leaps, a chain in which two molecules are ions or
triplets may stay so for good, about a hartree too high.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.devices.streams import Stream
from dvfe.physics.cell import squared_distances, wrap

_ATOM_BOHR = 1.0  # the spread along each axis of a landing on a nucleus
_ANYWHERE = 0.1  # the share of landings that are uniform, which lets an electron leave any place
_LONE_BOHR, _BONDED_WEIGHT = 4.0, 0.02  # from this far no walk leads to a neighbour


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
    with one of the other spin. Lengths are in bohr. Landings have a density q that favours lone
    atoms, whose charge changes in no other way, and an electron is chosen to leave by its own q.
    The odds of the way back are then Σq before the move over Σq after it.
    """
    (batch, count, _), dtype, sites = electrons.shape, electrons.dtype, hosts.shape[1]
    spread = tf.minimum(box / 12, _ATOM_BOHR)  # so that one image will do

    gaps = squared_distances(hosts, hosts, box) + np.diag(np.full(sites, np.inf))
    weights = _BONDED_WEIGHT + tf.minimum(tf.reduce_min(gaps, axis=2) / _LONE_BOHR**2, 1) ** 3
    weights /= tf.reduce_sum(weights, axis=1, keepdims=True)

    def proposal(points: tf.Tensor) -> tf.Tensor:
        """q, `[B, E]`."""
        bells = tf.exp(squared_distances(points, hosts, box) / (-2 * spread**2))
        near = tf.reduce_sum(bells * weights[:, None], axis=2) / (2 * math.pi * spread**2) ** 1.5
        return (1 - _ANYWHERE) * near + _ANYWHERE / box**3

    # Turn 0 proposes the start itself, so that the density is traced and compiled only once.
    def leap(turn: tf.Tensor, x: tf.Tensor, here: tf.Tensor) -> Any:
        choices, odds, point = tf.split(stream.split(2 * turn).uniform((9,), dtype), 3, axis=1)
        (kind, place, chance), before = tf.unstack(odds, axis=1), proposal(x)
        swaps, host = kind < 0.5, _drawn(weights, choices[:, 2])
        mover = _drawn(tf.where(swaps[:, None], tf.ones_like(before), before), choices[:, 0])
        partner = tf.cast(choices[:, 1] * (count // 2), tf.int32)
        partner += tf.where(mover < count // 2, count // 2, 0)
        landing = tf.gather(hosts, host, batch_dims=1) + spread * stream.split(2 * turn + 1).normal(
            (3,), dtype
        )
        landing = wrap(tf.where(place[:, None] < _ANYWHERE, point * box, landing), box)
        old, other = (tf.gather(x, i, batch_dims=1) for i in (mover, partner))
        is_mover, is_partner = (
            (tf.range(count) == i[:, None]) & (turn > 0) for i in (mover, partner)
        )
        moved = tf.where(is_mover[..., None], tf.where(swaps[:, None], other, landing)[:, None], x)
        moved = tf.where((is_partner & swaps[:, None])[..., None], old[:, None], moved)
        there = log_density(moved)
        reverse = tf.math.log(tf.reduce_sum(before, 1) / tf.reduce_sum(proposal(moved), 1))
        accept = (tf.math.log(chance) < there - here + reverse) | (turn == 0)
        return turn + 1, tf.where(accept[:, None, None], moved, x), tf.where(accept, there, here)

    leaps, start = tf.cast(leaps, tf.int32), (0, electrons, tf.zeros(batch, dtype))
    return tf.while_loop(lambda turn, *_: turn <= leaps, leap, start)[1]


def _drawn(weights: tf.Tensor, uniform: tf.Tensor) -> tf.Tensor:
    """Indices `[B]` with odds as `weights` `[B, K]`, from `uniform` numbers `[B]`."""
    sums = tf.cumsum(weights, axis=1)
    return tf.reduce_sum(tf.cast(sums[:, :-1] < uniform[:, None] * sums[:, -1:], tf.int32), axis=1)
