"""Joins dvfe's points and the models of the gas and the plasma into one free energy.

It reports how far the sources disagree before the fit, and maps the errors after it.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvfe.cli.command import run_command
from dvfe.config.flagfiles import FlagSet
from dvfe.io.console import Console
from dvfe.settings import Settings, setting
from dvfe.substance.states.tables import SHIPPED_POINTS


@dataclasses.dataclass(frozen=True)
class BuildPaths(Settings):
    points: str = setting(
        "", "Scans or their eos.csv, one species each, separated by commas; empty is dvfe's own."
    )
    mixing: str = setting("", "The mixing.csv of tools/mix_helium; empty is dvfe's own.")
    output: str = setting("", "The folder for free_energy.npz, joins.md and errors.png.")


def _build(flags: Mapping[str, Any]) -> None:
    from tools.tabulation.joining.build import SHIPPED_MIXING, build

    paths = BuildPaths.from_flags(flags)
    tables = [Path(name) for name in paths.points.split(",") if name] or [*SHIPPED_POINTS.values()]
    build(tables, Path(paths.mixing or SHIPPED_MIXING), Path(paths.output), Console())


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(__doc__, FlagSet(BuildPaths), _build, arguments, ("output",))


if __name__ == "__main__":
    raise SystemExit(main())
