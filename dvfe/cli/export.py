"""Writes a run's newest checkpoint as a SavedModel."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvfe.cli.command import run_command
from dvfe.config.flagfiles import FlagSet
from dvfe.config.hardware import Hardware
from dvfe.config.paths import ExportPaths
from dvfe.devices.startup import load_tensorflow
from dvfe.io.console import Console
from dvfe.io.folders import check_available
from dvfe.storage.checkpoints import read_run


def _export(flags: Mapping[str, Any]) -> None:
    workdir, output, console = Path(flags["workdir"]), Path(flags["output"]), Console()
    snapshot = read_run(workdir, console.warn)
    check_available(output, "model")
    load_tensorflow()
    from dvfe.devices.cluster import connect
    from dvfe.sampling.sampler import Sampler
    from dvfe.storage.live_model import normalized, restore_model
    from dvfe.storage.saved_model import export

    if "base" in snapshot.weights:
        sampler = Sampler(restore_model(snapshot), connect(Hardware()))
        snapshot = normalized(snapshot, sampler, lambda: None)
    export(snapshot, workdir, output, console.warn)
    console.say(f"Exported step {snapshot.step} to {output}.")


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(__doc__, FlagSet(ExportPaths), _export, arguments, ("workdir", "output"))


if __name__ == "__main__":
    raise SystemExit(main())
