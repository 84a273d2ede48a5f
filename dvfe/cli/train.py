"""Trains the proton flow and the electron wave function together, then exports them."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from dvfe.cli.command import load_tensorflow, run_command
from dvfe.runs.config import TRAIN_FLAGS
from dvfe.runs.launch import resolve


def _train(flags: Mapping[str, Any]) -> None:
    started = time.monotonic()
    config = resolve(flags)
    load_tensorflow()
    from dvfe.runs.train import train
    from dvfe.sampling.cluster import connect

    train(config, connect(config.hardware), started)


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(__doc__, TRAIN_FLAGS, _train, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
