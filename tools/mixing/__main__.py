"""Runs hydrogen, helium and five mixtures on two isobars, and says what mixing changes.

The same command resumes. Given the reference data, it also says where Schöttler and Redmer find
that the mixture separates.
"""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import dvfe
from dvfe.cli.command import run_command
from dvfe.config.flagfiles import FlagSet, number_list
from dvfe.errors import InputError
from dvfe.io import state_tables
from dvfe.io.console import Console
from dvfe.io.csv_files import table_bytes
from dvfe.io.folders import write_atomically
from dvfe.physics import units
from dvfe.physics.statistics import Budget
from dvfe.scans.scan import Scan
from dvfe.scans.scan_points import Point
from dvfe.settings import Settings, setting
from tools.mixing.isobars import QUANTITIES, Mixing, Run, mixing
from tools.mixing.separation import ideal_entropy, miscibility_gap
from tools.validation.location import reference_folder, reference_setting
from tools.validation.references import columns

CONDITIONS = ((150, 5500), (150, 10000), (400, 5500), (400, 10000))  # GPa and kelvin
# By the atoms of helium, the rs near each of those. Equal numbers of electrons have like errors.
RADII = {
    0: (1.51, 1.57, 1.31, 1.35),
    2: (1.50, 1.56, 1.30, 1.33),
    6: (1.48, 1.53, 1.28, 1.31),
    8: (1.47, 1.52, 1.27, 1.30),
    10: (1.45, 1.50, 1.26, 1.28),
    12: (1.44, 1.49, 1.25, 1.27),
    14: (1.43, 1.50, 1.23, 1.25),
}
_ELECTRONS = 28
_SCAN = dict(twists=4, shared_steps=60, target_error=0.0012, path_integrals=False)
_MINUTES = 30.0  # of one evaluation, at most
_GPA_PER_MBAR, _KELVIN_PER_KILOKELVIN = 100, 1000


@dataclasses.dataclass(frozen=True)
class Mixtures(Settings):
    workdir: str = setting("runs/mixing", "The folder of the scans. Processes may share it.")
    n_helium: str = setting(
        ",".join(map(str, RADII)), "Run only the cells with so many atoms of helium."
    )
    reference: str = reference_setting()


def _mix(flags: Mapping[str, Any]) -> None:
    chosen, console = Mixtures.from_flags(flags), Console()
    cells, workdir = number_list("n_helium", chosen.n_helium), Path(chosen.workdir)
    if set(cells) - set(RADII):
        raise InputError(f"--n_helium={chosen.n_helium}: choose from {Mixtures().n_helium}.")
    points = {
        helium: [
            Point(workdir / f"helium{helium}", rs, kelvin)
            for rs, (_, kelvin) in zip(radii, CONDITIONS, strict=True)
        ]
        for helium, radii in RADII.items()
    }
    for helium in map(int, cells):
        own = points[helium]
        states = {x: ";".join(str(getattr(p, x)) for p in own) for x in ("rs", "temperature")}
        cell = dict(workdir=str(own[0].workdir), n=_ELECTRONS - helium, n_helium=helium)
        Scan(_SCAN | states | cell | {"evaluation_minutes": _MINUTES}, console).run()
    if not all(point.reached() for own in points.values() for point in own):
        console.say("Other cells are still to run. The command reports once all have finished.")
        return
    folder = reference_folder(chosen.reference)
    eos, tables = dvfe.eos(), []
    for (gpa, kelvin), isobar in zip(CONDITIONS, zip(*points.values(), strict=True), strict=True):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "hydrogen and helium may separate")
            found = mixing(eos, [Run.read(point.results) for point in isobar], gpa)
        tables.append(_columns(found, gpa, kelvin))
        console.say(f"{gpa} GPa, {kelvin} K\n{_text(tables[-1])}\n{_verdict(found, kelvin)}")
        if folder.is_dir():
            console.say(_published_gap(folder / "demixing_schoettler18.txt", gpa, kelvin))
    table = {name: np.concatenate([x[name] for x in tables]) for name in tables[0]}
    write_atomically(workdir / "mixing.csv", table_bytes(table))
    rows = [state_tables.evaluation_row(point.results) for own in points.values() for point in own]
    runs = state_tables.as_columns(rows, state_tables.EOS_COLUMNS)
    write_atomically(workdir / "runs.csv", table_bytes(runs))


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
    inside = shares[
        (megabars * _GPA_PER_MBAR == gpa) & (kilokelvin * _KELVIN_PER_KILOKELVIN > kelvin)
    ]
    gap = f"x = {inside.min():.2f} to {inside.max():.2f}" if len(inside) else "none"
    return f"Schöttler and Redmer's gap: {gap}."


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(__doc__, FlagSet(Mixtures), _mix, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
