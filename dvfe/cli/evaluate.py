"""Samples a SavedModel with frozen weights, and writes results with error bars, and figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvfe.cli.command import run_command
from dvfe.config.evaluation import Sampling
from dvfe.config.flagfiles import FlagSet
from dvfe.config.hardware import Hardware
from dvfe.config.paths import EvaluatePaths
from dvfe.devices.startup import load_tensorflow
from dvfe.io.folders import check_available
from dvfe.storage.checkpoints import read_saved_model


def _evaluate(flags: Mapping[str, Any]) -> None:
    plan = Sampling.from_flags(flags)
    read_saved_model(Path(flags["model"]))
    check_available(Path(flags["output"]), "evaluation")
    load_tensorflow()
    from dvfe.devices.cluster import reserve_gpus
    from dvfe.evaluation.model import Model

    hardware = Hardware.from_flags(flags)
    reserve_gpus(hardware)
    model = Model(flags["model"], **hardware.as_flags())
    model.evaluate(flags["output"], verbose=True, **plan.as_flags())


def main(arguments: Sequence[str] | None = None) -> int:
    flag_set = FlagSet(EvaluatePaths, Sampling, Hardware)
    return run_command(__doc__, flag_set, _evaluate, arguments, ("model", "output"))


if __name__ == "__main__":
    raise SystemExit(main())
