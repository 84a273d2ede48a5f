"""Kills a small run 20 times at random moments, and compares it with an unbroken one.

Run it as `python -m tests.soak` in the checkout's environment, on Linux. It takes 10 to 20
minutes, which is why pytest does not collect it.
"""

import os
import random
import tempfile
import time
from pathlib import Path

from dvfe.storage.checkpoints import read_run
from tests.helpers import TINY, assert_same_snapshot, finish, logged_steps, start, wait_for_step

STEPS = 1000
KILLS = 20


def launch(workdir: Path):
    return start("train", *TINY, f"--steps={STEPS}", "--checkpoint_every=2", f"--workdir={workdir}")


def resident_megabytes(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def main() -> None:
    chance = random.Random(0)
    with tempfile.TemporaryDirectory() as folder:
        unbroken, killed = Path(folder, "unbroken"), Path(folder, "killed")
        started, process = time.monotonic(), launch(unbroken)
        wait_for_step(process, unbroken, 1)
        start_up = time.monotonic() - started
        for step in range(100, STEPS, 100):
            wait_for_step(process, unbroken, step)
            print(f"step {step}: {resident_megabytes(process.pid):.0f} MB", flush=True)
        assert finish(process).returncode == 0

        # Most kills fall among the steps and their writes, some in start-up, one in the export.
        for kill, step in enumerate([*sorted(chance.sample(range(1, STEPS), KILLS - 1)), STEPS]):
            process = launch(killed)
            if kill % 4:
                wait_for_step(process, killed, step)
                time.sleep(chance.uniform(0, 0.2) + (step == STEPS))
            else:
                time.sleep(chance.uniform(0, start_up))
            process.kill()
            assert finish(process).returncode < 0
            print(f"kill {kill + 1} of {KILLS}", flush=True)
        assert finish(launch(killed)).returncode == 0
        assert_same_snapshot(read_run(killed, print), read_run(unbroken, print))
        assert logged_steps(killed) == (list(range(1, STEPS + 1)),) * 2
    print("The weights and walkers are identical, and each step is logged once.")


if __name__ == "__main__":
    main()
