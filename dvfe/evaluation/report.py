"""Writes an evaluation's files."""

import io
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import ase
import ase.io
import numpy as np

from dvfe.evaluation.estimates import Evaluation
from dvfe.io import figures
from dvfe.io.folders import write_atomically, write_figure
from dvfe.io.text_files import write_table
from dvfe.physics import units
from dvfe.physics.literature import published_values
from dvfe.storage.results import RESULTS, RESULTS_VERSION


def write_report(
    evaluation: Evaluation,
    folder: Path,
    lattice: str | None,
    history: Mapping[str, np.ndarray],
    settings: Mapping[str, Any],
) -> None:
    """The numbers go first, so that nothing that fails later can lose them.

    Args:
        lattice: as in `Snapshot`.
        history: the training run's metrics, which may have no rows.
    """
    system, curves = evaluation.system, evaluation.curves
    document = {
        **{
            name: {key: x if math.isfinite(x) else None for key, x in estimate._asdict().items()}
            for name, estimate in evaluation.results.items()
        },
        "format_version": RESULTS_VERSION,
        "system": {**system.as_flags(), "fixed_protons": lattice is not None},
        "settings": settings,
        "sampling": evaluation.sampling,
        "warnings": evaluation.warnings,
    }
    write_atomically(folder / RESULTS, (json.dumps(document, indent=2) + "\n").encode())
    for name, columns in curves.items():
        write_table(folder / f"{name}.csv", columns)
    write_atomically(folder / "protons.xyz", _extended_xyz(evaluation.protons, system.box).encode())

    g, s = curves["pair_correlations"], curves["structure_factor"]
    pairs = {name: (g[name], g[f"{name}_err"]) for name in ("g_pp", "g_ep", "g_ee")}
    drawn = {
        "pair_correlations": figures.pair_correlation_figure(g["r_bohr"], pairs),
        "structure_factor": figures.structure_factor_figure(
            s["k_per_bohr"], (s["s_pp"], s["s_pp_err"])
        ),
        "snapshot": figures.snapshot_figure(
            evaluation.protons[-1], evaluation.electrons, system.box
        ),
    }
    (folder / "training.png").unlink(missing_ok=True)
    if len(history["step"]):
        literature = published_values(system, lattice)
        drawn["training"] = figures.training_figure(history, evaluation.results, literature)
    for name, figure in drawn.items():
        write_figure(folder / f"{name}.png", figure)


def _extended_xyz(frames: np.ndarray, box: float) -> str:
    """Frames `[F, N, 3]` in bohr, written in ångström."""
    cell = np.eye(3) * box * units.ANGSTROM_PER_BOHR
    images = [
        ase.Atoms(f"H{len(x)}", scaled_positions=x / box, cell=cell, pbc=True) for x in frames
    ]
    text = io.StringIO()
    ase.io.write(text, images, format="extxyz")
    return text.getvalue()
