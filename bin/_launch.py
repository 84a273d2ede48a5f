"""Runs a module of this checkout with a Python that has its dependencies.

That is the current one if it has them. Otherwise it is `.venv`, made from the pinned versions in
`requirements.txt`. Only the standard library is used here.
"""

import fcntl
import importlib.metadata
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_VENV = ROOT / ".venv"
_PINS = ROOT / "requirements.txt"
_OLDEST_PYTHON = (3, 11)


def launch(module: str, developer: bool = False) -> None:
    """Replaces this process, so that signals reach the command itself."""
    needs = ["requirements.in"] + ["requirements-dev.in"] * developer
    python = sys.executable if all(map(_satisfied, needs)) else _private_python()
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    os.execve(
        python, [python, "-P", "-m", module, *sys.argv[1:]], {**os.environ, "PYTHONPATH": path}
    )


def _satisfied(requirements: str) -> bool:
    """Whether each `name>=version` of a file is installed."""

    def numbers(version: str) -> "list[int]":
        return [int(part) for part in re.findall(r"\d+", version)]

    try:
        return sys.version_info[:2] >= _OLDEST_PYTHON and all(
            numbers(importlib.metadata.version(name)) >= numbers(least)
            for name, least in re.findall(
                r"^([\w-]+)>=(\S+)", (ROOT / requirements).read_text(), re.M
            )
        )
    except importlib.metadata.PackageNotFoundError:
        return False


def _private_python() -> str:
    python, stamp = _VENV / "bin" / "python", _VENV / "dvfe-requirements.txt"

    def ready() -> bool:
        return python.exists() and stamp.exists() and stamp.read_text() == _PINS.read_text()

    if not ready():
        with (ROOT / ".venv.lock").open("w") as lock:  # workers of a cluster start together
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not ready():
                _install(python, stamp)
    return str(python)


def _install(python: Path, stamp: Path) -> None:
    if sys.version_info[:2] < _OLDEST_PYTHON:
        sys.exit("error: dvfe needs Python 3.11 or later: put one first on PATH as python3.")
    if _VENV.exists() and any(_VENV.iterdir()) and not stamp.exists():
        sys.exit(
            f"error: {_VENV} was not made by dvfe: move it away, or activate it and "
            "`pip install -e '.[dev]'`."
        )
    print(
        f"Installing dvfe's pinned dependencies into {_VENV}; this takes a few minutes, once.",
        file=sys.stderr,
    )
    _VENV.mkdir(exist_ok=True)
    stamp.write_text("")
    for command in (
        [sys.executable, "-m", "venv", str(_VENV)],
        [str(python), "-m", "pip", "install", "--quiet", "--requirement", str(_PINS)],
    ):
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            sys.exit(
                f"{result.stdout}{result.stderr}error: the install failed: see above, and retry."
            )
    stamp.write_text(_PINS.read_text())
