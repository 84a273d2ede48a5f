"""Compares the equation of state with measurements, simulations and other tables.

It prints each target with its figure, and how often the errors cover each source. Honest errors
cover 68% within one and 95% within two, if the source is exact or states its own error.
It also sets the adiabats of Jupiter and Saturn beside those of other tables.
With --page it writes the tables of docs/validation.md.
"""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import dvfe
from dvfe.cli.command import run_command
from dvfe.config.flagfiles import FlagSet
from dvfe.errors import InputError
from dvfe.io.console import Console
from dvfe.io.figures import png
from dvfe.io.folders import write_atomically
from dvfe.settings import Settings, setting
from dvfe.substance.states.tables import SHIPPED_POINTS
from tools.validation.adiabats import adiabat_figure, adiabat_lines
from tools.validation.location import reference_folder, reference_setting
from tools.validation.own_points import HELD_OUT, Runs, held_out_lines, precision_lines
from tools.validation.page import write_tables
from tools.validation.references import Comparison, compare
from tools.validation.summary import summary_lines
from tools.validation.targets import targets

_HEADINGS = "source", "quantity", "states", "refused", "mean", "rms", "error", "in 1", "in 2"
_ROW = "{:<19}{:<15}{:>7}{:>8}{:>9}{:>9}{:>9}{:>6}{:>6}  {}"


@dataclasses.dataclass(frozen=True)
class Validation(Settings):
    table: str = setting("", "A table of tools/build_table; by default the shipped one.")
    reference: str = reference_setting()
    figure: str = setting("", "Draw the adiabats into this PNG file.")
    page: str = setting("", "Write the tables into this Markdown file, between its markers.")


def _check(flags: Mapping[str, Any]) -> None:
    chosen, console = Validation.from_flags(flags), Console()
    eos, folder = dvfe.eos(chosen.table or None), reference_folder(chosen.reference)
    try:
        eos.substance(helium=0.5)
    except InputError:
        raise InputError(
            f"--table={chosen.table} holds one pure fluid, but the checks need mixtures too: give "
            "a table of tools/build_table."
        ) from None
    warnings.filterwarnings("ignore", "hydrogen and helium may separate")
    runs = Runs.read(eos, HELD_OUT)
    together = f"Together, χ² is {runs.chi_squared(eos):.0f} for {3 * len(runs.states)} values."
    held_out = [*held_out_lines(runs), "", together]
    errors = [*precision_lines(Runs.read(eos, SHIPPED_POINTS["hydrogen"]))]
    console.say("The table less the runs that it leaves out, in its errors and theirs of sampling.")
    console.say("\n".join([*held_out, "", "Its errors at hydrogen's points.", *errors, ""]))
    if not folder.is_dir():
        raise InputError(
            f"there is no folder {folder}: give the one that holds wide_range as --reference, or "
            "set DVFE_REFERENCE."
        )
    found = compare(eos, folder)
    for source, (aim, figure, is_met) in targets(found).items():
        console.say(f"{'met' if is_met else 'MISSED':<8}{source}: {aim}: {figure}")
    console.say(
        "\ndvfe less each source, and the median error. Refused states are solid or outside."
    )
    console.say(_ROW.format(*_HEADINGS, "largest miss"))
    for each in found.values():
        console.say(_row(each))
    adiabats = [*adiabat_lines(eos, folder)]
    console.say("\n".join(["", *adiabats]))
    if chosen.page:
        sources = [*summary_lines(found)]
        tables = dict(errors=errors, sources=sources, held_out=held_out, adiabats=adiabats)
        write_tables(Path(chosen.page), tables)
    if chosen.figure:
        write_atomically(Path(chosen.figure), png(adiabat_figure(eos, folder)))


def _row(each: Comparison) -> str:
    counts = each.source, each.key, len(each.miss), each.refused
    if not len(each.miss):
        return _ROW.format(*counts, *[""] * 6).rstrip()
    form = "{:.2%}" if each.is_relative else "{:.4f}"
    sizes = np.mean(each.miss), np.sqrt(np.mean(each.miss**2)), np.median(each.error)
    shares = (f"{each.share_within(errors):.0%}" for errors in (1, 2))
    at = np.argmax(np.abs(each.miss))
    where = f" at {each.density[at]:.3g} g/cm³, {each.kelvin[at]:,.0f} K"
    return _ROW.format(
        *counts, *map(form.format, sizes), *shares, form.format(each.miss[at]) + where
    )


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(__doc__, FlagSet(Validation), _check, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
