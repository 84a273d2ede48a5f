"""The devices that share a batch, and the collectives between them.

Walkers and weights are small, so every host holds all of them as NumPy arrays and takes the
same decisions. Each replica computes on its own shard of the walkers. Only scores are large,
and they never leave the replicas.
"""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import tensorflow as tf

ShardFunction: TypeAlias = Callable[[Sequence[Any], Sequence[Any]], Any]

# Clear of the keys that tf.distribute counts up from small numbers.
_FIRST_KEY = 1_000_000
_exchange_keys = itertools.count(_FIRST_KEY)


class Replicas:
    """Runs functions of `(shared, rows)` under a distribution strategy.

    Args:
        is_chief: whether this process is the one that writes.
        guard: a context entered around all work that waits for other replicas.
    """

    def __init__(
        self,
        strategy: tf.distribute.Strategy,
        is_chief: bool = True,
        guard: Callable[[], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext,
    ) -> None:
        self._strategy, self.is_chief, self._guard = strategy, is_chief, guard
        self.count: int = strategy.num_replicas_in_sync
        self.local_count = len(strategy.extended.worker_devices)
        device = tf.DeviceSpec.from_string(strategy.extended.worker_devices[0])
        self.device_type: str = device.device_type or "CPU"
        self._sum = self.compile(lambda shared, _: all_sum(shared[0]))

    def compile(self, function: ShardFunction) -> ShardFunction:
        """Gives each replica `shared` and its shard of `rows`, and returns NumPy arrays.

        `function` must return the same on every replica. The length of `rows` must be a
        multiple of `count`.
        """

        def on_replica(shared: Sequence[tf.Tensor], rows: Sequence[tf.Tensor]) -> Any:
            return function([tf.identity(x) for x in shared], [own_shard(x) for x in rows])

        @tf.function(autograph=False)
        def everywhere(shared: Sequence[tf.Tensor], rows: Sequence[tf.Tensor]) -> Any:
            results = self._strategy.run(on_replica, (shared, rows))
            return self._strategy.experimental_local_results(results)

        def call(shared: Sequence[Any], rows: Sequence[Any]) -> Any:
            tensors = [[tf.constant(np.asarray(x)) for x in group] for group in (shared, rows)]
            with self._guard():
                return tf.nest.map_structure(lambda x: x.numpy(), everywhere(*tensors)[0])

        return call

    def map(self, function: ShardFunction) -> ShardFunction:
        """Like `compile`, for a function that returns rows: they are joined in order."""
        return self.compile(lambda *args: tf.nest.map_structure(all_rows, function(*args)))

    def any(self, flag: bool) -> bool:
        """Whether `flag` is true in any process."""
        return bool(self._over_processes(np.array([flag], float))[0])

    def from_chief(self, message: bytes) -> bytes:
        """The chief's `message`, in every process."""
        if self.count == self.local_count:
            return message
        size = int(self._over_processes(np.array([len(message) * self.is_chief], float))[0])
        padded = (message if self.is_chief else b"").ljust(size + 4 - size % 4, b"\0")
        words = self._over_processes(np.frombuffer(padded, "<u4").astype(float))
        return words.astype("<u4").tobytes()[:size]

    def _over_processes(self, values: np.ndarray) -> np.ndarray:
        if self.count == self.local_count:
            return values
        return self._sum([values], []) / self.local_count


def replica_count() -> int:
    return tf.distribute.get_replica_context().num_replicas_in_sync


def own_shard(rows: tf.Tensor) -> tf.Tensor:
    """This replica's equal part of the first axis."""
    context = tf.distribute.get_replica_context()
    shards = tf.reshape(rows, (context.num_replicas_in_sync, -1, *rows.shape[1:]))
    return tf.gather(shards, context.replica_id_in_sync_group)


def all_sum(x: tf.Tensor) -> tf.Tensor:
    if replica_count() == 1:
        return x
    return tf.ensure_shape(tf.distribute.get_replica_context().all_reduce("SUM", x), x.shape)


def all_rows(x: tf.Tensor) -> tf.Tensor:
    """Every replica's rows, in the order of the replicas."""
    if replica_count() == 1:
        return x
    rows = tf.distribute.get_replica_context().all_gather(x, axis=0)
    return tf.ensure_shape(rows, (replica_count() * x.shape[0], *x.shape[1:]))


def rows_to_columns(shard: tf.Tensor) -> tf.Tensor:
    """Turns a matrix sharded by rows into one sharded by columns, with an all-to-all.

    `[r, P]` on each of R replicas becomes `[R·r, ⌈P/R⌉]`, padded with columns of zeros. Each
    replica sends and receives no more than the size of its own shard.
    """
    context, count = tf.distribute.get_replica_context(), replica_count()
    if count == 1:
        return shard
    padded = tf.pad(shard, ((0, 0), (0, -shard.shape[1] % count)))
    blocks = tf.stack(tf.split(padded, count, axis=1))
    # A collective ranks devices in its own way, so each block carries its sender's number.
    sender = tf.cast(context.replica_id_in_sync_group, shard.dtype)
    tagged = tf.concat([blocks, tf.fill((count, 1, blocks.shape[2]), sender)], axis=1)
    # Without a token of its own, a tf.function would run the replicas' ops in turn and deadlock.
    with tf.init_scope():
        token = tf.raw_ops.VarHandleOp(dtype=tf.float32, shape=[])
    received = tf.raw_ops.CollectiveAllToAllV2(
        input=tagged,
        group_size=count,
        group_key=_FIRST_KEY + count,
        instance_key=context.merge_call(lambda _: next(_exchange_keys)),
        ordering_token=[token],
    )
    received = tf.ensure_shape(received, tagged.shape)
    ordered = tf.gather(received[:, :-1], tf.argsort(received[:, -1, 0]))
    return tf.reshape(ordered, (-1, blocks.shape[2]))
