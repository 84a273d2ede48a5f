"""The process that trains and evaluates the points of a scan."""

from dvfe.cli import evaluate, train
from dvfe.io.children import serve

_COMMANDS = {"train": train.main, "evaluate": evaluate.main}

if __name__ == "__main__":
    raise SystemExit(serve(lambda command, arguments: _COMMANDS[command](arguments)))
