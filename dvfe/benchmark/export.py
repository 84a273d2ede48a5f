"""Writes the training step as one StableHLO program, and takes back what a replay of it gave.

The program maps the arrays of `state.npz`, in their order, to the next state in the same order and
then the step's log. `next.npz` holds the CPU's results for that first step.
"""

import contextlib
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.config.training import Config
from dvfe.devices.cluster import connect
from dvfe.devices.replicas import Replicas
from dvfe.devices.trees import filled, leaves
from dvfe.errors import InputError
from dvfe.io import folders
from dvfe.io.console import Console
from dvfe.networks.layers.chunks import shaped_for, xla
from dvfe.sampling.sampler import Sampler
from dvfe.storage.checkpoints import read_run
from dvfe.storage.live_model import restore_model, restore_state, take_snapshot
from dvfe.storage.snapshot import Snapshot
from dvfe.training.learners.protocol import State
from dvfe.training.log_rows import LogRows
from dvfe.training.loop import train
from dvfe.training.resumption import resolve
from dvfe.training.run_folder import RunFolder
from dvfe.training.step import Trainer

PROGRAM, STATE, NEXT, REPLAYED, RUN = "step.mlir", "state.npz", "next.npz", "replayed.npz", "run"


def export_step(flags: Mapping[str, Any], folder: Path, console: Console) -> None:
    """The run that the training `flags` describe starts in `folder/run`, as under `bin/train`."""
    if folder.exists() and not (folder / RUN).is_dir() and any(folder.iterdir()):
        raise InputError(f"--export={folder} holds other files: name a new folder.")
    if (folder / REPLAYED).exists():
        raise InputError(f"{folder / REPLAYED} would be lost: add it to the run with --replayed.")
    own = {"workdir": str(folder / RUN), "devices": 1}
    config = resolve({**flags, **own, "steps": 0})
    replicas = connect(config.hardware)
    train(config, replicas, time.monotonic())
    config, snapshot = resolve(own), read_run(folder / RUN, console.warn)
    trainer = _trainer(config, snapshot, replicas)
    state = trainer.packed(restore_state(trainer.sampler.model, snapshot))
    np.savez(folder / STATE, *leaves(state))
    np.savez(folder / NEXT, *leaves(trainer.program.fetched(state)))
    with shaped_for(gpu=True):
        (folder / PROGRAM).write_text(stablehlo(_trainer(config, snapshot, replicas), state))
    console.say(f"Wrote {folder / PROGRAM}. Run it with `tools/replay {folder}`.")


def stablehlo(trainer: Trainer, state: State) -> str:
    """The text of `Trainer.advanced` for states like this one, which is on the host."""
    specs = [tf.TensorSpec(x.shape, x.dtype) for x in map(np.asarray, leaves(state))]
    flat = xla(lambda *tensors: leaves(trainer.advanced(filled(state, tensors))))
    return flat.experimental_get_compiler_ir(*specs)(stage="stablehlo")


def take_replay(folder: Path, console: Console) -> None:
    """Adds the replayed steps to `folder/run`: their rows of the log, and their last state."""
    if not (folder / REPLAYED).is_file():
        raise InputError(f"{folder} has no {REPLAYED}: run `tools/replay {folder}` first.")
    config = resolve({"workdir": str(folder / RUN), "devices": 1})
    snapshot = read_run(folder / RUN, console.warn)
    trainer = _trainer(config, snapshot, connect(config.hardware))
    model, log_rows = trainer.sampler.model, LogRows(config)
    state = restore_state(model, snapshot)
    _, (of_state, of_log) = trainer.program.traced(trainer.packed(state))
    with np.load(folder / REPLAYED) as archive:
        arrays, count = list(archive.values()), len(leaves(of_state))
    last, logs = filled(of_state, _plain(arrays[:count])), list(zip(*arrays[count:], strict=True))
    if last.step != state.step + len(logs):
        raise InputError(
            f"{folder / RUN} is at step {state.step}, where the replay did not start: export again."
        )
    with contextlib.ExitStack() as stack:
        stack.enter_context(folders.claimed(folder / RUN, "run"))
        run = stack.enter_context(RunFolder(config.run, config.hyperparameters(), console))
        run.continue_from(snapshot)
        for step, log in enumerate(logs, state.step + 1):
            state, _, row = log_rows(
                trainer.unpacked(last, state, step), filled(of_log, _plain(log))
            )
            run.log(row, None, last=False)
        if state.health.bad_steps:
            console.warn("the last steps were bad, so the run may be diverging: see metrics.csv.")
        run.save(take_snapshot(model, state, config.lattice))
    for name in (REPLAYED, STATE, NEXT):  # which the run has now left behind
        (folder / name).unlink(missing_ok=True)
    console.say(f"{folder / RUN} is now at step {state.step}.")


def _trainer(config: Config, snapshot: Snapshot, replicas: Replicas) -> Trainer:
    states = config.start.surveyed_states
    sampler = Sampler(restore_model(snapshot), replicas, config.hardware.precision, states)
    return Trainer(sampler, config.batch, config.optimizer)


def _plain(arrays: Sequence[np.ndarray]) -> list[Any]:
    return [x if x.ndim else x.item() for x in arrays]
