"""Traced functions as plain data, which a later launch can load in place of tracing them."""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import tensorflow as tf
from tensorflow.python.eager import context

from dvfe.devices.kernel_cache import graph_path
from dvfe.devices.stable_names import rename_functions

_LIBRARIES = ("keras", "numpy", "scipy", "tensorflow-probability")


class FrozenGraph(NamedTuple):
    """A function from tensors to a list of tensors, with stable names and no gradient."""

    name: str
    outputs: list[tuple[list[int], str]]  # each one's shape and type
    library: bytes  # a GraphDef that defines it and the functions that it calls

    @classmethod
    def of(cls, function: Callable[..., Any], specs: Sequence[tf.TensorSpec]) -> Self:
        flat = tf.function(lambda *x: tf.nest.flatten(function(*x)), autograph=False)
        concrete = flat.get_concrete_function(*specs)
        assert not concrete.captured_inputs, f"{function} depends on more than its arguments"
        graph = tf.compat.v1.GraphDef(library=concrete.graph.as_graph_def().library)
        graph.library.function.append(concrete.function_def)
        # Inlined, it would be analysed and instantiated again for each call and each replica.
        graph.library.function[-1].attr["_noinline"].b = True
        name = rename_functions(graph.library, concrete.function_def.signature.name)
        outputs = [(x.shape.as_list(), x.dtype.name) for x in concrete.outputs]
        return cls(name, outputs, graph.SerializeToString())

    def to_bytes(self) -> bytes:
        """A line of JSON, and then the GraphDef."""
        return json.dumps([self.name, self.outputs]).encode() + b"\n" + self.library

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        line, _, library = data.partition(b"\n")
        name, outputs = json.loads(line)
        return cls(name, outputs, library)

    def load(self) -> "LoadedGraph":
        for function in tf.compat.v1.GraphDef.FromString(self.library).library.function:
            if not context.context().has_function(function.signature.name):
                context.context().add_function_def(function)
        return LoadedGraph(self.name, [tf.TensorSpec(*x) for x in self.outputs], len(self.library))


@dataclasses.dataclass(frozen=True, eq=False)
class LoadedGraph:
    """A function that TensorFlow's runtime holds. Graphs call it by name, and so stay small."""

    name: str
    outputs: list[tf.TensorSpec]
    size: int  # of its definition, in bytes

    def __call__(self, *tensors: tf.Tensor) -> list[tf.Tensor]:
        types = [x.dtype for x in self.outputs]
        results = tf.raw_ops.PartitionedCall(
            args=list(tensors),
            Tout=types,
            f=self.name,
            config_proto=_as_traced().SerializeToString(),
        )
        for result, spec in zip(results, self.outputs, strict=True):
            result.set_shape(spec.shape)
        return list(results)


@contextlib.contextmanager
def without_grappler() -> Iterator[None]:
    """XLA does all the work that counts, so TensorFlow's own rewriting only delays a first call.

    This holds for the calling thread alone.
    """
    runtime, before = context.context(), context.context().function_call_options
    runtime.function_call_options = context.FunctionCallOptions(config_proto=_as_traced())
    try:
        yield
    finally:
        runtime.function_call_options = before


def _as_traced() -> Any:
    config = tf.compat.v1.ConfigProto(allow_soft_placement=True)
    config.graph_options.rewrite_options.disable_meta_optimizer = True
    return config


def stored_graph(key: str, trace: Callable[[], FrozenGraph]) -> FrozenGraph:
    """From the kernel cache if the same code has left it there, and else from `trace`."""
    path = graph_path(hashlib.sha256(f"{_code_digest()} {key}".encode()).hexdigest())
    with contextlib.suppress(OSError, ValueError):
        if path:
            return FrozenGraph.from_bytes(path.read_bytes())
    graph = trace()
    if path and not path.is_symlink():
        with contextlib.suppress(OSError):
            path.with_suffix("").write_bytes(graph.to_bytes())
            path.with_suffix("").replace(path)
    return graph


@functools.cache
def _code_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    for library in _LIBRARIES:
        versions = [x.version for x in importlib.metadata.distributions(name=library)]
        digest.update(repr(versions).encode())
    return digest.hexdigest()


_code_digest()  # now, since the files may change while the code that was loaded runs on
