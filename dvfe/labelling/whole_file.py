"""Labels every frame of a file, into a folder that it can go on with."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Sequence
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
    source: Path,
    output: Path,
    started: float,
) -> None:
    """The `frames` are those of the file `source`.

    `started` is the `time.monotonic()` from which `--max_minutes` counts.
    """
    console, stopper = (
        Console(not replicas.is_chief),
        Stopper(plan.max_minutes, replicas.any, started),
    )
    labeller, path = (
        Labeller(snapshot, plan, replicas, precision, console, stopper),
        output / FORCES,
    )
    is_input = path.exists() and path.samefile(source)
    job = source.read_bytes() + "".join(map(labeller.key, frames)).encode()

    def is_due(labels: list[Labels | None]) -> bool:
        """The input must stay whole, since the same command reads it again to go on."""
        return all(labels) if is_input else any(labels)

    def write(labels: list[Labels | None]) -> None:
        if replicas.is_chief and is_due(labels):
            _publish(output, frames, labels, job, console.say)

    with console.never_silent(), single_threaded_numpy(), contextlib.ExitStack() as stack:
        stack.callback(stop_compiling_ahead)
        if replicas.is_chief:
            labeller.folder = stack.enter_context(folders.claimed(output, "labels")) / SAMPLES
        with stopper.catching_signals():
            labels = labeller.run(frames, write)
    for warning in labeller.warnings(labels):
        console.warn(warning)
    reached = f"{sum(map(bool, labels))} of {len(frames)} frames"
    if is_due(labels):
        console.say(f"Wrote {reached} to {path}.")
    else:
        console.say(f"The samples are saved. With only {reached} labelled, {path} is not written.")
    replicas.any(False)  # no worker leaves before the chief has finished


def _publish(
    output: Path,
    frames: Sequence[Frame],
    labels: Sequence[Labels | None],
    job: bytes,
    say: Callable[[str], None],
) -> None:
    """New labels extend an unchanged file of the same `job`, if they have all of its frames."""
    path, stamp, text = (
        output / FORCES,
        output / SAMPLES / "written.json",
        extended_xyz(frames, labels),
    )
    numbers, extends = [index for index, x in enumerate(labels) if x], False
    if path.is_file() and stamp.is_file():
        digest, before = json.loads(stamp.read_bytes())
        is_own = digest == hashlib.sha256(job + path.read_bytes()).hexdigest()
        extends = is_own and set(before) <= set(numbers)
    folders.publish(output, {FORCES: text}, say, extends)
    written = hashlib.sha256(job + text).hexdigest(), numbers
    folders.write_atomically(stamp, json.dumps(written).encode())
