"""The kernels of programs: traced once, kept in the kernel cache, and compiled ahead of use."""

import concurrent.futures
import contextlib
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import tensorflow as tf

from dvfe.devices.graphs import FrozenGraph, LoadedGraph, stored_graph, without_grappler
from dvfe.networks.layers.chunks import Chunked, core_count, for_gpu

_MOST_COMPILERS = 4  # each takes memory
_FIRST_CPU = "/device:CPU:0"
_COMPILERS = concurrent.futures.ThreadPoolExecutor(min(core_count(), _MOST_COMPILERS))
_keyed: dict[str, LoadedGraph] = {}
_announced: set[tuple[str, str]] = set()  # each graph's name and device
_waiting: queue.PriorityQueue = queue.PriorityQueue()  # to be compiled, the largest graph first
_looks_ahead = threading.Event()


class Kernel(Chunked):
    """A `Chunked` function whose results come as a flat list, and have no gradient.

    Kernels with the same `key` must be the same function. It is then traced once, in this launch
    or an earlier one. Its loops must end if all its arguments are zero.
    """

    def __init__(self, chunked: Chunked, key: str = "") -> None:
        super().__init__(chunked.function, chunked.chunk, chunked.compiled)
        self._device = ""  # that of the call that is being traced
        self._key, self._graphs = key, _keyed if key else dict[str, LoadedGraph]()

    def __call__(self, shared: Sequence[Any], rows: Sequence[tf.Tensor]) -> list[tf.Tensor]:
        """XLA loads a kernel anew for each device, and each copy takes many of Linux's memory maps.

        Logical CPUs share their cores and their memory, so they all use the first one's copy.
        """
        tensors, count = [*map(_as_tensor, shared), *rows], len(shared)
        specs = [tf.TensorSpec(x.shape, x.dtype) for x in tensors]
        with contextlib.nullcontext() if for_gpu() else tf.device(_FIRST_CPU):
            self._device = tf.zeros(()).device
            # The loop over the chunks is traced once too, for all programs and logical CPUs.
            if (name := repr((self._key, specs, self._device, for_gpu()))) not in self._graphs:
                whole = FrozenGraph.of(
                    lambda *x: Chunked.__call__(self, x[:count], x[count:]), specs
                )
                self._graphs[name] = whole.load()
            return self._graphs[name](*tensors)

    def _kernel(self, specs: Sequence[tf.TensorSpec]) -> tuple[Callable[..., Any], Any]:
        def trace() -> FrozenGraph:
            function = tf.function(self.function, jit_compile=self.compiled, autograph=False)
            return FrozenGraph.of(function, specs)

        if (name := repr((self._key, specs, for_gpu()))) not in self._graphs:
            self._graphs[name] = (stored_graph(name, trace) if self._key else trace()).load()
        graph, device = self._graphs[name], self._device
        if _looks_ahead.is_set() and (graph.name, device) not in _announced:
            _announced.add((graph.name, device))
            _waiting.put((-graph.size, graph.name, device, graph, specs))
            _COMPILERS.submit(_compile_next)
        return graph, graph.outputs


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """Other threads compile each kernel that is traced inside, since XLA takes one core for it."""
    _looks_ahead.set()
    try:
        yield
    finally:
        _looks_ahead.clear()


def stop_compiling_ahead() -> None:
    """Drops the work that has not begun, which would delay the end of the process."""
    with contextlib.suppress(queue.Empty):
        while True:
            _waiting.get_nowait()


def _compile_next() -> None:
    """By a run on zeros. Nobody sees it fail, since a kernel then fails again when it is needed."""
    *_, device, graph, specs = _waiting.get_nowait()

    @tf.function(autograph=False)
    def run() -> list[tf.Tensor]:
        return graph(*(tf.zeros(x.shape, x.dtype) for x in specs))

    with without_grappler(), tf.device(device):
        run()


def _as_tensor(x: Any) -> tf.Tensor:
    """Python's numbers take the types that a program gives them."""
    types = {float: tf.float64, int: tf.int64}
    return tf.convert_to_tensor(x, types.get(type(x)))
