"""Names the functions of a graph by their contents.

TensorFlow numbers functions as it traces them, and XLA looks compiled kernels up by name. So the
same kernel would be compiled again wherever a launch reaches it by another path.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import tensorflow as tf


def with_stable_names(concrete: Any) -> Callable[..., Any]:
    """A concrete function of tensors as one that does the same, but has no gradient."""
    graph = concrete.graph.as_graph_def()
    _rename_functions(graph)
    inputs, outputs = ([x.name for x in group] for group in (concrete.inputs, concrete.outputs))

    def imported(*tensors: tf.Tensor) -> Any:
        given = dict(zip(inputs, tensors, strict=True))
        return tf.graph_util.import_graph_def(graph, given, outputs, name="")

    specs = [tf.TensorSpec(x.shape, x.dtype) for x in concrete.inputs]
    function = tf.compat.v1.wrap_function(imported, specs)
    captured, structure = concrete.captured_inputs, concrete.structured_outputs

    def call(*arguments: Any) -> Any:
        return tf.nest.pack_sequence_as(structure, function(*tf.nest.flatten(arguments), *captured))

    return call


def _rename_functions(graph: Any) -> None:
    functions, names = {f.signature.name: f for f in graph.library.function}, dict[str, str]()

    def rename_calls(nodes: Any) -> None:
        for node in nodes:
            node.attr.pop("_gradient_op_type", None)
            for reference in _references(node):
                reference.name = new_name(reference.name)

    def new_name(old: str) -> str:
        if old not in names:
            function = functions[old]
            rename_calls(function.node_def)
            _number_arguments(function)
            function.signature.name = ""
            digest = hashlib.sha256(function.SerializeToString(deterministic=True)).hexdigest()
            names[old] = function.signature.name = re.sub(r"_\d+", "", old) + "_" + digest[:24]
        return names[old]

    rename_calls(graph.node)
    called = {new: functions[old] for old, new in names.items()}
    graph.library.CopyFrom(type(graph.library)(function=called.values()))


def _number_arguments(function: Any) -> None:
    """The names of a loop's arguments hold the number of its function too."""
    arguments = function.signature.input_arg
    names = {argument.name: f"argument__{index}" for index, argument in enumerate(arguments)}
    names |= {f"^{old}": f"^{new}" for old, new in names.items()}
    for argument in arguments:
        argument.name = names[argument.name]
    for attributes in function.arg_attr.values():
        attributes.attr.pop("_user_specified_name", None)
    for node in function.node_def:
        node.input[:] = [names.get(name, name) for name in node.input]
    function.ret.update({key: names.get(name, name) for key, name in function.ret.items()})


def _references(node: Any) -> Iterator[Any]:
    for value in node.attr.values():
        if value.HasField("func"):
            yield value.func
        elif value.HasField("list"):
            yield from value.list.func
