"""A stretch of the cell that leaves its molecules their size, for the pressure of a dilute fluid.

A stretch by 1 + ε takes each position x to (1 + ε)(x + ε u). With u = 0 it also strains every bond
and every orbital, whose large terms cancel only on average. Any smooth u gives the same slope of
the free energy, if the Jacobians 1 + ε∇·u are counted. This one undoes the strain within molecules.
Lengths are in bohr.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.physics.cell import minimum_image

_BONDED_BOHR, _BROKEN_BOHR = 1.9, 2.9
_WARP_BOHR = 0.8
_STEP_BOHR = 1e-5


class Shifts(NamedTuple):
    """u of each particle, `[B, N, 3]`, and the sum of their ∇·u, `[B]`."""

    field: tf.Tensor
    divergence: tf.Tensor

    def moved(self, positions: tf.Tensor, stretch: float) -> tf.Tensor:
        """Still to be scaled by the `stretch`."""
        return positions + math.log(stretch) * self.field

    def log_jacobian(self, stretch: float) -> tf.Tensor:
        return math.log(stretch) * self.divergence


def quiet_shifts(nuclei: tf.Tensor, box: Any, is_dilute: bool) -> Shifts:
    """`nuclear_shifts` in a dilute fluid, and else none."""
    if is_dilute:
        return nuclear_shifts(nuclei, box)
    return Shifts(tf.zeros_like(nuclei), tf.zeros_like(nuclei[:, 0, 0]))


def nuclear_shifts(nuclei: tf.Tensor, box: Any) -> Shifts:
    """Each of the `nuclei` `[B, N, 3]` goes half way to its partner, in a cube of side `box`."""
    apart = minimum_image(nuclei[:, :, None] - nuclei[:, None], box)
    r = tf.norm(apart, axis=-1) + box * np.eye(nuclei.shape[1])
    end = tf.minimum(np.float64(_BROKEN_BOHR), box / 2)
    bonds, slopes = _fading(r, end * _BONDED_BOHR / _BROKEN_BOHR, end)
    field = -tf.reduce_sum(bonds[..., None] * apart, axis=2) / 2
    return Shifts(field, -tf.reduce_sum(3 * bonds + r * slopes, axis=(1, 2)) / 2)


def electron_shifts(electrons: tf.Tensor, nuclei: tf.Tensor, box: Any) -> Shifts:
    """The `electrons` `[B, E, 3]` keep their places beside the `nuclei` that they are near."""
    steps = _STEP_BOHR * np.eye(4, 3)[:, None, None]  # along each axis, and then none
    apart = minimum_image((electrons + steps)[:, :, :, None] - nuclei[:, None], box)
    r = tf.norm(apart, axis=-1, keepdims=True)
    shares = tf.nn.softmax(-2 * tf.math.log(r) - r / _WARP_BOHR, axis=-2)
    carried = nuclear_shifts(nuclei, box).field[:, None] - _fading(r, 0, box / 2)[0] * apart
    fields = tf.reduce_sum(shares * carried, axis=-2)
    changes = tf.reduce_sum((fields - fields[-1]) * steps, axis=(0, 2, 3))
    return Shifts(fields[-1], changes / _STEP_BOHR**2)


def _fading(r: tf.Tensor, start: Any, end: Any) -> tuple[tf.Tensor, tf.Tensor]:
    """A smooth step from 1 down to 0, and its slope."""
    x = tf.clip_by_value((r - start) / (end - start), 0, 1)
    cube = x * x * x
    return tf.square(1 - cube * x), -8 * cube * (1 - cube * x) / (end - start)
