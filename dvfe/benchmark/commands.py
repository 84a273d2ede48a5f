"""Times what a user waits for: the launch of a training, and an evaluation to an error bar."""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dvfe.config.benchmark import Timing
from dvfe.devices.kernel_cache import VARIABLE
from dvfe.errors import DvfeError
from dvfe.physics.settling import LEAST_ROUNDS

TARGET_RY, TARGET_GPA = 0.0005, 2.0


class Timeline(NamedTuple):
    """Seconds from the launch: to each step, round or finished point, and to the end."""

    counts: dict[int, float]
    end: float
    peak_gb: float


def time_commands(
    checkout: Path, n: int, timing: Timing, flags: Sequence[str] = ()
) -> dict[str, float | None]:
    """Runs that checkout's own flag file for one step, once or twice, and evaluates the model.

    The kernel cache starts empty. An evaluation that has not reached its target in time is
    extrapolated.
    """
    name = "rs125" if n <= 16 else "n54"
    training = [f"--flagfile=flags/{name}.flags", f"--n={n}", "--steps=1", *flags]
    with tempfile.TemporaryDirectory(prefix="dvfe-benchmark-") as scratch:
        environment = {**os.environ, "PYTHONPATH": str(checkout), VARIABLE: f"{scratch}/kernels"}
        first = timeline_of(
            "train", [*training, f"--workdir={scratch}/first"], environment, scratch
        )
        launches = {"first_launch_seconds": first.counts[1]}
        if timing.relaunch:
            again = [*training, f"--workdir={scratch}/second"]
            second = timeline_of("train", again, environment, scratch, until_first=True)
            launches["second_launch_seconds"] = second.counts[1]
        evaluating = [f"--model={scratch}/first/saved_model", f"--output={scratch}/results"]
        evaluating += [f"--target_error={TARGET_RY}", f"--max_minutes={timing.minutes}"]
        evaluation = timeline_of("evaluate", evaluating, environment, scratch)
        results = json.loads(Path(scratch, "results", "results.json").read_bytes())
    return {
        **launches,
        **seconds_to_targets(evaluation, results),
        "peak_gb": max(first.peak_gb, evaluation.peak_gb),
    }


def seconds_to_targets(timeline: Timeline, results: Mapping[str, Any]) -> dict[str, float | None]:
    """An error falls as the root of the rounds. Those that are lacking or spare take their time.

    A single round gives None: it has no time of its own, and its burn-in may have been cut short.
    """
    rounds, (shown, times) = (
        results["sampling"]["rounds"],
        zip(*timeline.counts.items(), strict=True),
    )
    each = (timeline.end - times[0]) / rounds
    if len(shown) > 1:  # the median leaves out the chains in U, which run between two rounds
        each = float(np.median(np.diff(times) / np.diff(shown)))
    pressure = results.get("pressure_derivative_gpa", results["pressure_gpa"])

    def seconds(error: float, target: float) -> float | None:
        if rounds == 1:
            return None
        return timeline.end + each * (max(LEAST_ROUNDS, rounds * (error / target) ** 2) - rounds)

    return {
        "evaluation_seconds": timeline.end,
        "free_energy_seconds": seconds(results["free_energy_ry"]["error"], TARGET_RY),
        "pressure_seconds": seconds(pressure["error"], TARGET_GPA),
    }


def timeline_of(
    command: str,
    arguments: Sequence[str],
    environment: Mapping[str, str],
    folder: str,
    until_first: bool = False,
) -> Timeline:
    line, counts, started = "", dict[int, float](), time.monotonic()
    with subprocess.Popen(
        [sys.executable, "-P", "-m", f"dvfe.cli.{command}", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=environment,
        cwd=folder,
        text=True,
    ) as process:
        for line in process.stdout or ():
            if match := re.match(r"(?:step|round) (\d+)|rs\S+: f=", line):
                counts[int(match[1] or len(counts) + 1)] = time.monotonic() - started
                if until_first:
                    process.terminate()
        _, status, usage = os.wait4(process.pid, 0)
    if not counts or (status and not until_first):
        raise DvfeError(f"{command} failed in {environment['PYTHONPATH']}: {line.strip()}")
    return Timeline(counts, time.monotonic() - started, peak_gb(usage))


def peak_gb(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
