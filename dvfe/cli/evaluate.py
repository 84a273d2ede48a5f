"""Samples a SavedModel with frozen weights, and writes results with error bars, and figures."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvfe.cli.command import run_command
from dvfe.config.evaluation import Placement, Sampling
from dvfe.config.flagfiles import FlagSet
from dvfe.config.hardware import Hardware
from dvfe.config.paths import EvaluatePaths
from dvfe.devices.startup import load_tensorflow
from dvfe.io.folders import check_available
from dvfe.storage.frozen_model import FrozenModel, placed_system


def _evaluate(flags: Mapping[str, Any]) -> None:
    started, output = time.monotonic(), Path(flags["output"])
    plan, hardware = Sampling.from_flags(flags), Hardware.from_flags(flags)
    model = FrozenModel.read(Path(flags["model"]))
    state = placed_system(model.snapshot, Placement.from_flags(flags), plan.isotope)
    check_available(output, "evaluation")
    load_tensorflow()
    from dvfe.devices.cluster import connect, reserve_gpus
    from dvfe.evaluation.placement import placed
    from dvfe.evaluation.procedure import evaluate
    from dvfe.sampling.sampler import Sampler
    from dvfe.storage.live_model import restore_model

    reserve_gpus(hardware)
    replicas = connect(hardware)
    if state:
        model = placed(model, state, plan.seed)
    sampler = Sampler(restore_model(model.snapshot), replicas, hardware.precision)
    evaluate(model, sampler, plan, output, verbose=True, started=started)


def main(arguments: Sequence[str] | None = None) -> int:
    flag_set = FlagSet(EvaluatePaths, Placement, Sampling, Hardware)
    return run_command(__doc__, flag_set, _evaluate, arguments, ("model", "output"))


if __name__ == "__main__":
    raise SystemExit(main())
