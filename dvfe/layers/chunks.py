"""Runs a compiled kernel over a batch of any size, in chunks of one fixed size.

The kernel compiles once, its memory does not grow with the batch, and on a CPU each core works
on its own chunk, which is sized to stay in cache.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

import tensorflow as tf

_CPU_CHUNK_BYTES = 2**19
_GPU_CHUNK_BYTES = 2**27
_UNKNOWN_BATCH_CHUNK = 8


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def chunk_size(bytes_per_row: int) -> int:
    """The power of two of rows whose largest intermediate array fits the device's budget."""
    budget, most = (_CPU_CHUNK_BYTES, 16)
    if tf.config.get_visible_devices("GPU"):
        budget, most = (_GPU_CHUNK_BYTES, 256)
    return min(most, 2 ** max(0, (budget // bytes_per_row).bit_length() - 1))


def xla(function: Callable[..., Any]) -> Callable[..., Any]:
    return tf.function(function, jit_compile=True, autograph=False)


class Chunked:
    """`kernel(*shared, *rows)`, compiled with XLA and mapped over the first axis of `rows`.

    A kernel that has work which XLA does badly compiles its own parts, and is `compiled=False`.
    """

    def __init__(self, kernel: Callable[..., Any], chunk: int, compiled: bool = True) -> None:
        self._kernel = tf.function(kernel, jit_compile=compiled, autograph=False)
        self._traced: dict[str, Any] = {}
        self.chunk = chunk

    def __call__(self, shared: Sequence[tf.Tensor], rows: Sequence[tf.Tensor]) -> Any:
        """Call inside a `tf.function`, which is what lets chunks run side by side."""
        count = tf.shape(rows[0])[0]
        # The last chunk is filled up with copies of the last row.
        padded = (count + self.chunk - 1) // self.chunk * self.chunk
        indices = tf.reshape(tf.minimum(tf.range(padded), count - 1), (-1, self.chunk))
        specs = [tf.TensorSpec((self.chunk, *x.shape[1:]), x.dtype) for x in rows]
        # A strategy would trace again on each replica, for the sake of variables. These have none.
        shapes = repr([(x.dtype, x.shape) for x in (*shared, *specs)])
        if shapes not in self._traced:
            self._traced[shapes] = self._kernel.get_concrete_function(*shared, *specs)
        kernel = self._traced[shapes]
        outputs = tf.map_fn(
            lambda chunk: kernel(*shared, *(tf.gather(x, chunk) for x in rows)),
            indices,
            fn_output_signature=tf.nest.map_structure(
                lambda x: tf.TensorSpec(x.shape, x.dtype), kernel.structured_outputs
            ),
            parallel_iterations=core_count(),
        )

        def joined(x: tf.Tensor) -> tf.Tensor:
            flat = tf.reshape(x, (padded, *x.shape[2:]))[:count]
            return tf.ensure_shape(flat, (rows[0].shape[0], *x.shape[2:]))

        return tf.nest.map_structure(joined, outputs)


def on_any_batch(function: Callable[..., Any], *rows: tf.Tensor) -> Any:
    """`function(*rows)`. Layers need static shapes, so a batch of unknown size goes in chunks."""
    if all(x.shape[0] is not None for x in rows):
        return function(*rows)
    return Chunked(function, _UNKNOWN_BATCH_CHUNK, compiled=False)([], rows)
