"""Joins dvfe's points and the models of the gas and the plasma into one free energy.

It reports how far the sources disagree before the fit, and maps the errors after it.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvfe.cli.command import run_command
from dvfe.config.flagfiles import FlagSet
from dvfe.config.paths import BuildPaths
from dvfe.io.console import Console
from dvfe.substance.states.tables import SHIPPED_POINTS


def _build(flags: Mapping[str, Any]) -> None:
    from dvfe.tabulation.joining.build import SHIPPED_MIXING, build

    paths = BuildPaths.from_flags(flags)
    tables = [Path(name) for name in paths.points.split(",") if name] or [*SHIPPED_POINTS.values()]
    build(tables, Path(paths.mixing or SHIPPED_MIXING), Path(paths.output), Console())


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(__doc__, FlagSet(BuildPaths), _build, arguments, ("output",))


if __name__ == "__main__":
    raise SystemExit(main())
