"""Runs hydrogen, helium and their mixtures at the same P and T, and says what mixing changes.

Start from --flagfile=flags/table_mixtures.flags. The same command resumes. Given the reference
data, it also says where Schöttler and Redmer find that the mixture separates.
"""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import dvfe
from dvfe.cli.command import run_command
from dvfe.config.flagfiles import FlagSet
from dvfe.io import folders, state_tables
from dvfe.io.console import Console
from dvfe.io.csv_files import table_bytes
from dvfe.physics import units
from dvfe.physics.statistics import Budget
from dvfe.scans.scan import Scan
from dvfe.scans.scan_points import Point
from tools.mixing.isobars import QUANTITIES, Mixing, Run, mixing
from tools.mixing.plan import Plan
from tools.mixing.separation import ideal_entropy, miscibility_gap
from tools.validation.location import reference_folder
from tools.validation.references import columns

_SCAN = dict(twists=4, shared_steps=60, target_error=0.0012, path_integrals=False)
_MINUTES = 30.0  # of one evaluation, at most
_GPA_PER_MBAR, _KELVIN_PER_KILOKELVIN = 100, 1000


def _mix(flags: Mapping[str, Any]) -> None:
    plan, console = Plan.from_flags(flags), Console()
    workdir, conditions = Path(plan.workdir), plan.conditions
    points = {
        helium: [
            Point(workdir / f"helium{helium}", rs, kelvin)
            for rs, (_, kelvin) in zip(radii, conditions, strict=True)
        ]
        for helium, radii in plan.radii.items()
    }
    for helium in map(int, plan.chosen):
        own = points[helium]
        states = {x: ";".join(str(getattr(p, x)) for p in own) for x in ("rs", "temperature")}
        cell = dict(workdir=str(own[0].workdir), n=plan.electrons - helium, n_helium=helium)
        Scan(_SCAN | states | cell | {"evaluation_minutes": _MINUTES}, console).run()
    if not all(point.reached() for own in points.values() for point in own):
        console.say("Other cells are still to run. The command reports once all have finished.")
        return
    folder = reference_folder(plan.reference)
    eos, tables = dvfe.eos(), []
    for (gpa, kelvin), isobar in zip(conditions, zip(*points.values(), strict=True), strict=True):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "hydrogen and helium may separate")
            found = mixing(eos, [Run.read(point.results) for point in isobar], gpa)
        tables.append(_columns(found, gpa, kelvin))
        console.say(f"{gpa:g} GPa, {kelvin:g} K\n{_text(tables[-1])}\n{_verdict(found, kelvin)}")
        if folder.is_dir():
            console.say(_published_gap(folder / "demixing_schoettler18.txt", gpa, kelvin))
    table = {name: np.concatenate([x[name] for x in tables]) for name in tables[0]}
    rows = [state_tables.evaluation_row(point.results) for own in points.values() for point in own]
    runs = state_tables.as_columns(rows, state_tables.EOS_COLUMNS)
    files = {"mixing.csv": table_bytes(table), "runs.csv": table_bytes(runs)}
    folders.mark(workdir, "mixing")  # it holds the scans already
    with folders.claimed(workdir, "mixing", wait=True):
        folders.publish(workdir, files, console.say)


def _columns(found: Mixing, gpa: float, kelvin: float) -> dict[str, np.ndarray]:
    table: dict[str, Any] = {
        "pressure_gpa": gpa,
        "temperature_k": kelvin,
        "helium_share": found.shares,
    }
    for name, values, by_run, by_cause in zip(QUANTITIES, *found[1:], strict=True):
        errors = {"err": by_run, "sys": by_cause}
        errors |= {"err_hydrogen": by_run[:, :1], "err_helium": by_run[:, -1:]}
        table[name] = values
        table |= {f"{name}_{end}": np.linalg.norm(x, axis=1) for end, x in errors.items()}
    return {name: np.broadcast_to(x, found.shares.shape) for name, x in table.items()}


def _text(table: Mapping[str, np.ndarray]) -> str:
    rows = [["x", "Δv (bohr³)", "Δs (kB)", "Δg (Ry)", "ideal Δs"]]
    for i, share in enumerate(table["helium_share"]):
        cells = (Budget(*(table[x + end][i] for end in ("", "_err", "_sys"))) for x in QUANTITIES)
        rows.append([f"{share:.3f}", *map(str, cells), f"{ideal_entropy(share):.3f}"])
    return "\n".join("".join(f"{x:>18}" for x in row) for row in rows)


def _verdict(found: Mixing, kelvin: float) -> str:
    kt, covariance = kelvin * units.RYDBERG_PER_KELVIN, found.sampling[-1] + found.systematic[-1]
    gap = miscibility_gap(found.shares, found.values[-1] / kt, covariance / kt**2)
    edges = ", from x = {} to {}".format(*gap.edges) if gap.edges else ""
    return (
        f"{gap.chance:.0%} of the fits within the errors separate{edges}. The best has "
        f"χ² = {gap.chi_squared:.1f} for {gap.freedoms}."
    )


def _published_gap(path: Path, gpa: float, kelvin: float) -> str:
    megabars, shares, kilokelvin = columns(path)
    if not np.any(isobar := megabars * _GPA_PER_MBAR == gpa):
        return "Schöttler and Redmer have no curve at this pressure."
    inside = shares[isobar & (kilokelvin * _KELVIN_PER_KILOKELVIN > kelvin)]
    gap = f"x = {inside.min():.2f} to {inside.max():.2f}" if len(inside) else "none"
    return f"Schöttler and Redmer's gap: {gap}."


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(__doc__, FlagSet(Plan), _mix, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
