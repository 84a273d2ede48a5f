"""Diagonalises a batch of Hermitian matrices.

On a GPU TensorFlow's `eigh` takes one matrix at a time, and Jacobi's method would pass over the
whole batch about 8K times. So there the spectrum is halved by matrix products, again and again,
and Jacobi's method gets only the small blocks that are left.
"""

import math
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.networks.layers.chunks import for_gpu, xla

_LARGEST_BLOCK, _MOST_SWEEPS = 32, 30
_ROUNDING = 1e-14  # of a matrix's largest element
_IMPURITY, _MOST_PRODUCTS = 1e-10, 300  # the first is tr(X - X²) of a projector that is done


def eigh(matrices: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The rising levels `[B, K]`, which are real, and the states in the columns of `[B, K, K]`."""
    if for_gpu():
        return _by_halving(matrices)
    levels, states = tf.linalg.eigh(matrices)
    return tf.math.real(levels), states


@xla
def _by_halving(matrices: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The matrices are padded, with levels above their own, to a size that halves evenly."""
    count, size, _ = matrices.shape
    halvings = max(0, math.ceil(math.log2(size / _LARGEST_BLOCK)))
    whole = size + -size % 2 ** (halvings + 1)
    low, high = _bounds(matrices)
    padding = (high + (high - low) * np.arange(whole) / whole) * (np.arange(whole) >= size)
    blocks = tf.pad(matrices, [(0, 0), (0, whole - size), (0, whole - size)])
    # In a generic basis, rounding parts levels that are equal. Each block has its own columns.
    basis = tf.constant(np.linalg.qr(_generic(whole, whole))[0][None, None], blocks.dtype)
    blocks = (blocks + _diagonal_like(blocks, padding))[:, None]
    blocks = tf.matmul(basis, blocks @ basis, adjoint_a=True)
    for _ in range(halvings):
        halves, width = _halves(blocks), blocks.shape[-1] // 2
        blocks = tf.matmul(halves, blocks[:, :, None] @ halves, adjoint_a=True)
        blocks = tf.reshape(blocks, (count, -1, width, width))
        basis = tf.reshape(basis[:, :, None] @ halves, (count, -1, whole, width))
    levels, states = _by_rotations(blocks)
    states = tf.reshape(tf.transpose(basis @ states, (0, 2, 1, 3)), (count, whole, whole))
    return tf.reshape(levels, (count, whole))[:, :size], states[:, :size, :size]


def _halves(blocks: tf.Tensor) -> tf.Tensor:
    """Orthonormal bases of the lower and the upper half of the states: `[..., 2, m, m/2]`."""
    size, lower = blocks.shape[-1], _lower_projector(blocks)
    projectors = tf.stack([lower, tf.eye(size, dtype=lower.dtype) - lower], axis=-3)
    basis = tf.constant(_generic(size, size // 2), lower.dtype)
    for _ in range(2):  # the second pass takes out what the first has magnified
        basis = projectors @ basis
        factor = tf.linalg.cholesky(tf.matmul(basis, basis, adjoint_a=True))
        basis = tf.linalg.adjoint(tf.linalg.triangular_solve(factor, tf.linalg.adjoint(basis)))
    return basis


def _lower_projector(blocks: tf.Tensor) -> tf.Tensor:
    """By Niklasson's purification (Phys. Rev. B 66, 155115), which needs no Fermi level.

    X has the reversed spectrum, in (0, 1). X² lowers its trace and 2X - X² raises it. Both keep the
    order of the levels, and drive them to 0 or 1.
    """
    half, (low, high) = blocks.shape[-1] / 2, _bounds(blocks)

    def trace(x: tf.Tensor) -> tf.Tensor:
        return tf.math.real(tf.linalg.trace(x))[..., None, None]

    def purify(x: tf.Tensor, _: tf.Tensor) -> Any:
        square = x @ x
        square = (square + tf.linalg.adjoint(square)) / 2
        excess = trace(x) - half
        is_open = (trace(x) - trace(square) > _IMPURITY) | (tf.abs(excess) > 0.5)
        purer = tf.where(excess > 0, square, 2 * x - square)
        return tf.where(is_open, purer, x), tf.reduce_any(is_open)

    top = _diagonal_like(blocks, high * np.ones(blocks.shape[-1]))
    start = (top - blocks) * tf.cast(1 / (high - low), blocks.dtype)[..., None]
    return tf.while_loop(
        lambda _, go: go, purify, (start, True), maximum_iterations=_MOST_PRODUCTS
    )[0]


def _by_rotations(blocks: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Jacobi's method, for an even size. XLA's own may stop at half of the digits.

    Each round turns the columns i and i + m/2 into each other for all i at once, and then pairs
    them anew, as a tournament does.
    """
    size, half = blocks.shape[-1], blocks.shape[-1] // 2
    pairing = (
        [0, half, *range(1, half - 1), *range(half + 1, size), half - 1] if half > 1 else [0, 1]
    )

    def rotate(a: tf.Tensor, states: tf.Tensor) -> Any:
        first, second = tf.split(tf.math.real(tf.linalg.diag_part(a)), 2, axis=-1)
        coupling, gap = tf.linalg.diag_part(a[..., :half, half:]), second - first
        root = tf.sqrt(gap * gap + 4 * tf.square(tf.abs(coupling)))
        slope = tf.math.divide_no_nan(np.float64(2), gap + tf.where(gap < 0, -root, root))
        cos = tf.math.rsqrt(1 + tf.square(slope * tf.abs(coupling)))
        cos, sin = (tf.cast(x, a.dtype)[..., None, :] for x in (cos, slope * cos))
        sin *= coupling[..., None, :]

        def turned(x: tf.Tensor) -> tf.Tensor:
            left, right = tf.split(x, 2, axis=-1)
            both = cos * left - tf.math.conj(sin) * right, sin * left + cos * right
            return tf.gather(tf.concat(both, axis=-1), pairing, axis=-1)

        return turned(tf.linalg.adjoint(turned(a))), turned(states)

    def is_open(a: tf.Tensor, _: tf.Tensor) -> tf.Tensor:
        largest = tf.reduce_max(tf.abs(a), axis=(-2, -1), keepdims=True)
        return tf.reduce_any(tf.abs(a) * (1 - np.eye(size)) > _ROUNDING * largest)

    def sweep(*both: tf.Tensor) -> Any:
        return tf.while_loop(lambda *_: True, rotate, both, maximum_iterations=size - 1)

    start = blocks, tf.eye(size, batch_shape=blocks.shape[:-2], dtype=blocks.dtype)
    diagonal, states = tf.while_loop(is_open, sweep, start, maximum_iterations=_MOST_SWEEPS)
    levels = tf.math.real(tf.linalg.diag_part(diagonal))
    order = tf.argsort(levels)
    return tf.gather(levels, order, batch_dims=2), tf.gather(states, order, axis=3, batch_dims=2)


def _bounds(matrices: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """A little beyond Gershgorin's bounds on the levels, each `[..., 1]`."""
    centres = tf.math.real(tf.linalg.diag_part(matrices))
    radii = tf.reduce_sum(tf.abs(matrices), axis=-1) - tf.abs(centres)
    low = tf.reduce_min(centres - radii, axis=-1, keepdims=True)
    high = tf.reduce_max(centres + radii, axis=-1, keepdims=True)
    margin = 0.01 * (high - low) + _ROUNDING * tf.abs(high)
    return low - margin, high + margin


def _generic(rows: int, columns: int) -> np.ndarray:
    return np.random.default_rng([rows, columns]).standard_normal((rows, columns, 2)) @ [1, 1j]


def _diagonal_like(matrices: tf.Tensor, diagonal: tf.Tensor) -> tf.Tensor:
    return tf.cast(tf.linalg.diag(diagonal), matrices.dtype)
