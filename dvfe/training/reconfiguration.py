"""Stochastic reconfiguration with SPRING momentum (arXiv:2401.10190).

With Fisher matrix F = OᵀO, gradient g = Oᵀε, damping η and the last direction Δ',

    Δ = (F + η)⁻¹(g + ημΔ') = μΔ' + Oᵀ(OOᵀ + η)⁻¹(ε - μOΔ').

The two forms are equal, and the one with the smaller matrix is solved. For μ = 0 this is
Eq. S5 of Xie et al.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.config.optimizer import UpdateRule
from dvfe.devices.collectives import all_rows, all_sum, own_shard, replica_count, rows_to_columns
from dvfe.training.scores import LeastSquares

_MAX_RETRIES = 8
_BLOCK_ROWS = 128
_MAX_BLOCKS = 8


class Direction(NamedTuple):
    """Δ `[P]`, Δᵀ(F + η)Δ, and how often η had to grow tenfold for the solve to succeed."""

    vector: tf.Tensor
    squared_norm: tf.Tensor
    retries: tf.Tensor


def natural_gradient(system: LeastSquares, damping: tf.Tensor, previous: tf.Tensor) -> Direction:
    """The direction of the whole batch, on every replica. `previous` is μΔ'."""
    scores, shift = system.scores, damping * system.weight
    residual = system.signal - tf.linalg.matvec(scores, previous)
    if scores.shape[0] * replica_count() <= scores.shape[1]:
        matrix = all_sum(gram(rows_to_columns(scores)))
        solution, retries = damped_solve(matrix, shift, all_rows(residual))
        change = all_sum(tf.linalg.matvec(scores, own_shard(solution), transpose_a=True))
    else:
        gradient = all_sum(tf.linalg.matvec(scores, residual, transpose_a=True))
        change, retries = damped_solve(all_sum(gram(tf.transpose(scores))), shift, gradient)
    vector = previous + change
    fisher_norm = all_sum(tf.reduce_sum(tf.linalg.matvec(scores, vector) ** 2)) / system.weight
    return Direction(vector, fisher_norm + damping * tf.reduce_sum(vector**2), retries)


def step_length(rule: UpdateRule, squared_norm: float) -> float:
    """The rate, lowered where needed so that the step's squared norm is within the limit."""
    return min(rule.rate, math.sqrt(rule.max_norm / squared_norm)) if squared_norm else 0.0


def gram(rows: tf.Tensor) -> tf.Tensor:
    """The blocks of rows·rowsᵀ on and below the diagonal, which are all that Cholesky reads."""
    count = min(_MAX_BLOCKS, math.ceil(rows.shape[0] / _BLOCK_ROWS))
    size = math.ceil(rows.shape[0] / count)
    edges = [*range(0, rows.shape[0], size), rows.shape[0]]
    blocks = [rows[start:stop] for start, stop in itertools.pairwise(edges)]
    bands = []
    for index, block in enumerate(blocks):
        band = tf.concat([_product(block, other) for other in blocks[: index + 1]], axis=1)
        bands.append(tf.pad(band, ((0, 0), (0, rows.shape[0] - band.shape[1]))))
    return tf.concat(bands, axis=0)


@tf.function(jit_compile=True, autograph=False)
def _product(first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
    return tf.matmul(first, second, transpose_b=True)


def damped_solve(
    matrix: tf.Tensor, shift: tf.Tensor, vector: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Solves (matrix + shift)x = vector by Cholesky, with ten times the shift after a failure.

    Returns:
        x, which is not finite if every try failed, and the number of retries.
    """

    def attempt(_: tf.Tensor, tries: tf.Tensor) -> Any:
        diagonal = tf.linalg.diag_part(matrix) + shift * 10 ** tf.cast(tries, tf.float64)
        factor = tf.linalg.cholesky(tf.linalg.set_diag(matrix, diagonal))
        return tf.linalg.cholesky_solve(factor, vector[:, None])[:, 0], tries + 1

    def failed(solution: tf.Tensor, tries: tf.Tensor) -> tf.Tensor:
        return ~tf.reduce_all(tf.math.is_finite(solution)) & (tries <= _MAX_RETRIES)

    solution, tries = tf.while_loop(failed, attempt, (vector * np.nan, 0))
    return solution, tries - 1
