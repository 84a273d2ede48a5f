"""Labels every frame of a file, into a folder that it can go on with."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from dvfe.config.labelling import Labelling
from dvfe.devices.kernels import stop_compiling_ahead
from dvfe.devices.replicas import Replicas
from dvfe.devices.startup import single_threaded_numpy
from dvfe.io import folders
from dvfe.io.console import Console
from dvfe.io.signals import Stopper
from dvfe.labelling.frames import FORCES, Frame, Labels, extended_xyz
from dvfe.labelling.labeller import SAMPLES, Labeller
from dvfe.storage.snapshot import Snapshot


def label_frames(
    frames: Sequence[Frame],
    snapshot: Snapshot,
    plan: Labelling,
    replicas: Replicas,
    precision: str,
    output: Path,
    started: float,
) -> None:
    """`started` is the `time.monotonic()` from which `--max_minutes` counts."""
    console, stopper = (
        Console(not replicas.is_chief),
        Stopper(plan.max_minutes, replicas.any, started),
    )
    labeller = Labeller(snapshot, plan, replicas, precision, console, stopper)

    def write(labels: list[Labels | None]) -> None:
        if replicas.is_chief:
            folders.write_atomically(output / FORCES, extended_xyz(frames, labels))

    with console.never_silent(), single_threaded_numpy(), contextlib.ExitStack() as stack:
        stack.callback(stop_compiling_ahead)
        if replicas.is_chief:
            labeller.folder = stack.enter_context(folders.claimed(output, "labels")) / SAMPLES
        with stopper.catching_signals():
            write(labels := labeller.run(frames, write))
    for warning in labeller.warnings(labels):
        console.warn(warning)
    console.say(f"Wrote {sum(map(bool, labels))} of {len(frames)} frames to {output / FORCES}.")
    replicas.any(False)  # no worker leaves before the chief has finished
