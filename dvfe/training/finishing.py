"""The end of a run: a precise ln Z, the export, and what the log says of the result."""

import dataclasses
from pathlib import Path

import numpy as np

from dvfe.config.motion import MotionKind
from dvfe.evaluation.convergence import settling_report
from dvfe.io.console import Console, table
from dvfe.io.signals import Pause, Stopper
from dvfe.networks.protons.base import LOG_Z
from dvfe.physics.statistics import Estimate
from dvfe.physics.thermodynamics import HEADLINE
from dvfe.sampling.annealing import usual_error
from dvfe.sampling.sampler import Sampler
from dvfe.storage import metrics
from dvfe.storage.live_model import restore_state
from dvfe.storage.saved_model import export, interruption_message
from dvfe.storage.snapshot import Snapshot

_SIGMAS = 4


def finish(
    snapshot: Snapshot,
    sampler: Sampler,
    workdir: Path,
    output: Path,
    console: Console,
    stopper: Stopper,
) -> None:
    """Exports the run in `workdir`. All workers help with ln Z, and the chief writes."""
    snapshot = _normalized(snapshot, sampler, console, stopper.pause(interruption_message(output)))
    if sampler.replicas.is_chief:
        console.begin("writing the SavedModel")
        export(snapshot, workdir, output, console.warn)


def report(workdir: Path, motion: MotionKind, console: Console) -> None:
    history = metrics.read_metrics(workdir / metrics.METRICS)
    if means := metrics.final_means(history, HEADLINE):
        first, last = history["step"][metrics.last_tenth(history)][[0, -1]]
        console.say(f"Means over steps {first:.0f} to {last:.0f}, while the weights still moved:")
        console.say(table(means))
        console.say("\n".join(settling_report(history, motion)))
    console.say(f"Exported {workdir / 'saved_model'}. Evaluate it for numbers to publish.")


def _normalized(snapshot: Snapshot, sampler: Sampler, console: Console, pause: Pause) -> Snapshot:
    """With the precise ln Z that a model over a learned base needs before it is exported."""
    n, vectors = snapshot.system.n, restore_state(sampler.model, snapshot).vectors
    bracket = sampler.motion.normalize(vectors, snapshot.walkers, usual_error(n), console, pause)
    if not bracket:
        return snapshot
    value, error = bracket.log_z
    if error > usual_error(n):
        console.warn(
            f"time ran out while ln Z was {bracket.log_z}, so the model's ln p is as uncertain. "
            "An evaluation refines it, and so does the export command."
        )
    logged = float(snapshot.weights["base"][LOG_Z])
    gap = Estimate((logged - value) / n, float(np.hypot(error, usual_error(n, rough=True))) / n)
    if snapshot.step and abs(gap.value) > _SIGMAS * gap.error:
        console.warn(
            f"the log's s is {gap} kB from the exported model's, and its f is off to match: U "
            "changed faster than the walkers could follow. Trust only an evaluation, and raise "
            "--steps or --proton_moves."
        )
    weights = {**snapshot.weights, "base": {**snapshot.weights["base"], LOG_Z: np.array(value)}}
    return dataclasses.replace(snapshot, weights=weights, bracket=bracket._asdict())
