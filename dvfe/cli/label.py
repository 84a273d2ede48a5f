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
from dvfe.devices.startup import load_tensorflow, require_tensorflow
from dvfe.io.console import Console
from dvfe.io.folders import check_available
from dvfe.storage.checkpoints import read_run_or_model


def _label(flags: Mapping[str, Any]) -> None:
    started, paths = time.monotonic(), LabelPaths.from_flags(flags)
    plan, hardware = Labelling.from_flags(flags), Hardware.from_flags(flags)
    require_tensorflow()
    from dvfe.labelling.frames import frames_of_file

    snapshot = read_run_or_model(Path(paths.model), Console().warn)
    source, reading = Path(paths.frames), Reading.from_flags(flags)
    frames = frames_of_file(source, snapshot, reading, Console())
    check_available(output := Path(paths.output), "labels")
    load_tensorflow()
    from dvfe.devices.cluster import connect, reserve_gpus
    from dvfe.labelling.whole_file import label_frames

    reserve_gpus(hardware)
    replicas = connect(hardware)
    label_frames(frames, snapshot, plan, replicas, hardware.precision, source, output, started)


def main(arguments: Sequence[str] | None = None) -> int:
    flag_set = FlagSet(LabelPaths, Reading, Labelling, Hardware)
    return run_command(__doc__, flag_set, _label, arguments, ("frames", "output"))


if __name__ == "__main__":
    raise SystemExit(main())
