"""The devices that share a batch, and the programs that run on them.

A program is a pure function of tensors. Each replica runs it on its own shard of the walkers and
its own copy of all else. The results stay on the replicas until the host fetches them.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import tensorflow as tf

from dvfe.devices.collectives import all_rows, all_sum, own_shard, rows_to_columns
from dvfe.devices.graphs import FrozenGraph, without_grappler
from dvfe.devices.kernel_cache import keep_new_kernels
from dvfe.devices.kernels import compiling_ahead
from dvfe.devices.trees import Rows, filled, leaves, mapped, marked_leaves
from dvfe.errors import DvfeError
from dvfe.networks.layers.chunks import for_gpu, xla

Nest = TypeVar("Nest")


class Placed:
    """An array that stays on the replicas: its `parts` on those of this process.

    They are shards if it `is_rows`, and else copies.
    """

    def __init__(self, parts: Sequence[tf.Tensor], is_rows: bool) -> None:
        self.parts, self.is_rows = parts, is_rows


class Replicas:
    """Runs programs under a distribution strategy.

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
        self.strategy, self.is_chief, self.guard = strategy, is_chief, guard
        self.devices: Sequence[str] = strategy.extended.worker_devices
        self.count: int = strategy.num_replicas_in_sync
        self.local_count = len(self.devices)
        self.device_type: str = tf.DeviceSpec.from_string(self.devices[0]).device_type or "CPU"
        contexts: list[Any] = []
        strategy.experimental_distribute_values_from_function(contexts.append)
        self._indices = [x.replica_id_in_sync_group for x in contexts]
        self._programs: dict[str, Program] = {}
        self._sum, self._gather = self.program(all_sum), self.program(all_rows)
        if self.count > 1:
            self._check_collectives()

    def program(self, function: Callable[..., Any], key: str = "") -> "Program":
        """Functions with the same `key` must be the same, and are traced once."""
        program = Program(self, function)
        return self._programs.setdefault(key, program) if key else program

    def placed(self, nest: Any) -> Any:
        """With its arrays and numbers on the replicas, where they may be already.

        What `trees.py` marks as rows is shared out, so its length is a multiple of `count`.
        """

        def place(leaf: Any, is_rows: bool) -> Placed:
            if isinstance(leaf, Placed):
                return leaf
            array = np.asarray(leaf)
            shards, parts = np.split(array, self.count) if is_rows else [array] * self.count, []
            for index, device in zip(self._indices, self.devices, strict=True):
                with tf.device(device):
                    parts.append(tf.constant(shards[index]))
            return Placed(parts, is_rows)

        return mapped(place, nest)

    def fetched(self, nest: Nest) -> Nest:
        """With NumPy's arrays and Python's numbers. If it holds rows, every worker must ask."""
        rows = [x for x in leaves(nest) if isinstance(x, Placed) and x.is_rows]
        gathered = self._gather(rows) if rows and self.count > self.local_count else rows
        whole = dict(zip(rows, gathered, strict=True))

        def fetch(leaf: Any, _: bool) -> Any:
            if not isinstance(leaf, Placed):
                return leaf
            if (leaf := whole.get(leaf, leaf)).is_rows:
                return np.concatenate([x.numpy() for x in leaf.parts])
            array = leaf.parts[0].numpy()
            return array if array.ndim else array.item()

        with self.guard():
            return mapped(fetch, nest)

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

    def _check_collectives(self) -> None:
        """Runs each on known numbers. Every replica judges what it has received itself."""
        table = np.arange(1.0, 2 * self.count**2 + 1).reshape(2 * self.count, self.count)

        def count_right(whole: tf.Tensor, shard: tf.Tensor) -> tf.Tensor:
            pairs = (
                (all_sum(tf.reduce_sum(shard, axis=0)), tf.reduce_sum(whole, axis=0)),
                (all_rows(shard), whole),
                (rows_to_columns(shard), tf.transpose(own_shard(tf.transpose(whole)))),
            )
            return all_sum(tf.cast([tf.reduce_all(a == b) for a, b in pairs], tf.float64))

        right = self.program(count_right).fetched(table, Rows(table))
        names = ("sum", "gather", "exchange")
        if wrong := [name for name, x in zip(names, right, strict=True) if x != self.count]:
            raise DvfeError(
                f"TensorFlow's collectives ({', '.join(wrong)}) give wrong numbers on {self.count} "
                "replicas, so nothing was run: use fewer devices or workers, or the TensorFlow of "
                "requirements.txt."
            )

    def _over_processes(self, values: np.ndarray) -> np.ndarray:
        if self.count == self.local_count:
            return values
        return self._sum.fetched(values) / self.local_count


class Program:
    """One call of `function` on every replica. Its arguments and results are nests of arrays.

    A result that is not marked as rows must be the same on every replica, if it is to be fetched.
    A lone GPU gets the whole function from XLA, as one executable.
    """

    def __init__(self, replicas: Replicas, function: Callable[..., Any]) -> None:
        self._replicas, self.function = replicas, function
        self._traced: dict[str, tuple[Any, Any]] = {}
        self._has_run = False

    def __call__(self, *arguments: Any) -> Any:
        """The results, each `Placed`."""
        replicas, arguments = self._replicas, self._replicas.placed(arguments)
        concrete, form = self.traced(*arguments)
        with replicas.guard(), without_grappler():
            each = concrete([list(x.parts) for x in leaves(arguments)])
        if not self._has_run:
            self._has_run = True
            keep_new_kernels()
        return filled(form, map(Placed, zip(*each, strict=True), leaves(form)))

    def fetched(self, *arguments: Any) -> Any:
        return self._replicas.fetched(self(*arguments))

    def traced(self, *arguments: Any) -> tuple[Any, Any]:
        """The graph for such arguments, and the nest of which results are rows.

        Its kernels compile from now on, so an early call of this shortens the first true one.
        """
        arguments = self._replicas.placed(arguments)
        shapes = repr(mapped(lambda x, _: (x.parts[0].shape, x.parts[0].dtype), arguments))
        if (name := f"{shapes} {for_gpu()}") not in self._traced:
            self._traced[name], self._has_run = self._trace(arguments), False
        return self._traced[name]

    def _trace(self, arguments: Any) -> tuple[Any, Any]:
        strategy, forms = self._replicas.strategy, []
        is_whole, outline = for_gpu() and self._replicas.count == 1, mapped(lambda *_: 0, arguments)

        def flat(*tensors: tf.Tensor) -> list[tf.Tensor]:
            results = self.function(*filled(outline, tensors))
            forms.append(mapped(lambda _, is_rows: is_rows, results))
            return [tf.identity(x) for x, _ in marked_leaves(results)]

        def everywhere(parts: list[list[tf.Tensor]]) -> Any:
            own = ([x[index] for x in parts] for index in range(self._replicas.local_count))
            tensors = strategy.experimental_distribute_values_from_function(lambda _: next(own))
            return strategy.experimental_local_results(strategy.run(on_replica, (tensors,)))

        def on_replica(tensors: Sequence[tf.Tensor]) -> list[tf.Tensor]:
            return function(*map(tf.identity, tensors))

        specs = [[tf.TensorSpec(x.shape, x.dtype) for x in y.parts] for y in leaves(arguments)]
        function: Callable[..., list[tf.Tensor]] = flat
        if is_whole:
            function = FrozenGraph.of(xla(flat), [x[0] for x in specs]).load()
        with contextlib.nullcontext() if is_whole else compiling_ahead():
            concrete = tf.function(everywhere, autograph=False).get_concrete_function(specs)
        return concrete, forms[0]
