"""Turns a published checkpoint into a run."""

import math
from pathlib import Path

from dvfe.errors import InputError
from dvfe.runs import folders
from dvfe.runs.config import Config
from dvfe.runs.console import Console
from dvfe.runs.restore import restore_model
from dvfe.runs.run_folder import RunFolder
from dvfe.runs.snapshot import Snapshot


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
    with folders.claimed(workdir, "run"), RunFolder(Config.from_flags(flags), console) as folder:
        if folder.checkpoints.newest() is not None:
            raise InputError(f"{workdir} holds a run already: name a new folder.")
        folder.continue_from(snapshot)
