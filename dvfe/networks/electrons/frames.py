"""The frame in which an ansatz works: the cell's own, or the twist's irreducible wedge.

A frame maps twists `[B, 3]` to a rotation `[3, 3, B, 1]`, or None, and to their images.
"""

import tensorflow as tf

from dvfe.networks.layers import jets


def cell_frame(twist: tf.Tensor) -> tuple[None, tf.Tensor]:
    return None, twist


def wedge_frame(twist: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The signed permutation that gives 0 ≤ q_x ≤ q_y ≤ q_z, so that like twists learn together."""
    twist = twist - tf.round(twist)
    # Ranked in float32, so that sampling and float64 energies always agree on the frame.
    size = tf.abs(tf.cast(twist, tf.float32))
    axes = tf.range(3)
    ties = (size[:, None] == size[..., None]) & (axes < axes[:, None])
    rank = tf.reduce_sum(tf.cast((size[:, None] < size[..., None]) | ties, tf.int32), axis=-1)
    signs = 1 - 2 * tf.cast(twist < 0, twist.dtype)
    rotation = tf.cast(rank[:, None] == axes[:, None], twist.dtype) * signs[:, None]
    image = tf.reduce_sum(rotation * twist[:, None], axis=-1)
    return tf.transpose(rotation, (1, 2, 0))[..., None], image


def rotated(positions: tf.Tensor, rotation: tf.Tensor | None) -> tf.Tensor:
    """`[B, N, 3]` to `[3, B, N]` in the frame."""
    by_axis = tf.transpose(positions, (2, 0, 1))
    return by_axis if rotation is None else jets.short_sum(rotation * by_axis, axis=1)


def unrotated(vectors: tf.Tensor, rotation: tf.Tensor | None) -> tf.Tensor:
    """The inverse of `rotated`."""
    if rotation is not None:
        vectors = jets.short_sum(rotation * vectors[:, None], axis=0)
    return tf.transpose(vectors, (1, 2, 0))
