"""Turns a checkpoint released by Xie et al. into a run.

The system is read from the name of the checkpoint's folder. Its flags override that name, and
their defaults are not used.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvfe.cli.command import run_command
from dvfe.config.density import Density, with_rs
from dvfe.config.flagfiles import FlagSet
from dvfe.config.paths import ImportPaths
from dvfe.devices.startup import load_tensorflow
from dvfe.io.console import Console
from dvfe.io.folders import check_available
from dvfe.physics.system import System
from dvfe.storage.published import read_published


def _import(flags: Mapping[str, Any]) -> None:
    workdir, console = Path(flags["workdir"]), Console()
    snapshot = read_published(Path(flags["checkpoint"]), with_rs(flags))
    check_available(workdir, "run")
    load_tensorflow()
    from dvfe.training.imported_run import write_imported_run

    write_imported_run(snapshot, workdir, console)
    system = snapshot.system
    console.say(
        f"Imported N={system.n}, rs={system.rs:g}, T={system.temperature:g} K, "
        f"{system.twists**3} twists into {workdir}."
    )


def main(arguments: Sequence[str] | None = None) -> int:
    flag_set = FlagSet(ImportPaths, System, Density)
    return run_command(__doc__, flag_set, _import, arguments, ("checkpoint", "workdir"))


if __name__ == "__main__":
    raise SystemExit(main())
