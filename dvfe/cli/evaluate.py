"""Samples a SavedModel with frozen weights, and writes results with error bars, and figures."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvfe.cli.command import load_tensorflow, run_command
from dvfe.runs.checkpoints import read_saved_model
from dvfe.runs.evaluation_plan import Sampling
from dvfe.runs.flagfiles import FlagSet
from dvfe.runs.folders import check_available
from dvfe.sampling.plan import Hardware
from dvfe.settings import Settings, setting


@dataclasses.dataclass(frozen=True)
class _Evaluate(Settings):
    model: str = setting("", "The SavedModel's folder.")
    output: str = setting("", "The folder for the results: new, empty, or an earlier evaluation.")


def _evaluate(flags: Mapping[str, Any]) -> None:
    plan = Sampling.from_flags(flags)
    read_saved_model(Path(flags["model"]))
    check_available(Path(flags["output"]), "evaluation")
    load_tensorflow()
    from dvfe.runs.trained import Model

    model = Model(flags["model"], **Hardware.from_flags(flags).as_flags())
    model.evaluate(flags["output"], verbose=True, **plan.as_flags())


def main(arguments: Sequence[str] | None = None) -> int:
    flag_set = FlagSet(_Evaluate, Sampling, Hardware)
    return run_command(__doc__, flag_set, _evaluate, arguments, ("model", "output"))


if __name__ == "__main__":
    raise SystemExit(main())
