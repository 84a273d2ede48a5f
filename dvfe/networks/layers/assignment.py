"""The linear assignment problem, for a batch and in operations that XLA compiles."""

from typing import Any

import numpy as np
import tensorflow as tf


def cheapest_assignment(costs: tf.Tensor) -> tf.Tensor:
    """The column of each row, `[B, n]`, for which the sum of `costs` `[B, n, n]` is least.

    Rows join one at a time, each by the shortest path that ends in a free column. Prices on the
    columns keep every step of such a path from being negative (Jonker and Volgenant, 1987).
    """
    batch, n, _ = costs.shape
    columns, free = tf.range(n), tf.fill((batch, n), -1)

    def at(table: tf.Tensor, index: tf.Tensor) -> tf.Tensor:
        return tf.gather(table, tf.maximum(index, 0), batch_dims=1)

    def nearest(lengths: tf.Tensor, passed: tf.Tensor) -> tf.Tensor:
        return tf.argmin(tf.where(passed, tf.constant(np.inf, costs.dtype), lengths), 1, tf.int32)

    def join(row: tf.Tensor, owners: tf.Tensor, prices: tf.Tensor) -> Any:
        def search(end: tf.Tensor, lengths: tf.Tensor, before: tf.Tensor, passed: tf.Tensor) -> Any:
            is_taken, onward = at(owners, end)[:, None] >= 0, at(costs, at(owners, end)) - prices
            passed |= is_taken & (columns == end[:, None])
            through = onward + (at(lengths, end) - at(onward, end))[:, None]
            shorter = is_taken & ~passed & (through < lengths)
            lengths = tf.where(shorter, through, lengths)
            before = tf.where(shorter, end[:, None], before)
            return nearest(lengths, passed), lengths, before, passed

        def hand_on(end: tf.Tensor, owners: tf.Tensor) -> Any:
            last = tf.where(end >= 0, at(before, end), -1)
            heir = tf.where(last >= 0, at(owners, last), row)
            return last, tf.where(columns == end[:, None], heir[:, None], owners)

        lengths, passed = tf.gather(costs, row, axis=1) - prices, free >= 0
        end, lengths, before, passed = tf.while_loop(
            lambda end, *_: tf.reduce_any(at(owners, end) >= 0),
            search,
            (nearest(lengths, passed), lengths, free, passed),
            maximum_iterations=n,
        )
        prices = tf.where(passed, prices + lengths - at(lengths, end)[:, None], prices)
        _, handed = tf.while_loop(
            lambda end, _: tf.reduce_any(end >= 0), hand_on, (end, owners), maximum_iterations=n
        )
        return row + 1, handed, prices

    start = 0, free, tf.zeros((batch, n), costs.dtype)
    _, owners, _ = tf.while_loop(lambda row, *_: row < n, join, start)
    return tf.argmax(tf.cast(owners[:, None] == columns[:, None], tf.int32), 2, tf.int32)
