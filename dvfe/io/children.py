"""Runs a dvfe command as a child process, so that its failure does not end the caller."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

# A child runs on one host, even where its parents are the tasks of one job.
_CLUSTER_VARIABLES = ("TF_CONFIG", "SLURM_STEP_NUM_TASKS")


def command_line(command: str) -> list[str]:
    return [sys.executable, "-P", "-m", f"dvfe.cli.{command}"]


def run_child(command: str, flags: Mapping[str, Any], log: Path, stop: Callable[[], bool]) -> str:
    """Appends its output to `log`, and returns why it failed, or nothing.

    Once `stop()` holds, the child gets SIGTERM, and time to save.
    """
    arguments = [f"--{name}={value}" for name, value in flags.items()]
    environment = {k: v for k, v in os.environ.items() if k not in _CLUSTER_VARIABLES}
    with log.open("ab") as output:
        child = subprocess.Popen(
            [*command_line(command), *arguments], stdout=output, stderr=output, env=environment
        )
        while child.poll() is None and not stop():
            time.sleep(0.05)
        child.terminate()
        code = child.wait()
    if code < 0:
        return f"{command} was killed by {signal.Signals(-code).name}."
    lines = log.read_text("utf-8", errors="replace").strip().splitlines()
    return f"{command} exited with {code}. {lines[-1] if lines else ''}" if code else ""
