"""What an exported model knows of itself: its weights, and how they were trained."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from dvfe.config.architecture import ANSATZES
from dvfe.config.density import checked_rs
from dvfe.config.evaluation import Placement
from dvfe.config.motion import MotionKind
from dvfe.config.training import TRAIN_FLAGS
from dvfe.errors import InputError
from dvfe.physics.system import System
from dvfe.storage.checkpoints import MODEL_FLAGS, MODEL_METRICS, read_saved_model
from dvfe.storage.metrics import History, read_metrics
from dvfe.storage.snapshot import Snapshot


class FrozenModel(NamedTuple):
    """Shipped weights have no `history`. Without a flag file, `flags` are the snapshot's own.

    A survey's model that has been placed at a state keeps its former fingerprint as `survey`.
    """

    snapshot: Snapshot
    history: History
    flags: dict[str, Any]
    survey: str = ""

    @classmethod
    def read(cls, folder: Path) -> Self:
        snapshot, log = read_saved_model(folder), folder / MODEL_METRICS
        walkers, electron_walkers = snapshot.walkers.electrons.shape[:2]
        flags = snapshot.system.as_flags() | snapshot.architecture.as_flags()
        flags |= dict(
            walkers=walkers, electron_walkers=electron_walkers, seed=snapshot.walkers.seed
        )
        if (folder / MODEL_FLAGS).is_file():
            flags |= TRAIN_FLAGS.parse([f"--flagfile={folder / MODEL_FLAGS}"])
        return cls(snapshot, read_metrics(log) if log.is_file() else {"step": np.empty(0)}, flags)


def placed_system(snapshot: Snapshot, state: Placement, isotope: str) -> System | None:
    """The snapshot's cell at that `state`; None if none is given."""
    if state == Placement():
        return None
    if (
        snapshot.motion is not MotionKind.SURVEYED
        or not ANSATZES[snapshot.architecture.ansatz].shipped
    ):
        raise InputError(
            "only a survey's model of the default ansatz can be evaluated at another state: leave "
            "--rs, --density and --temperature out, or train a run there with --init_from."
        )
    if not (state.temperature and (state.rs or state.density)):
        raise InputError("a state needs both numbers: give --temperature, and --rs or --density.")
    matter = snapshot.system.composition.with_isotope(isotope)
    rs = state.rs or checked_rs(state.density, matter)
    return dataclasses.replace(snapshot.system, rs=rs, temperature=state.temperature)
