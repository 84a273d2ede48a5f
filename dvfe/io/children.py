"""Runs dvfe's commands in a child process, so that their failure does not end the caller.

One child serves command after command, and keeps its kernels. It is replaced after a failure, and
once its memory has grown.
"""

import contextlib
import json
import os
import queue
import resource
import select
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

# A child runs on one host, even where its parents are the tasks of one job.
CLUSTER_VARIABLES = ("TF_CONFIG", "SLURM_STEP_NUM_TASKS")
_WARMING_COMMANDS, _MOST_GROWTH = 2, 1.25


def command_line() -> list[str]:
    return [sys.executable, "-P", "-m", "dvfe.cli.child"]


class Child:
    """The parent's side. The process starts with the first command, and ends with `close`."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._peaks: list[int] = []

    def run(
        self, command: str, flags: Mapping[str, Any], log: Path, stop: Callable[[], bool]
    ) -> str:
        """Appends the command's output to `log`, and returns why it failed, or nothing.

        Once `stop()` holds, the child gets SIGTERM, and time to save.
        """
        process = self._process = self._process or _started(log)
        assert process.stdin is not None
        assert process.stdout is not None
        request = [str(log), command, [f"--{name}={value}" for name, value in flags.items()]]
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(json.dumps(request).encode() + b"\n")
        while not select.select([process.stdout], [], [], 0.05)[0]:
            if stop():
                process.terminate()
                break
        if peak := process.stdout.readline():
            self._peaks.append(int(peak))
            if int(peak) > _MOST_GROWTH * max(self._peaks[:_WARMING_COMMANDS]):
                self.close()
            return ""
        if (code := self.close()) < 0:
            return f"{command} was killed by {signal.Signals(-code).name}."
        lines = log.read_text("utf-8", errors="replace").strip().splitlines()
        return f"{command} exited with {code}. {lines[-1] if lines else ''}"

    def close(self) -> int:
        """Returns the process's exit code."""
        process, self._process, self._peaks = self._process, None, []
        if process is None:
            return 0
        process.communicate()
        return process.returncode


class Children:
    """As `Child`, for several threads. Each command goes to one that is idle, or to a new one."""

    def __init__(self) -> None:
        self._idle: queue.LifoQueue[Child] = queue.LifoQueue()

    def run(
        self, command: str, flags: Mapping[str, Any], log: Path, stop: Callable[[], bool]
    ) -> str:
        try:
            child = self._idle.get_nowait()
        except queue.Empty:
            child = Child()
        try:
            return child.run(command, flags, log, stop)
        finally:
            self._idle.put(child)

    def close(self) -> None:
        while not self._idle.empty():
            self._idle.get().close()


def serve(run: Callable[[str, Sequence[str]], int]) -> int:
    """The child's side: answers each command with its peak memory, or exits with its failure."""
    with os.fdopen(os.dup(1), "w") as answers:
        for line in sys.stdin:
            log, command, arguments = json.loads(line)
            with open(log, "ab") as output:
                for descriptor in (1, 2):
                    os.dup2(output.fileno(), descriptor)
            if code := run(command, arguments):
                return code
            sys.stdout.flush()
            print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, file=answers, flush=True)
    return 0


def _started(log: Path) -> "subprocess.Popen[bytes]":
    environment = {k: v for k, v in os.environ.items() if k not in CLUSTER_VARIABLES}
    with log.open("ab") as errors:
        pipe = subprocess.PIPE
        return subprocess.Popen(
            command_line(), 0, stdin=pipe, stdout=pipe, stderr=errors, env=environment
        )
