"""Turns a checkpoint released by Xie et al. into a run.

The system is read from the name of the checkpoint's folder. Its flags override that name, and
their defaults are not used.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvfe.cli.command import load_tensorflow, run_command
from dvfe.physics.system import System
from dvfe.runs.console import Console
from dvfe.runs.flagfiles import FlagSet
from dvfe.runs.folders import check_available
from dvfe.runs.published import read_published
from dvfe.settings import Settings, setting


@dataclasses.dataclass(frozen=True)
class _Import(Settings):
    checkpoint: str = setting("", "An epoch_*.pkl file of github.com/fermiflow/hydrogen.")
    workdir: str = setting("", "A new folder for the run.")


def _import(flags: Mapping[str, Any]) -> None:
    workdir, console = Path(flags["workdir"]), Console()
    snapshot = read_published(Path(flags["checkpoint"]), flags)
    check_available(workdir, "run")
    load_tensorflow()
    from dvfe.runs.importing import write_imported_run

    write_imported_run(snapshot, workdir, console)
    system = snapshot.system
    console.say(
        f"Imported N={system.n}, rs={system.rs:g}, T={system.temperature:g} K, "
        f"{system.twists**3} twists into {workdir}."
    )


def main(arguments: Sequence[str] | None = None) -> int:
    flag_set = FlagSet(_Import, System)
    return run_command(__doc__, flag_set, _import, arguments, ("checkpoint", "workdir"))


if __name__ == "__main__":
    raise SystemExit(main())
