"""Runs deuterium at states near its principal Hugoniot, and draws that. The same command resumes.

Given the reference data, it also draws the curves of FPEOS and of Tenti et al.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import dvfe
from dvfe.cli.command import run_command
from dvfe.config.flagfiles import FlagSet
from dvfe.io import figures, folders, state_tables
from dvfe.io.console import Console
from dvfe.physics import units
from dvfe.physics.statistics import Budget
from dvfe.scans.scan import Scan
from dvfe.settings import Settings, setting
from dvfe.substance.lookup import EquationOfState
from dvfe.substance.species import GROUND_STATE_RY
from tools.shocks.points import ISOTOPE, LIQUID_G_CM3, Shocked, compression_at, shocked
from tools.validation.location import reference_folder, reference_setting
from tools.validation.references import columns

# rs and kelvin, from 15 to 200 GPa.
STATES = (
    (2.16, 3400),
    (2.05, 5400),
    (1.92, 8000),
    (1.90, 11000),
    (1.92, 16000),
    (1.93, 30000),
    (1.94, 50000),
)
_EFFORT = dict(steps=60)
# By kelvin. Where the last molecules break, the compression hangs most on P and e.
_MORE_EFFORT = {
    8000: dict(steps=200, target_error=0.0005, target_pressure_error=0.008, evaluation_minutes=12)
}


@dataclasses.dataclass(frozen=True)
class Shocks(Settings):
    workdir: str = setting("runs/hugoniot", "The scan to write. Several processes may share it.")
    reference: str = reference_setting()


def _shock(flags: Mapping[str, Any]) -> None:
    chosen, console, eos = Shocks.from_flags(flags), Console(), dvfe.eos()
    for rs, kelvin in STATES:
        state = dict(rs=str(rs), temperature=str(kelvin), isotope=ISOTOPE, n=16, twists=4)
        effort = _MORE_EFFORT.get(kelvin, _EFFORT)
        Scan({**state, **effort, "workdir": chosen.workdir}, console).run()
    rows = state_tables.read_rows(Path(chosen.workdir), state_tables.BULK_COLUMNS)
    points = sorted(shocked(eos, row) for row in rows)
    for x in points:
        compression = Budget(x.compression, x.error, x.systematic)
        console.say(f"{x.pressure:.1f} GPa: compression {compression} at {x.kelvin:.0f} K")
    folder = reference_folder(chosen.reference)
    image = figures.png(_figure(eos, points, folder))
    with folders.claimed(Path(chosen.workdir), "scan", wait=True) as workdir:
        folders.publish(workdir, {"hugoniot.png": image}, console.say)


def _figure(eos: EquationOfState, points: Sequence[Shocked], references: Path) -> Figure:
    figure, gpa = Figure((4.8, 3.8), layout="constrained"), np.geomspace(13, 230, 60)
    axes, liquid = figure.subplots(), GROUND_STATE_RY[ISOTOPE]
    table = eos.hugoniot(density=LIQUID_G_CM3, energy=liquid, pressure=0, to=gpa, isotope=ISOTOPE)
    value, error = table["compression"]
    axes.fill_betweenx(gpa, value - error, value + error, color="0.88", label="dvfe's table")
    if references.is_dir():
        _, compression, _, _, pressure, *_ = columns(references / "fpeos_hugoniot_h.txt")
        axes.plot(compression, pressure, "C1", label="FPEOS, from 0.171 g/cm³")
        axes.plot(*_tenti(eos, references), "C2s", fillstyle="none", label="Tenti et al.")
    pressure, compression, *errors, _ = np.transpose(points)
    axes.errorbar(compression, pressure, xerr=np.hypot(*errors), fmt="C0o", label="dvfe's runs")
    axes.set(xlabel=r"compression $\rho/\rho_0$", ylabel=figures.AXIS_LABELS["pressure_gpa"])
    axes.set(yscale="log", xlim=(3, 5.1), ylim=(gpa[0], gpa[-1]))
    axes.legend(loc="upper left")
    return figure


def _tenti(eos: EquationOfState, folder: Path) -> np.ndarray:
    """Compressions and pressures, `[2, T]`, from the middle state of each of their isotherms."""
    rows, found = columns(folder / "tenti24_qmc_md_deuterium.txt", first=1), []
    for kelvin in np.unique(rows[0]):
        isotherm = rows[:, rows[0] == kelvin]
        _, rs, *_, hartree, _, _, _, pressure, _ = isotherm[:, isotherm.shape[1] // 2]
        gpa, energy = pressure * units.GPA_PER_ATOMIC_PRESSURE, hartree * units.RYDBERG_PER_HARTREE
        found.append([compression_at(eos, rs, kelvin, energy, gpa, gpa)[0], gpa])
    return np.transpose(found)


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(__doc__, FlagSet(Shocks), _shock, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
