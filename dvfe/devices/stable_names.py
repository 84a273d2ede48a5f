"""Names the functions of a graph by their contents.

TensorFlow numbers functions as it traces them, and XLA looks compiled kernels up by name. So the
same kernel would be compiled again wherever a launch reaches it by another path.
"""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

_NUMBERS = re.compile(r"_\d+")


def rename_functions(library: Any, root: str) -> str:
    """Changes a library in place, drops what `root` does not call, and returns its new name.

    A function that is called but defined elsewhere has been renamed already.
    """
    functions, names = {f.signature.name: f for f in library.function}, dict[str, str]()

    def new_name(old: str) -> str:
        if old in functions and old not in names:
            function = functions[old]
            for node in function.node_def:
                node.attr.pop("_gradient_op_type", None)
                for reference in _references(node):
                    reference.name = new_name(reference.name)
            _number_arguments(function)
            function.signature.name = ""
            digest = hashlib.sha256(function.SerializeToString(deterministic=True)).hexdigest()
            names[old] = function.signature.name = _NUMBERS.sub("", old) + "_" + digest[:24]
        return names.get(old, old)

    root = new_name(root)
    called = {new: functions[old] for old, new in names.items()}
    library.CopyFrom(type(library)(function=called.values()))
    return root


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
