"""An evaluation from start to end: its folder, its chains, its summary and its files."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

from dvfe.config.evaluation import Sampling
from dvfe.config.labelling import Labelling
from dvfe.config.motion import MotionKind
from dvfe.devices.kernels import stop_compiling_ahead
from dvfe.devices.startup import single_threaded_numpy
from dvfe.errors import InputError
from dvfe.evaluation.chains import Chains
from dvfe.evaluation.folder import EvaluationFolder
from dvfe.evaluation.outcome import Evaluation, summarize
from dvfe.evaluation.placement import inherited_entropy_noise
from dvfe.evaluation.report import report_files, report_text
from dvfe.io import folders
from dvfe.io.console import Console
from dvfe.io.signals import Stopper
from dvfe.labelling.frames import Frame
from dvfe.labelling.labeller import SAMPLES, Labeller
from dvfe.sampling.sampler import Sampler
from dvfe.storage.chain_record import ChainRecord
from dvfe.storage.frozen_model import FrozenModel

_SUMMARY_GRACE_SECONDS = 5.0
_TARGETS = ("target_error", "target_pressure_error")
_LABELLED_FRAMES = 4  # of moving nuclei


def evaluate(
    model: FrozenModel,
    sampler: Sampler,
    plan: Sampling,
    output: Path | None,
    verbose: bool,
    started: float,
) -> Evaluation:
    """`started` is the `time.monotonic()` from which `--max_minutes` counts."""
    snapshot, replicas = model.snapshot, sampler.replicas
    if snapshot.motion is MotionKind.SURVEYED:
        raise InputError(
            "these weights serve every state and are at none: train a run from them with "
            "--init_from, or give bin/evaluate a --density and a --temperature."
        )
    chains = Chains(sampler, plan)
    asked, plan = plan, chains.plan
    console = Console(quiet=not (verbose and replicas.is_chief))
    stopper = Stopper(plan.max_minutes, replicas.any, started)
    used: dict[str, Any] = {"precision": sampler.precision, "step": snapshot.step}
    identity = plan.of_the_chains() | used | {"model": snapshot.fingerprint()}
    identity |= {"chains": chains.count, "twists": chains.system.twists}
    folder, stored = None, None
    with console.never_silent(), single_threaded_numpy(), contextlib.ExitStack() as stack:
        stack.callback(stop_compiling_ahead)
        if output is not None and replicas.is_chief:
            path = stack.enter_context(folders.claimed(output, "evaluation"))
            folder = EvaluationFolder(path, identity)
            stored = folder.stored_chains(snapshot.motion, console.warn)
        record = chains.start(snapshot)
        if data := replicas.from_chief(stored.to_bytes() if stored else b""):
            record = ChainRecord.from_bytes(data, "the chief's chains", snapshot.motion)
            console.say(f"Going on from the {record.rounds} rounds stored in {output}.")
        stack.enter_context(stopper.catching_signals())
        save = folder.save_chains if folder else lambda _: None
        record = chains.run(record, console, stopper, save)
        interrupted = stopper.signalled()
        console.begin("finding the corrections")
        evaluation = summarize(
            chains.system,
            plan,
            chains.side.in_use(record),
            model.history,
            lambda: stopper.overdue(_SUMMARY_GRACE_SECONDS),
            chains.side.warnings(record),
            snapshot.architecture.is_wide,
            inherited_entropy_noise(model, sampler, record),
        )
        if plan.forces and not interrupted:
            labelling = Labelling.from_flags(plan.as_flags() | {"target_error": 0.0})
            labeller = Labeller(snapshot, labelling, replicas, sampler.precision, console, stopper)
            labeller.folder = output / SAMPLES if folder and output else None
            evaluation = _with_forces(evaluation, labeller)
        console.say(report_text(evaluation))
        for warning in evaluation.warnings:
            console.warn(warning)
        extends = bool(folder and folder.is_extended_by(evaluation, plan))
        if folder and interrupted and not extends:
            console.say(f"The chains are saved. The other results in {output} stay.")
        elif folder:
            used |= plan.as_flags() | {x: getattr(asked, x) for x in _TARGETS}
            used["chains_key"] = folder.key
            folders.publish(path, report_files(evaluation, model, used), console.say, extends)
            console.say(f"Wrote results.json, tables and figures to {output}.")
    if stopper.signalled():  # also where the other workers wait for the chief
        raise stopper.interruption(
            f"stopped after {record.rounds} rounds; the same command goes on."
        )
    return evaluation


def _with_forces(evaluation: Evaluation, labeller: Labeller) -> Evaluation:
    nuclei = evaluation.protons[-_LABELLED_FRAMES:]
    labels = labeller.run([Frame.in_cell(labeller.snapshot.system, x) for x in nuclei])
    forces = [(x, label) for x, label in zip(nuclei, labels, strict=True) if label]
    warnings = (*evaluation.warnings, *labeller.warnings(labels))
    return dataclasses.replace(evaluation, forces=forces, warnings=warnings)
