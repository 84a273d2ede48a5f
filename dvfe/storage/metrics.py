"""`metrics.csv`: a header, and a row for each training step."""

import csv
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from dvfe.io.folders import write_atomically
from dvfe.physics.statistics import Estimate, series_mean
from dvfe.physics.thermodynamics import ELECTRON_ENTROPY, ENERGY_PARTS, HEADLINE, MOLECULES

METRICS = "metrics.csv"
ENTROPY_GAP = "entropy_gap_kb"
ENERGY_STEP = "energy_step_kt"  # the spread of a step of U over the walkers
ENTROPY_NOISE = "entropy_noise_kb"  # the error that noisy steps and fits leave in s
VIRIAL = "virial_pressure_gpa"
FLOW_NOISE = "flow_noise"
WITH_ERRORS = (*HEADLINE, *(f"{part}_ry" for part in ENERGY_PARTS), "variance_ry2")
# By TensorBoard section.
DIAGNOSTICS = {
    "sampling": [
        "folded_fraction",
        *(
            f"{species}_{name}"
            for species in ("proton", "electron")
            for name in ("acceptance", "width_bohr", "jump_bohr2")
        ),
    ],
    "optimizer": [
        f"{n}_{name}" for n in ("flow", "wavefunction") for name in ("step_norm", "rate")
    ],
    "faults": [
        "invalid_walkers",
        "skipped_updates",
        "flow_solve_retries",
        "wavefunction_solve_retries",
        "rollbacks",
    ],
    "time": ["step_seconds"],
}
_COLUMNS = (
    "step",
    "samples",
    *(column for name in WITH_ERRORS for column in (name, f"{name}_err")),
    *(name for section in DIAGNOSTICS.values() for name in section),
    ENTROPY_GAP,
    f"{ENTROPY_GAP}_err",
    MOLECULES,
    f"{MOLECULES}_err",
    ENERGY_STEP,
    VIRIAL,
    f"{VIRIAL}_err",
    FLOW_NOISE,
    ENTROPY_NOISE,
    ELECTRON_ENTROPY,
    f"{ELECTRON_ENTROPY}_err",
)

History: TypeAlias = Mapping[str, np.ndarray]  # the file's columns


class MetricsFile:
    """Appends rows after `step`. Later rows, and a row torn by a kill, are dropped first."""

    def __init__(self, path: Path, step: int) -> None:
        text = text_through(path, step)
        write_atomically(path, text.encode())
        self._file = path.open("a", newline="", encoding="utf-8")
        header = text.partition("\n")[0].split(",")
        self._writer = csv.DictWriter(
            self._file, header, extrasaction="ignore", lineterminator="\n"
        )

    def append(self, row: Mapping[str, float]) -> None:
        self._writer.writerow(row)
        self._file.flush()

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def text_through(path: Path, step: int) -> str:
    """The header and the whole rows up to `step`."""
    lines = path.read_text("utf-8-sig", errors="replace").split("\n")[:-1] if path.exists() else []
    header, *rows = lines or [",".join(_COLUMNS)]
    kept = [
        row for row in rows if (first := row.partition(",")[0]).isdigit() and int(first) <= step
    ]
    return "".join(f"{line}\n" for line in (header, *kept))


def read_metrics(path: Path) -> dict[str, np.ndarray]:
    """Each column as floats. An empty entry, such as fixed protons' entropy, is NaN."""
    with path.open(newline="", encoding="utf-8") as file:
        reader = csv.DictReader(file)
        rows = list(reader)
    return {
        name: np.array([float(r[name] or "nan") for r in rows]) for name in reader.fieldnames or ()
    }


def last_tenth(history: History) -> slice:
    return slice(-max(1, len(history["step"]) // 10), None)


def final_means(history: History, names: Sequence[str]) -> dict[str, Estimate]:
    """Over the last tenth of the steps, for those of `names` that have values there."""
    tail = last_tenth(history)
    return {
        name: series_mean(history[name][tail], history[f"{name}_err"][tail])
        for name in names
        if len(history["step"]) and np.isfinite(history[name][tail]).all()
    }
