"""Moves in a Boltzmann distribution: trajectories, and leaps that make bonds or swap species."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf

from dvfe.devices.streams import Stream
from dvfe.physics.cell import minimum_image
from dvfe.sampling.langevin import squared, varied

TARGET_ACCEPTANCE = 0.75
_LONGEST_KICK = 4.0  # in thermal velocities, so that protons that overlap can part
_BOND_RANGE_BOHR = (1.15, 1.85)
_BONDED_BOHR = 2.2

Potential: TypeAlias = Callable[[tf.Tensor], tf.Tensor]  # `[B, N, 3]` to U/k_B T, `[B]`


class Course(NamedTuple):
    """The last positions and the slope there, `[B, N, 3]`, and then each chain's figures, `[B]`."""

    positions: tf.Tensor
    slope: tf.Tensor  # ∇U/k_B T, in 1/bohr
    acceptance: tf.Tensor  # of its trajectories
    squared_jump: tf.Tensor  # per particle and trajectory, in bohr²
    leaps: tf.Tensor  # how many were accepted
    work: tf.Tensor  # Σ Δλ·U/k_B T
    potential: tf.Tensor  # U/k_B T at the end


def hamiltonian_chain(
    potential: Potential,
    positions: tf.Tensor,
    box: tf.Tensor,
    schedule: Callable[[tf.Tensor], tuple[tf.Tensor, tf.Tensor]],
    moves: tf.Tensor,
    steps: tf.Tensor,
    stream: Stream,
    leapers: int | None = None,
    helium: int = 0,
) -> Course:
    """`moves` times a trajectory of `steps` leapfrog steps and a leap, each with Metropolis's test.

    Move m leaves exp(-λU/k_B T) invariant, where `schedule(m)` gives λ and the length of a step in
    bohr, `[B]` or one for all. A point whose U is not finite is never entered.

    Args:
        box: each chain's side, `[B]`.
        leapers: how many of the first rows are places in the cell, if not all are.
        helium: how many of the last of those are helium. In a mixture, every other leap swaps
            the places of a helium nucleus and a proton.
    """
    dtype, (batch, n, _) = positions.dtype, positions.shape
    moves, steps = tf.cast(moves, tf.int32), tf.cast(steps, tf.int32)

    def evaluate(x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape() as tape:
            tape.watch(x)
            value = potential(x)
        slope = tape.gradient(value, x)
        finite = tf.math.is_finite(value + squared(slope))
        slope = tf.where(finite[:, None, None], slope, tf.zeros_like(slope))
        return tf.where(finite, value, tf.constant(np.inf, dtype)), slope

    def kick(slope: tf.Tensor) -> tf.Tensor:
        size = tf.reduce_sum(slope * slope, axis=-1, keepdims=True)
        return slope * tf.math.rsqrt(tf.maximum(size / _LONGEST_KICK**2, 1))

    # Odd turns are trajectories. A leap is a trajectory of one step of no length from where it
    # lands, and turn 0 is that from the start, so that U is traced and compiled only once.
    def turn(index: tf.Tensor, course: Course) -> Any:
        of_move, of_leap = tf.split(stream.split(2 * index).uniform((10,), dtype), [3, 7], axis=1)
        normal = stream.split(2 * index + 1).normal((n + 1, 3), dtype)
        (jitter, chance, kind), velocity = tf.unstack(of_move, axis=1), normal[:, :n]
        move, x = (index + 1) // 2, course.positions
        flies = tf.cast(index % 2, dtype)
        leaps = (1 - flies) * tf.cast(index > 0, dtype)
        strength, width = schedule(move)
        change = flies * (strength - schedule(move - 1)[0])
        work = course.work + tf.math.multiply_no_nan(course.potential, change)
        length = varied(flies * width, jitter)
        leap, odds = _leap(x[:, :leapers], box, of_leap, normal[:, n])
        if 0 < helium < leap.shape[1]:
            swap, swaps = _swap(x[:, :leapers], box, helium, of_leap[:, :2]), kind < 0.5
            leap, odds = tf.where(swaps[:, None, None], swap, leap), tf.where(swaps, 0 * odds, odds)
        leap = tf.pad(leap, [(0, 0), (0, n - leap.shape[1]), (0, 0)])

        def leapfrog(step: tf.Tensor, y: tf.Tensor, v: tf.Tensor, _: Any, g: tf.Tensor) -> Any:
            v -= kick(length * strength * g) / 2
            y += length * v
            value, g = evaluate(y)
            return step + 1, y, v - kick(length * strength * g) / 2, value, g

        count = tf.where(index % 2 == 1, steps, 1)
        start = (0, x + leaps * leap, velocity, course.potential, course.slope)
        _, y, v, value, slope = tf.while_loop(lambda k, *_: k < count, leapfrog, start)
        gain = strength * (course.potential - value) + (squared(velocity) - squared(v)) / 2
        accept = (tf.math.log(chance) < gain + leaps * odds) | (index == 0)
        counted = tf.cast(accept, dtype)
        moved = Course(
            tf.where(accept[:, None, None], y, x),
            tf.where(accept[:, None, None], slope, course.slope),
            course.acceptance + flies * counted,
            course.squared_jump + flies * counted * squared(y - x) / n,
            course.leaps + leaps * counted,
            work,
            tf.where(accept, value, course.potential),
        )
        return index + 1, moved

    start = Course(positions, tf.zeros_like(positions), *tf.unstack(tf.zeros((5, batch), dtype)))
    _, course = tf.while_loop(lambda index, _: index <= 2 * moves, turn, (0, start))
    count = tf.cast(tf.maximum(moves, 1), dtype)
    return course._replace(
        acceptance=course.acceptance / count, squared_jump=course.squared_jump / count
    )


def _swap(x: tf.Tensor, box: tf.Tensor, helium: int, uniform: tf.Tensor) -> tf.Tensor:
    """The shifts `[B, N, 3]` that swap a proton and a helium nucleus, all pairs being as likely."""
    n = x.shape[1]
    first, second = tf.unstack(tf.cast(uniform * [n - helium, helium], tf.int32), axis=1)
    signs = tf.cast(tf.one_hot(first, n) - tf.one_hot(n - helium + second, n), x.dtype)[..., None]
    return -signs * minimum_image(tf.reduce_sum(signs * x, axis=1), box[:, None])[:, None]


def _leap(
    x: tf.Tensor, box: tf.Tensor, draws: tf.Tensor, normal: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """The shift `[B, N, 3]` of one proton, and ln of the reverse proposal over this one, `[B]`.

    The proton lands anywhere or, as often, at a bond's length from another, which is most likely
    one without a partner. Neither depends on where it was. The uniform `draws` are `[B, 7]`, and
    the `normal` ones `[B, 3]`.
    """
    dtype, n, side = x.dtype, x.shape[1], box[:, None]
    anywhere, (which, whose, kind, depth) = draws[:, :3] * side, tf.split(draws[:, 3:], 4, axis=1)
    mover = tf.one_hot(tf.cast(which[:, 0] * n, tf.int32), n, dtype=dtype)
    apart = tf.add_n(
        [
            tf.square(minimum_image(a[:, None] - a[..., None], side[..., None]))
            for a in tf.unstack(x, axis=-1)
        ]
    )
    close = tf.cast(apart < _BONDED_BOHR**2, dtype) * (1 - mover[:, None])
    lonely = tf.cast(tf.reduce_sum(close, axis=-1) < 1.5, dtype)
    shares = (lonely + 0.1 / n) * (1 - mover)
    shares /= tf.reduce_sum(shares, axis=-1, keepdims=True)
    passed = tf.reduce_sum(tf.cast(tf.cumsum(shares, axis=-1) <= whose, tf.int32), axis=-1)
    host = tf.one_hot(tf.minimum(passed, n - 1), n, dtype=dtype)
    inner, outer = (r * tf.minimum(side / 2 / _BOND_RANGE_BOHR[1], 1) for r in _BOND_RANGE_BOHR)
    axis = tf.math.l2_normalize(normal, -1)
    bond = axis * (inner**3 + depth * (outer**3 - inner**3)) ** (1 / 3)
    old, beside = (tf.reduce_sum(chosen[..., None] * x, axis=1) for chosen in (mover, host))
    new = tf.where(kind < 0.5, anywhere, beside + bond)

    def log_proposal(point: tf.Tensor) -> tf.Tensor:
        r = tf.norm(minimum_image(x - point[:, None], side[..., None]), axis=-1)
        shell = tf.cast((r > inner) & (r < outer), dtype) / (
            4 / 3 * math.pi * (outer**3 - inner**3)
        )
        return tf.math.log(box**-3 + tf.reduce_sum(shares * shell, axis=-1))

    return mover[..., None] * (new - old)[:, None], log_proposal(old) - log_proposal(new)
