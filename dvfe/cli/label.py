"""Labels every frame of a structure file with its energy, its forces and their errors."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvfe.cli.command import run_command
from dvfe.config.flagfiles import FlagSet
from dvfe.config.hardware import Hardware
from dvfe.config.labelling import Labelling, LabelPaths
from dvfe.config.structures import Reading
from dvfe.devices.startup import load_tensorflow
from dvfe.io.console import Console
from dvfe.io.folders import check_available
from dvfe.labelling.frames import frames_of_file
from dvfe.storage.checkpoints import read_run_or_model


def _label(flags: Mapping[str, Any]) -> None:
    started, paths = time.monotonic(), LabelPaths.from_flags(flags)
    plan, hardware = Labelling.from_flags(flags), Hardware.from_flags(flags)
    snapshot = read_run_or_model(Path(paths.model), Console().warn)
    frames = frames_of_file(Path(paths.frames), snapshot, Reading.from_flags(flags))
    check_available(output := Path(paths.output), "labels")
    load_tensorflow()
    from dvfe.devices.cluster import connect, reserve_gpus
    from dvfe.labelling.whole_file import label_frames

    reserve_gpus(hardware)
    label_frames(frames, snapshot, plan, connect(hardware), hardware.precision, output, started)


def main(arguments: Sequence[str] | None = None) -> int:
    flag_set = FlagSet(LabelPaths, Reading, Labelling, Hardware)
    return run_command(__doc__, flag_set, _label, arguments, ("frames", "output"))


if __name__ == "__main__":
    raise SystemExit(main())
