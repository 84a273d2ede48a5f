"""Runs a compiled kernel over a batch of any size, in chunks of one fixed size.

The kernel compiles once, its memory does not grow with the batch, and on a CPU each core works
on its own chunk, which is sized to stay in cache.
"""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import tensorflow as tf

# The bytes of a chunk's largest array, and its rows. A small cell fills a GPU only at 4,096.
_CPU_CHUNK, _GPU_CHUNK = (2**19, 16), (2**27, 4096)
_UNKNOWN_BATCH_CHUNK, _MOST_PADDED_ROWS = 8, 256
_forced: list[bool] = []


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def for_gpu() -> bool:
    """Whether kernels are shaped for a GPU: large chunks, and nothing that XLA cannot batch."""
    return _forced[-1] if _forced else bool(tf.config.get_visible_devices("GPU"))


@contextlib.contextmanager
def shaped_for(gpu: bool) -> Iterator[None]:
    """Decides `for_gpu` of all that is built and traced inside, whatever this machine has."""
    _forced.append(gpu)
    try:
        yield
    finally:
        _forced.pop()


def chunk_size(bytes_per_row: int) -> int:
    """The power of two of rows whose largest intermediate array fits the device's budget."""
    budget, most = _GPU_CHUNK if for_gpu() else _CPU_CHUNK
    return min(most, 2 ** max(0, (budget // bytes_per_row).bit_length() - 1))


def xla(function: Callable[..., Any]) -> Any:
    return tf.function(function, jit_compile=True, autograph=False)


class Chunked:
    """`function(*shared, *rows)`, compiled with XLA and mapped over the first axis of `rows`.

    A function that has work which XLA does badly compiles its own parts, and is `compiled=False`.

    Attributes:
        chunk: the most rows that it gets at once. A shorter batch is its own chunk.
    """

    def __init__(self, function: Callable[..., Any], chunk: int, compiled: bool = True) -> None:
        self.function, self.chunk, self.compiled = function, chunk, compiled
        self._traced: dict[str, Any] = {}

    def __call__(self, shared: Sequence[tf.Tensor], rows: Sequence[tf.Tensor]) -> Any:
        """Call inside a `tf.function`, which is what lets chunks run side by side.

        Any of the `rows` may be m times shorter than the first. Each of its rows then serves m in
        a row, as a proton walker's orbitals serve its electron walkers, and is not copied whole.
        """
        length = rows[0].shape[0]
        chunk = min(self.chunk, length or _MOST_PADDED_ROWS)
        uses = [length // x.shape[0] if length and x.shape[0] else 1 for x in rows]
        specs = [tf.TensorSpec(x.shape, x.dtype) for x in shared]
        specs += [tf.TensorSpec((chunk, *x.shape[1:]), x.dtype) for x in rows]
        kernel, results = self._kernel(specs)

        def of_chunk(chosen: tf.Tensor) -> Any:
            owners = {m: chosen // m if m > 1 else chosen for m in dict.fromkeys(uses)}
            pairs = zip(rows, uses, strict=True)
            return kernel(*shared, *(tf.gather(x, owners[m]) for x, m in pairs))

        if length == chunk:
            return of_chunk(tf.range(chunk))
        count = length or tf.shape(rows[0])[0]
        # The last chunk is filled up with copies of the last row.
        padded = (count + chunk - 1) // chunk * chunk
        indices = tf.reshape(tf.minimum(tf.range(padded), count - 1), (-1, chunk))
        outputs = tf.map_fn(
            of_chunk, indices, fn_output_signature=results, parallel_iterations=core_count()
        )

        def joined(x: tf.Tensor) -> tf.Tensor:
            flat = tf.reshape(x, (padded, *x.shape[2:]))
            if length and length == padded:
                return flat
            return tf.ensure_shape(flat[:count], (length, *x.shape[2:]))

        return tf.nest.map_structure(joined, outputs)

    def _kernel(self, specs: Sequence[tf.TensorSpec]) -> tuple[Callable[..., Any], Any]:
        """The function for one chunk, and the specs of its results.

        A strategy would trace again on each replica, for the sake of variables. These have none.
        """
        if (shapes := repr(specs)) not in self._traced:
            function = tf.function(self.function, jit_compile=self.compiled, autograph=False)
            self._traced[shapes] = function, function.get_concrete_function(*specs)
        _, kernel = self._traced[shapes]
        results = kernel.structured_outputs
        return kernel, tf.nest.map_structure(lambda x: tf.TensorSpec(x.shape, x.dtype), results)


def on_any_batch(function: Callable[..., Any], *rows: tf.Tensor) -> Any:
    """`function(*rows)`. Layers need static shapes, so a batch of unknown size goes in chunks."""
    if all(x.shape[0] is not None for x in rows):
        return function(*rows)
    return Chunked(function, _UNKNOWN_BATCH_CHUNK, compiled=False)([], rows)
