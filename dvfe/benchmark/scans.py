"""Times the scan of the first table's states, by one of a checkout's own flag files."""

import os
import tempfile
from pathlib import Path

import numpy as np

from dvfe.benchmark.commands import timeline_of
from dvfe.config.benchmark import Timing
from dvfe.devices.kernel_cache import VARIABLE
from dvfe.io import state_tables
from dvfe.physics.thermodynamics import FREE_ENERGY_AND_SLOPES
from dvfe.substance.derivatives import measured
from dvfe.substance.scan_fit.fit import Fit, cross_validated
from dvfe.substance.scan_fit.points import Points
from dvfe.substance.scan_fit.pooling import pooled_points

STATES = 60
_FIRST_TABLE = "flags/table.flags"


def time_scan(checkout: Path, timing: Timing) -> dict[str, float]:
    """Its seconds from an empty kernel cache, and the median errors of its points and of their fit.

    The first state pays for the kernels and for any survey. The others' mean time scales the scan
    to all `STATES`.
    """
    flagfile = timing.scan_flags if (checkout / timing.scan_flags).is_file() else _FIRST_TABLE
    with tempfile.TemporaryDirectory(prefix="dvfe-benchmark-") as scratch:
        environment = {**os.environ, "PYTHONPATH": str(checkout), VARIABLE: f"{scratch}/kernels"}
        flags = [f"--flagfile={checkout / flagfile}", f"--workdir={scratch}/scan"]
        flags += [f"--density={timing.densities}", f"--temperature={timing.temperatures}"]
        finished = [*timeline_of("scan", flags, environment, scratch).counts.values()]
        points = pooled_points(Path(scratch, "scan"))
        errors = {"": _sampling_errors(Path(scratch, "scan"), points), "fit_": _fit_errors(points)}
    each = float(np.mean(np.diff(finished)))
    return {
        "states": len(finished),
        "first_state_seconds": finished[0],
        "state_seconds": each,
        "table_seconds": finished[0] + (STATES - 1) * each,
        **{
            kind + name: float(np.median(column))
            for kind, table in errors.items()
            for name, column in zip(FREE_ENERGY_AND_SLOPES, table.T, strict=True)
        },
    }


def _sampling_errors(scan: Path, points: Points) -> np.ndarray:
    """Of the bulk's f, s and ln P, `[P, 3]`. Those of pooled points also hold training's noise."""
    errors, values = points.errors, points.values
    if np.isnan(points.surveys).all():
        names = [
            state_tables.BULK + x + end for end in ("_err", "") for x in FREE_ENERGY_AND_SLOPES
        ]
        columns = state_tables.as_columns(state_tables.read_rows(scan, names), names)
        errors, values = np.hsplit(np.transpose([*columns.values()]), 2)
    return _relative_in_pressure(errors, values)


def _fit_errors(points: Points) -> np.ndarray:
    """Those of the fit of `bin/eos` at the points, from sampling and training together."""
    maps = measured(points.states)
    _, covariance = Fit(points, cross_validated(points)).posterior(points.states)
    errors = np.sqrt(np.diagonal(maps @ covariance @ maps.mT, 0, 1, 2))
    return _relative_in_pressure(errors, points.values)


def _relative_in_pressure(errors: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.column_stack([errors[:, :2], errors[:, 2] / values[:, 2]])
