"""The jet of a function of each particle's own features, in few directions.

The F features of one target span at most F of the sources' 3N directions, and a Laplacian is the
same in any orthonormal frame. With the Cholesky factor LLᵀ = JJᵀ of their Jacobian J, the rows of
L⁻¹J are such a frame, in which the Jacobian is L. With the target's own three, a network thus
carries F + 3 directions in a cell of any size.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.networks.layers.jets import Field, Jet
from dvfe.networks.layers.radial_sums import Sums, row_products

# Of the trace of JJᵀ: above its rounding, and so about the Laplacian's bias.
_RIDGES = {tf.float64: 1e-13, tf.float32: 2e-6}
_BLOCK = 6  # rows that are eliminated before the table shrinks


def of_each_target(function: Callable[[Field, Field], Field], among: Sums, across: Sums) -> Field:
    """`function(among.dense(), across.dense())`, where only the sources of `among` move.

    `function` maps `[F, B, J]` and `[G, B, J]` to `[H, B, J]`, and must not mix the targets.
    """
    first, second, jacobian = among.total, across.total, among.by_source
    if jacobian is None or jacobian.shape[3] <= 2 * (jacobian.shape[2] + 3):  # it would not pay
        return function(among.dense(), across.dense())
    assert isinstance(first, Jet)
    assert isinstance(second, Jet)
    factor = _in_own_frame(jacobian)
    few = tf.concat([first.jacobian, factor], axis=1)
    still = tf.pad(second.jacobian, [[0, 0], [0, factor.shape[1]], [0, 0], [0, 0]])
    result = function(
        Jet(first.value, few, first.laplacian), Jet(second.value, still, second.laplacian)
    )
    assert isinstance(result, Jet)
    slopes = tf.transpose(_divided(factor, result.jacobian[:, 3:]), (2, 3, 0, 1))
    own = Jet(result.value, result.jacobian[:, :3], result.laplacian)
    return Sums(own, slopes @ jacobian).dense()


@tf.custom_gradient
def _in_own_frame(jacobian: tf.Tensor) -> Any:
    """L `[F, F, B, J]` of J `[B, J, F, 3I]`. It has a first derivative only.

    Any frame will do, so that derivative holds the frame Q = L⁻¹J still: δL = δJ Qᵀ. This avoids
    the derivative of the factorisation, which is singular where J is.
    """
    held = tf.stop_gradient(jacobian)
    factor = _cholesky(row_products(held, held))

    def gradient(cotangent: tf.Tensor) -> tf.Tensor:
        return tf.transpose(_solved(factor, cotangent), (2, 3, 0, 1)) @ held

    return factor, gradient


@tf.custom_gradient
def _divided(factor: tf.Tensor, products: tf.Tensor) -> Any:
    """`_solved`, with the first derivative for a change of L that need not be triangular."""
    held = tf.stop_gradient(factor)
    solution = _solved(held, tf.stop_gradient(products))

    def gradient(cotangent: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        upside_down = tf.transpose(held, (1, 0, 2, 3))[::-1, ::-1]  # Lᵀ, as a lower triangle
        of_products = _solved(upside_down, cotangent[:, ::-1])[:, ::-1]
        return -tf.reduce_sum(solution[:, :, None] * of_products[:, None], axis=0), of_products

    return solution, gradient


def _cholesky(gram: tf.Tensor) -> tf.Tensor:
    """L of matrices `[F, F, B, J]`, which may be singular. XLA's own does not vectorise."""
    count, identity = gram.shape[0], np.eye(gram.shape[0])[..., None, None]
    table = (
        gram + _RIDGES[gram.dtype] * (1 + tf.reduce_sum(gram * identity, axis=(0, 1))) * identity
    )

    def is_below(steps: int, k: tf.Tensor, _: tf.Tensor) -> tf.Tensor:
        return k < steps

    def eliminate(k: tf.Tensor, table: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        row, rows = tf.gather(table, k), tf.range(table.shape[0])[:, None, None, None]
        row /= tf.sqrt(tf.gather(row, k))
        below = tf.where(rows > k, row[:, None], tf.zeros((), row.dtype))
        return k + 1, tf.where(rows == k, row, table - below * row)

    finished = []
    for done in range(0, count, _BLOCK):
        steps = min(_BLOCK, count - done)
        _, table = tf.while_loop(functools.partial(is_below, steps), eliminate, (0, table))
        finished.append(tf.pad(table[:steps], [[0, 0], [done, 0], [0, 0], [0, 0]]))
        table = table[steps:, steps:]
    return tf.transpose(tf.concat(finished, axis=0), (1, 0, 2, 3)) * np.tri(count)[..., None, None]


def _solved(factor: tf.Tensor, products: tf.Tensor) -> tf.Tensor:
    """The W `[H, F, B, J]` for which WL is `products`."""
    count = factor.shape[0]

    def substitute(k: tf.Tensor, table: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        row = tf.gather(factor, k)
        known = (tf.gather(table, k, axis=1) / tf.gather(row, k))[:, None]
        return k - 1, tf.where(tf.range(count)[:, None, None] == k, known, table - known * row)

    return tf.while_loop(lambda k, _: k >= 0, substitute, (count - 1, products))[1]
