"""Looks states up in the equation of state, follows isentropes and shocks, exports and compares it.

With no state and no comparison, it reports the table's range and the checks of its fit.
Of a scan that allows no fit, it lists the rows.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from dvfe.cli.command import run_command
from dvfe.config.eos import EosQuery
from dvfe.config.flagfiles import FlagSet
from dvfe.io.console import Console
from dvfe.substance.query import answer


def _eos(flags: Mapping[str, Any]) -> None:
    answer(EosQuery.from_flags(flags), Console())


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(__doc__, FlagSet(EosQuery), _eos, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
