"""Log-determinants that compile with XLA, in real and complex arithmetic.

XLA has no complex LU, and `tf.linalg.slogdet` gives the phase no gradient. Elimination written
in plain ops lets a whole Markov chain compile as one loop. A singular matrix gives values that
are not finite, for that sample alone, where `tf.linalg.inv` would raise for the whole batch.
"""

from typing import Any

import tensorflow as tf

from dvfe.networks.layers import jets
from dvfe.networks.layers.jets import Field, Jet


def invert(matrix: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Gauss-Jordan elimination with partial pivoting, of matrices `[B, n, n]`.

    Returns:
        The inverse, ln|det| `[B]`, and det/|det| `[B]`.
    """
    batch, n, _ = matrix.shape
    indices = tf.range(n)

    def eliminate(k: tf.Tensor, table: tf.Tensor, turn: tf.Tensor, pivots: tf.Tensor) -> Any:
        column = tf.gather(table, k, axis=2)
        size = tf.abs(tf.math.real(column)) + tf.abs(tf.math.imag(column))
        chosen = tf.argmax(tf.where(turn == n, size, -tf.ones_like(size)), 1, tf.int32)
        is_chosen, is_k = indices == chosen[:, None], indices == k
        row = tf.gather(table, chosen, batch_dims=1)
        pivot = tf.gather(row, k, axis=1)[:, None]
        row = (tf.where(is_k, tf.ones_like(row), row) * (1 / pivot))[:, None]
        reduced = tf.where(is_k, tf.zeros_like(table), table) - column[..., None] * row
        table = tf.where(is_chosen[..., None], row, reduced)
        return k + 1, table, tf.where(is_chosen, k, turn), tf.where(is_k, pivot, pivots)

    # Rows are never swapped: turn[i] is the column that row i was the pivot of.
    start = (
        0,
        tf.stop_gradient(matrix),
        tf.fill((batch, n), n),
        tf.zeros((batch, n), matrix.dtype),
    )
    _, table, turn, pivots = tf.while_loop(lambda k, *_: k < n, eliminate, start)
    order = tf.argmax(tf.cast(turn[:, None] == indices[:, None], tf.int32), 2, tf.int32)
    rows = tf.gather(table, order, batch_dims=1)
    inverse = tf.gather(rows, tf.minimum(turn, n - 1), axis=2, batch_dims=1)
    crossings = (turn[:, :, None] > turn[:, None]) & (indices[:, None] < indices)
    parity = 1 - 2 * (tf.reduce_sum(tf.cast(crossings, tf.int32), axis=(1, 2)) % 2)
    sizes = tf.abs(pivots)
    sign = tf.reduce_prod(pivots / tf.cast(sizes, pivots.dtype), axis=1)
    return inverse, tf.reduce_sum(tf.math.log(sizes), axis=1), sign * tf.cast(parity, sign.dtype)


@tf.custom_gradient
def real_log_det(matrix: tf.Tensor) -> Any:
    """ln|det| and the sign, each `[B]`, of real matrices `[B, n, n]`."""
    inverse, log_abs, sign = invert(matrix)

    def gradient(cotangent: tf.Tensor, _: tf.Tensor) -> tf.Tensor:
        return cotangent[:, None, None] * tf.linalg.matrix_transpose(_tied(inverse, matrix))

    return (log_abs, sign), gradient


def complex_log_det(matrix: Field) -> Field:
    """Complex ln det, with real and imaginary parts as features: `[2, B, n, n]` to `[2, B]`.

    For a jet, ∂ ln det A = tr(A⁻¹∂A) and ∇² ln det A = tr(A⁻¹∇²A) - Σ_d tr[(A⁻¹∂_d A)²].
    """
    if not isinstance(matrix, Jet):
        return _log_det_with_gradient(matrix)
    inverse, logarithm = inverse_and_log_det(matrix.value)
    real, imaginary = tf.math.real(inverse), tf.math.imag(inverse)
    rotation = tf.stack([tf.stack([real, imaginary]), tf.stack([-imaginary, real])])
    ratios = tf.einsum("pdbij,pqbjk->qdbik", matrix.jacobian, rotation)
    flipped = tf.linalg.matrix_transpose(ratios)
    squares = tf.stack(
        [ratios[0] * flipped[0] - ratios[1] * flipped[1], 2 * ratios[0] * flipped[1]]
    )
    laplacian = tf.einsum("pbij,pqbji->qb", matrix.laplacian, rotation)
    laplacian -= tf.reduce_sum(jets.short_sum(squares, axis=1), axis=(-2, -1))
    return Jet(logarithm, tf.linalg.trace(ratios), laplacian)


def inverse_and_log_det(parts: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Complex A⁻¹ `[B, n, n]` and the parts of ln det A, `[2, B]`, both with gradients."""
    inverse, log_abs, sign = invert(join_parts(parts))

    @tf.custom_gradient
    def logarithm(parts: tf.Tensor) -> Any:
        def gradient(cotangent: tf.Tensor) -> tf.Tensor:
            adjoint = tf.linalg.adjoint(_tied(inverse, join_parts(parts)))
            return split_parts(join_parts(cotangent)[:, None, None] * adjoint)

        return tf.stack([log_abs, tf.math.angle(sign)]), gradient

    return _tied(inverse, join_parts(parts)), logarithm(parts)


def _log_det_with_gradient(parts: tf.Tensor) -> tf.Tensor:
    return inverse_and_log_det(parts)[1]


def _tied(inverse: tf.Tensor, matrix: tf.Tensor) -> tf.Tensor:
    """`inverse`, with the derivatives of A⁻¹ to every order: d(A⁻¹) = -A⁻¹ dA A⁻¹."""

    @tf.custom_gradient
    def known(matrix: tf.Tensor) -> Any:
        def gradient(cotangent: tf.Tensor) -> tf.Tensor:
            adjoint = tf.linalg.adjoint(_tied(inverse, matrix))
            return -adjoint @ cotangent @ adjoint

        return tf.identity(inverse), gradient

    return known(matrix)


def join_parts(parts: tf.Tensor) -> tf.Tensor:
    return tf.complex(*tf.unstack(parts))


def split_parts(x: tf.Tensor) -> tf.Tensor:
    return tf.stack([tf.math.real(x), tf.math.imag(x)])
