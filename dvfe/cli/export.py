"""Writes a run's newest checkpoint as a SavedModel."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvfe.cli.command import load_tensorflow, run_command
from dvfe.runs.checkpoints import read_run
from dvfe.runs.console import Console
from dvfe.runs.flagfiles import FlagSet
from dvfe.runs.folders import check_available
from dvfe.settings import Settings, setting


@dataclasses.dataclass(frozen=True)
class _Export(Settings):
    workdir: str = setting("", "The run's folder.")
    output: str = setting("", "The SavedModel's folder: new, empty, or an earlier export.")


def _export(flags: Mapping[str, Any]) -> None:
    workdir, output, console = Path(flags["workdir"]), Path(flags["output"]), Console()
    snapshot = read_run(workdir, console.warn)
    check_available(output, "model")
    load_tensorflow()
    from dvfe.runs.export import export

    export(snapshot, workdir, output)
    console.say(f"Exported step {snapshot.step} to {output}.")


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(__doc__, FlagSet(_Export), _export, arguments, ("workdir", "output"))


if __name__ == "__main__":
    raise SystemExit(main())
