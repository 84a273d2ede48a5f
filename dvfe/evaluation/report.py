"""An evaluation's printed tables and its files."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from dvfe.evaluation.flow_effect import SHIFT
from dvfe.evaluation.outcome import Evaluation
from dvfe.io import figures
from dvfe.io.console import table
from dvfe.io.csv_files import table_bytes
from dvfe.io.results import RESULTS, results_bytes
from dvfe.labelling.frames import FORCES, Frame, extended_xyz
from dvfe.physics.literature import published_values
from dvfe.physics.statistics import Estimate
from dvfe.physics.structure import PAIRS
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import HEADLINE, isotope_shift
from dvfe.storage.frozen_model import FrozenModel
from dvfe.version import __version__

_LINES = {
    "size": "electrons' size",
    "nuclear_size": "protons' size",
    "electron_heat": "warm electrons",
    "nuclear_quantum": "quantum nuclei",
    "projection": "projection",
}
_HEADS = dict(zip(HEADLINE, ("f (Ry)", "e (Ry)", "s (kB)", "P (GPa)"), strict=True))


def report_text(evaluation: Evaluation) -> str:
    """The cell's estimates, and the way from them to the bulk."""
    lines = {
        f"cell of {evaluation.system.n}": evaluation.cell(),
        **{f"+ {_LINES[name]}": line for name, line in evaluation.corrections.items()},
        f"= bulk {_matter(evaluation.system, evaluation.isotope)}": evaluation.bulk,
    }
    rows = [["per atom", *(_HEADS[name] for name in evaluation.bulk)]]
    rows += [[label, *map(str, line.values())] for label, line in lines.items()]
    width = max(17, *(len(x) for _, *cells in rows for x in cells)) + 2
    budget = (f"  {label:<18}" + "".join(f"{x:>{width}}" for x in cells) for label, *cells in rows)
    return "\n".join(
        [
            "The simulated cell:",
            table(evaluation.results),
            *([_flow_text(evaluation.flow)] if evaluation.flow else []),
            "From the cell to the bulk, with (sampling) and [systematic] errors:",
            *budget,
            *(
                f"Forces: rms {np.sqrt(np.mean(x.forces**2)):.2g}, ±{x.typical_error:.2g} Ha/bohr."
                for _, x in evaluation.forces
            ),
        ]
    )


def report_files(
    evaluation: Evaluation, model: FrozenModel, settings: Mapping[str, Any]
) -> dict[str, bytes | None]:
    """The contents of each file by its name; None for one that this evaluation does not have."""
    lattice, history = model.snapshot.lattice, model.history
    protons_move = model.snapshot.motion.has_density
    system, curves, isotope = evaluation.system, evaluation.curves, evaluation.isotope
    document: dict[str, Any] = {
        **evaluation.results,
        **{name: getattr(evaluation, name) for name in ("bulk", "corrections", "systematics")},
        "system": {
            **system.as_flags(),
            "fixed_protons": not protons_move,
            "isotope": isotope,
            "electrons": model.snapshot.architecture.electrons,
        },
        "partition_function": evaluation.partition_function,
        "covariance": evaluation.covariance,
        "base_fluid": evaluation.base_fluid,
        "flow": evaluation.flow,
        "settings": settings,
        "sampling": evaluation.sampling,
        "warnings": evaluation.warnings,
        "version": __version__,
        "date": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "model": {"fingerprint": model.snapshot.fingerprint(), "training_flags": model.flags},
    }
    if model.survey:
        document["model"]["survey"] = model.survey
    forces = None
    if labelled := evaluation.forces:
        frames = [Frame.in_cell(system, x) for x, _ in labelled]
        forces = extended_xyz(frames, [x for _, x in labelled])
    if labelled and not protons_move:
        _, value, error, *_ = labelled[0][1]
        document["forces_ha_bohr"] = {"value": value.tolist(), "error": error.tolist()}
    g, s = curves["pair_correlations"], curves["structure_factor"]
    pairs = {name: (g[name], g[f"{name}_err"]) for name in PAIRS if name in g}
    of_bulk = published_values(system, lattice, bulk=True) if isotope == "hydrogen" else {}
    drawn = {
        "pair_correlations": figures.pair_correlation_figure(g["r_bohr"], pairs),
        "structure_factor": figures.structure_factor_figure(
            s["k_per_bohr"], (s["s_pp"], s["s_pp_err"])
        ),
        "snapshot": figures.snapshot_figure(
            evaluation.protons[-1], evaluation.electrons, system.box, system.n_helium
        ),
        "bulk": figures.bulk_figure(evaluation.bulk, of_bulk),
    }
    if len(history["step"]):
        # The log is that of hydrogen.
        frozen = {
            name: Estimate(evaluation.results[name].value - shift, evaluation.results[name].error)
            for name, shift in isotope_shift(system, isotope).items()
            if name in evaluation.results
        }
        drawn["training"] = figures.training_figure(
            history, frozen, published_values(system, lattice)
        )
    for name, figure in drawn.items():
        shown = "hydrogen" if name == "training" else isotope
        figure.suptitle(state_title(system, shown, protons_move), fontsize="medium")
    return {
        "training.png": None,
        RESULTS: results_bytes(document),
        "protons.xyz": extended_xyz([Frame.in_cell(system, x) for x in evaluation.protons]),
        FORCES: forces,
        **{f"{name}.csv": table_bytes(columns) for name, columns in curves.items()},
        **{f"{name}.png": figures.png(figure) for name, figure in drawn.items()},
    }


def _flow_text(flow: Mapping[str, Any]) -> str:
    gain = flow["gain_ry"]
    effect = f"lowers f by {gain} Ry/atom" if np.isfinite(gain.value) else "its gain is unknown"
    return f"The flow changes ln p by {flow[SHIFT]:.2g} (rms), and {effect}."


def state_title(system: System, isotope: str, protons_move: bool) -> str:
    heat = f"{system.temperature:g} K" if protons_move else "fixed nuclei"
    density = system.density_of(isotope)
    counts = system.composition.with_isotope(isotope).counts
    atoms = " and ".join(f"{count} {name}" for name, count in counts)
    return f"{atoms} atoms, {density:.3g} g/cm³ (rs = {system.rs:.4g}), {heat}"


def _matter(system: System, isotope: str) -> str:
    (name, _), *others = system.composition.with_isotope(isotope).counts
    return "mixture" if others else name
