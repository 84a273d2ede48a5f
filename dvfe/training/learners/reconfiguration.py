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
from dvfe.devices.collectives import (
    SOLVE,
    all_rows,
    all_sum,
    own_shard,
    replica_count,
    rows_to_columns,
)
from dvfe.devices.moments import masked
from dvfe.physics import units
from dvfe.sampling.portable import Parameters
from dvfe.training.learners.protocol import Outcome, State, either

_MAX_RETRIES = 8
_BLOCK_ROWS = 128
_MAX_BLOCKS = 8


class LeastSquares(NamedTuple):
    """This replica's rows O and ε: the Fisher matrix is Σ OᵀO/weight over all replicas."""

    scores: tf.Tensor  # [r, P]
    signal: tf.Tensor  # [r]
    weight: tf.Tensor


class Direction(NamedTuple):
    """Δ `[..., P]`, Δᵀ(F + η)Δ, and how often η had to grow tenfold for the solve to succeed."""

    vector: tf.Tensor
    squared_norm: tf.Tensor
    retries: tf.Tensor


def signal_unit(at: Parameters) -> tf.Tensor:
    """Rates refer to energies in Ry·rs². This is one hartree in those."""
    return units.RYDBERG_PER_HARTREE * at.rs**2


def finite_rows(rows: tf.Tensor, valid: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The rows, with zeros for those that are not valid or not finite, and which are left."""
    valid &= tf.math.is_finite(tf.reduce_sum(rows * rows, axis=1))
    return masked(rows, valid), valid


def natural_gradient(system: LeastSquares, damping: Any, previous: tf.Tensor) -> Direction:
    """The direction of the whole batch, on every replica.

    `previous` is μΔ', `[P]`. Several of them, `[M, P]`, share one factorisation.
    """
    scores, shift = system.scores, damping * system.weight
    before = tf.reshape(previous, (-1, scores.shape[1]))
    with tf.name_scope(SOLVE):
        residual = system.signal - tf.matmul(before, scores, transpose_b=True)
        if scores.shape[0] * replica_count() <= scores.shape[1]:
            matrix = all_sum(gram(rows_to_columns(scores)))
            solution, retries = damped_solve(matrix, shift, all_rows(tf.transpose(residual)))
            change = all_sum(tf.matmul(own_shard(solution), scores, transpose_a=True))
        else:
            matrix, gradient = all_sum((gram(tf.transpose(scores)), residual @ scores))
            solution, retries = damped_solve(matrix, shift, tf.transpose(gradient))
            change = tf.transpose(solution)
        vector = before + change
        fisher = all_sum(tf.reduce_sum(tf.matmul(vector, scores, transpose_b=True) ** 2, axis=1))
    squared_norm = fisher / system.weight + damping * tf.reduce_sum(vector**2, axis=1)
    shape = previous.shape
    return Direction(tf.reshape(vector, shape), tf.reshape(squared_norm, shape[:-1]), retries)


def descended(
    state: State, name: str, rule: UpdateRule, direction: Direction, counted: tf.Tensor
) -> Outcome:
    """Moves one network at the rule's rate, or less if its limit on the step's norm asks for it.

    It stays if the direction is not finite, or unless the walkers that `counted` are enough.
    """
    norm, nothing = tf.sqrt(direction.squared_norm), np.float64(np.nan)
    moves = state.is_enough(counted) & tf.math.is_finite(norm)
    rate = tf.minimum(tf.math.divide_no_nan(rule.max_norm**0.5, norm), rule.rate)
    old = state.at.vectors[name], state.directions[name]
    vector, last = either(moves, (old[0] - rate * direction.vector, direction.vector), old)
    report = {
        f"{name}_step_norm": tf.where(moves, rate * norm, nothing),
        f"{name}_rate": tf.where(moves, rate, nothing),
        f"{name}_solve_retries": tf.cast(direction.retries, tf.float64),
    }
    at, directions = state.at.with_vector(name, vector), {**state.directions, name: last}
    skipped = tf.cast(~moves, tf.float64)
    return Outcome(state._replace(at=at, directions=directions), report, counted, skipped)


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
    matrix: tf.Tensor, shift: tf.Tensor, vectors: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Solves (matrix + shift)x = `vectors` `[n, M]`, with ten times the shift if Cholesky fails.

    Returns:
        x, which is not finite if every try failed, and the number of retries.
    """

    def attempt(_: tf.Tensor, tries: tf.Tensor) -> Any:
        diagonal = tf.linalg.diag_part(matrix) + shift * 10 ** tf.cast(tries, tf.float64)
        factor = tf.linalg.cholesky(tf.linalg.set_diag(matrix, diagonal))
        return tf.linalg.cholesky_solve(factor, vectors), tries + 1

    def failed(solution: tf.Tensor, tries: tf.Tensor) -> tf.Tensor:
        return ~tf.reduce_all(tf.math.is_finite(solution)) & (tries <= _MAX_RETRIES)

    solution, tries = tf.while_loop(failed, attempt, (vectors * np.nan, 0))
    return solution, tries - 1
