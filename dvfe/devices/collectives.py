"""Sums and exchanges between replicas. Call these inside a function that `Replicas` runs.

None may stand inside `tf.cond` or `tf.while_loop`; `repeated` is the loop that can hold them.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import tensorflow as tf

from dvfe.devices.trees import filled, leaves

SOLVE = "solve"  # the scope in a graph of the sums that linear systems take, whose size is fixed
GATHERED = "gathered"  # the name there of what a cluster's gather has received


def replica_count() -> int:
    return tf.distribute.get_replica_context().num_replicas_in_sync


def replica_index() -> tf.Tensor:
    if replica_count() == 1:
        return tf.constant(0)
    return tf.convert_to_tensor(tf.distribute.get_replica_context().replica_id_in_sync_group)


def own_shard(rows: tf.Tensor) -> tf.Tensor:
    """This replica's equal part of the first axis."""
    if replica_count() == 1:
        return tf.convert_to_tensor(rows)
    return tf.gather(tf.reshape(rows, (replica_count(), -1, *rows.shape[1:])), replica_index())


def all_sum(nest: Any) -> Any:
    """The sums over all replicas of a nest of float64 tensors, which travel as one message."""
    if replica_count() == 1:
        return nest
    parts = leaves(nest)
    message = tf.concat([tf.reshape(x, [-1]) for x in parts], axis=0)
    # `all_reduce` would search the whole graph for variables, on each replica and at each call.
    total = tf.distribute.get_replica_context().merge_call(
        lambda strategy, each: strategy.extended.reduce_to("SUM", each, each), (message,)
    )
    pieces = zip(tf.split(total, [math.prod(x.shape) for x in parts]), parts, strict=True)
    return filled(nest, (tf.reshape(piece, x.shape) for piece, x in pieces))


def all_rows(nest: Any) -> Any:
    """Every replica's rows of a nest of real tensors, in the order of the replicas."""
    if replica_count() == 1:
        return nest
    parts = leaves(nest)
    # Collectives carry only floats and wide integers.
    message = tf.concat([tf.cast(tf.reshape(x, [-1]), tf.float64) for x in parts], axis=0)
    table = _from_each(message)
    pieces = zip(tf.split(table, [math.prod(x.shape) for x in parts], axis=1), parts, strict=True)
    return filled(nest, (tf.cast(tf.reshape(y, (-1, *x.shape[1:])), x.dtype) for y, x in pieces))


def rows_to_columns(shard: tf.Tensor) -> tf.Tensor:
    """Turns a matrix sharded by rows into one sharded by columns.

    `[r, P]` on each of R replicas becomes `[R·r, ⌈P/R⌉]`, padded with columns of zeros. Within one
    process the blocks go straight to their device. In a cluster they are gathered one after
    another, so that no replica holds more than a few shards' worth. TensorFlow's all-to-all would
    send less, but from 12 replicas on it mixes up its messages.
    """
    context, count = tf.distribute.get_replica_context(), replica_count()
    if count == 1:
        return shard
    blocks = tf.split(tf.pad(shard, ((0, 0), (0, -shard.shape[1] % count))), count, axis=1)
    if _in_one_process():
        return context.merge_call(_dealt_out, (blocks,))
    kept = all_rows(blocks[0])
    for index, block in enumerate(blocks[1:], start=1):
        with tf.control_dependencies([kept]):
            block = tf.identity(block)
        kept = tf.where(replica_index() == index, all_rows(block), kept)
    return kept


def repeated(body: Callable[[Any], tuple[Any, tf.Tensor]], state: Any, go: tf.Tensor) -> Any:
    """`while go: state, go = body(state)`, on all replicas in step. `go` is the same on each."""

    def turn(body: Callable[[Any], Any], state: Any, _: tf.Tensor) -> Any:
        return tf.nest.map_structure(tf.identity, body(state))

    def together(strategy: tf.distribute.Strategy, bodies: Any, start: Any) -> Any:
        return tf.while_loop(
            lambda _, go: strategy.experimental_local_results(go)[0],
            lambda *each: strategy.run(turn, (bodies, *each)),
            start,
        )[0]

    start = tf.nest.map_structure(tf.identity, (state, go))
    if replica_count() == 1:
        return tf.while_loop(lambda _, go: go, lambda *own: turn(body, *own), start)[0]
    return tf.distribute.get_replica_context().merge_call(together, (body, start))


def _in_one_process() -> bool:
    return len(tf.distribute.get_strategy().extended.worker_devices) == replica_count()


def _from_each(message: tf.Tensor) -> tf.Tensor:
    """Every replica's `message` `[M]`, as `[R, M]`.

    A cluster's gather may rank task 10 before task 2, so each message carries its sender's number.
    """
    context = tf.distribute.get_replica_context()
    if _in_one_process():
        return context.merge_call(
            lambda strategy, each: tf.stack(strategy.experimental_local_results(each)), (message,)
        )
    signed = tf.concat([tf.cast(replica_index(), tf.float64)[None], message], axis=0)
    table = context.all_gather(signed[None], axis=0)
    table = tf.ensure_shape(table, (replica_count(), *signed.shape), name=GATHERED)
    return tf.gather(table[:, 1:], tf.argsort(table[:, 0]))


def _dealt_out(strategy: tf.distribute.Strategy, blocks: Sequence[Any]) -> Any:
    def joined(context: Any) -> tf.Tensor:
        index = context.replica_id_in_sync_group
        with tf.device(strategy.extended.worker_devices[index]):
            return tf.concat(strategy.experimental_local_results(blocks[index]), axis=0)

    return strategy.experimental_distribute_values_from_function(joined)
