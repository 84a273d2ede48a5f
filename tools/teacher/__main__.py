"""Makes the run that flags/hydrogen_wide.flags takes its U from. The same command resumes.

With --helium it makes that of flags/hydrogen_helium.flags instead.
Most rounds sample their frames from the U of those before. Quantum ESPRESSO labels them.
Rounds that are in --frames already are kept, so with the project's own only the fit is repeated.
"""

import dataclasses
import subprocess
from collections.abc import Mapping, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any

import numpy as np

from dvfe.cli.command import run_command
from dvfe.config.flagfiles import FlagSet
from dvfe.devices.startup import load_tensorflow
from dvfe.io import folders
from dvfe.io.console import Console
from dvfe.settings import Settings, setting
from tools.teacher.espresso import energy_and_forces
from tools.teacher.frames import Frames, Round, clustered, packed_at_random

_USUAL = (0.0, 0.1, 0.8, 1.0), (1.0, 1.15, 2.0, 4.2)
_DENSE = (0, 1), (1, 2)  # dilute large cells cost the teacher too much
# The last three hold the densest metal, lone atoms, and clusters of those.
ROUNDS = (
    Round(16, 128, _USUAL, packing=packed_at_random),
    Round(16, 256, _USUAL),
    Round(32, 80, _DENSE),
    Round(54, 24, _DENSE),
    Round(16, 320, _USUAL),
    Round(16, 64, ((0, 1), (0.6, 1.0)), heat=2.5),
    Round(16, 192, ((0, 0.8, 1), (2.0, 3.4, 4.5)), heat=1.3),
    Round(16, 64, ((0, 0.8, 1), (2.2, 3.4, 4.2)), packing=clustered),
)
_MIXED = (0, 0.15, 0.85, 1), (0.65, 0.95, 2.2, 3.4)
# Each has 28 electrons, the fewest whose cell holds helium's reach.
HELIUM_ROUNDS = (
    Round(20, 48, _MIXED, heat=1.5, helium=8),
    Round(14, 40, _MIXED, heat=2.5, helium=14),
    Round(24, 48, _MIXED, heat=1.5, helium=4),
    Round(16, 40, _MIXED, heat=1.5, helium=12),
    Round(20, 144, _MIXED, heat=1.5, helium=8),
    Round(14, 96, _MIXED, heat=2.0, helium=14),
    Round(24, 128, _MIXED, heat=1.3, helium=4),
)
_ROUND_STEPS = 10_000


@dataclasses.dataclass(frozen=True)
class Lesson(Settings):
    workdir: str = setting("runs/teacher", "The run to write.")
    frames: str = setting(str(Path(__file__).parent / "rounds"), "The folder of labelled frames.")
    steps: int = setting(60_000, "Steps of the last fit.", low=1)
    helium: bool = setting(False, "Teach helium to the U of pretrained:hydrogen_wide.")


def _teach(flags: Mapping[str, Any]) -> None:
    lesson, console = Lesson.from_flags(flags), Console()
    folders.check_available(Path(lesson.workdir), "run")
    Path(lesson.frames).mkdir(parents=True, exist_ok=True)
    load_tensorflow()
    from tools.teacher.pupil import Pupil

    pupil, rounds = Pupil(lesson.helium), list[Frames]()
    name, plans = ("helium", HELIUM_ROUNDS) if lesson.helium else ("round", ROUNDS)
    for index, plan in enumerate(plans):
        path = Path(lesson.frames, f"{name}_{index}.npz")
        if not path.exists():
            if rounds and not plan.packing:
                pupil.learn(rounds, min(_ROUND_STEPS, lesson.steps // 4))
            pupil.frames(plan, seed=index).write(path)
        rounds.append(_labelled(path, console))
    console.say(pupil.learn(rounds, lesson.steps))
    pupil.write_run(Path(lesson.workdir))


def _labelled(path: Path, console: Console) -> Frames:
    """One teacher works on each core. A frame on which it fails is dropped."""
    from dvfe.networks.layers.chunks import core_count

    frames = Frames.read(path)
    boxes = frames.composition.box(frames.rs)
    pool = futures.ThreadPoolExecutor(core_count())
    jobs = {
        pool.submit(energy_and_forces, frames.protons[row], boxes[row], frames.helium): row
        for row in np.flatnonzero(np.isnan(frames.energy))
    }
    try:
        with console.progress(path.name, 0, len(jobs)) as show:
            for done, job in enumerate(futures.as_completed(jobs), 1):
                try:
                    frames.energy[jobs[job]], frames.forces[jobs[job]] = job.result()
                except subprocess.CalledProcessError as error:
                    console.warn(f"dropped a frame at rs={frames.rs[jobs[job]]:.3f}: {error}")
                frames.write(path)
                show(done)
    finally:
        pool.shutdown(cancel_futures=True)
    frames = frames.take(np.isfinite(frames.energy))
    if jobs:
        frames.write(path)
    return frames


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(__doc__, FlagSet(Lesson), _teach, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
