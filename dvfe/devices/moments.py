"""Statistics over the walkers of all replicas. Each takes this replica's rows, `[w, ...]`.

Walkers that are not `valid` `[w]` do not count, whatever they hold, and come back as zeros.
"""

from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.devices.collectives import all_rows, all_sum, own_shard, replica_count
from dvfe.devices.trees import mapped


def masked(rows: tf.Tensor, valid: tf.Tensor) -> tf.Tensor:
    shaped = tf.reshape(valid, (-1, *[1] * (len(rows.shape) - 1)))
    return tf.where(shaped, rows, tf.constant(0, rows.dtype))


def valid_count(valid: tf.Tensor) -> tf.Tensor:
    return all_sum(tf.reduce_sum(tf.cast(valid, tf.float64)))


def is_finite(rows: tf.Tensor) -> tf.Tensor:
    """`[w]`: whether all of a walker's values are."""
    return tf.reduce_all(tf.math.is_finite(tf.reshape(rows, (rows.shape[0], -1))), axis=1)


def mean(nest: Any, valid: tf.Tensor | None = None) -> Any:
    """That over the first axis of each tensor; 0 if no walker is valid."""
    if valid is None:
        return all_sum(mapped(lambda x, _: tf.reduce_mean(x, axis=0) / replica_count(), nest))
    sums = mapped(lambda x, _: tf.reduce_sum(masked(x, valid), axis=0), nest)
    sums, count = all_sum((sums, tf.reduce_sum(tf.cast(valid, tf.float64))))
    return mapped(lambda x, _: x / tf.maximum(count, 1), sums)


def centred(rows: tf.Tensor, valid: tf.Tensor) -> tf.Tensor:
    return masked(rows - mean(rows, valid), valid)


def class_means(
    values: tf.Tensor, classes: np.ndarray, valid: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Each class's mean of `values` `[w]`, which is NaN if it has no walker, and its count."""
    members = masked(own_classes(classes), valid)
    sums = tf.linalg.matvec(members, masked(values, valid), transpose_a=True)
    sums, counts = all_sum((sums, tf.reduce_sum(members, axis=0)))
    return sums / counts, counts


def own_classes(classes: np.ndarray) -> tf.Tensor:
    """This replica's part of `classes` `[W]`, which number those of the whole batch, one-hot."""
    return tf.one_hot(own_shard(classes), classes.max() + 1, dtype=tf.float64)


def spread(values: tf.Tensor, valid: tf.Tensor) -> tf.Tensor:
    """The root mean square of `values` `[w]` about their mean."""
    return tf.sqrt(mean(centred(values, valid) ** 2, valid))


def median(values: tf.Tensor) -> tf.Tensor:
    """That of all the values that are finite."""
    return _medians(tf.reshape(all_rows(values), (1, -1)))[0]


def clipped(values: tf.Tensor, classes: np.ndarray, valid: tf.Tensor, factor: float) -> tf.Tensor:
    """Limits `values` to `factor` mean absolute deviations from their class's median."""
    own = tf.reshape(values, (values.shape[0], -1))
    known = all_rows(tf.where(valid[:, None], own, tf.constant(np.nan, own.dtype)))
    members = np.full((classes.max() + 1, np.bincount(classes).max()), len(classes))
    for label, row in enumerate(members):
        row[: np.sum(classes == label)] = np.flatnonzero(classes == label)
    table = tf.gather(tf.pad(known, [(0, 1), (0, 0)], constant_values=np.nan), members)
    centres = tf.gather(_medians(tf.reshape(table, (len(members), -1))), own_shard(classes))
    return tf.reshape(clipped_about(centres[:, None], own, valid, factor), values.shape)


def clipped_about(centres: Any, values: tf.Tensor, valid: tf.Tensor, factor: float) -> tf.Tensor:
    """Limits `values` to `factor` mean absolute deviations from the `centres`."""
    sizes = tf.reduce_mean(tf.abs(tf.reshape(values - centres, (values.shape[0], -1))), axis=1)
    reach = factor * mean(sizes, valid)
    return masked(tf.maximum(tf.minimum(values, centres + reach), centres - reach), valid)


def _medians(table: tf.Tensor) -> tf.Tensor:
    """That of the finite values in each row."""
    finite = tf.math.is_finite(table)
    ordered = tf.sort(tf.where(finite, table, tf.constant(np.inf, table.dtype)), axis=1)
    counts = tf.reduce_sum(tf.cast(finite, tf.int32), axis=1)
    lower, upper = (
        tf.gather(ordered, x // 2, batch_dims=1) for x in (tf.maximum(counts - 1, 0), counts)
    )
    return (lower + upper) / 2
