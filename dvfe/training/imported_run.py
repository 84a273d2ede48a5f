"""Turns a published checkpoint into a run."""

import math
from pathlib import Path

from dvfe.config.training import Config, write_run_flags
from dvfe.errors import InputError
from dvfe.io import folders
from dvfe.io.console import Console
from dvfe.storage.live_model import restore_model
from dvfe.storage.snapshot import Snapshot
from dvfe.training.run_folder import RunFolder


def write_imported_run(snapshot: Snapshot, workdir: Path, console: Console) -> None:
    """The run starts at step 0, with the snapshot's weights and as many walkers as it has."""
    try:
        restore_model(snapshot)
    except (ValueError, KeyError) as error:
        raise InputError(
            "the checkpoint's arrays do not fit the networks of the paper: import one written by "
            "the released code."
        ) from error
    count, batch = snapshot.walkers.electrons.shape[:2]
    mesh = snapshot.system.twists**3
    flags = {
        **snapshot.system.as_flags(),
        **snapshot.architecture.as_flags(),
        "workdir": str(workdir),
        "walkers": max(2, mesh * math.ceil(count / mesh)),
        "electron_walkers": max(2, batch),
    }
    config = Config.from_flags(flags)
    folder = RunFolder(config.run, config.hyperparameters(), console)
    with folders.claimed(workdir, "run"), folder:
        if folder.checkpoints.newest() is not None:
            raise InputError(f"{workdir} holds a run already: name a new folder.")
        write_run_flags(config)
        folder.continue_from(snapshot)
