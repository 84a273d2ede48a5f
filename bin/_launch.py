"""Runs a module of this checkout with a Python that has its dependencies.

That is the current one if it has them. Otherwise it is `.venv`, made from the pinned versions in
`requirements.txt`, and without TensorFlow until a command needs it.
Only the standard library is used here, in a way that old Pythons can parse.
"""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_VENV = ROOT / ".venv"
_STAMP = _VENV / "dvfe-requirements.txt"
_TABLE = "requirements-table.in"
_OLDEST_PYTHON, _NEWEST_TESTED_PYTHON = (3, 11), (3, 12)
_OTHER_PYTHON = "put Python 3.11 or 3.12 first on PATH as python3."


def launch(module: str, developer: bool = False, table_only: bool = False) -> None:
    """Replaces this process, so that signals reach the command itself."""
    if os.name != "posix":
        sys.exit("error: dvfe does not run on Windows itself: run it under WSL 2.")
    needs = [_TABLE] + ["requirements.in"] * (not table_only) + ["requirements-dev.in"] * developer
    python = sys.executable if all(map(_satisfied, needs)) else _private_python(table_only)
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    os.execve(
        python, [python, "-P", "-m", module, *sys.argv[1:]], {**os.environ, "PYTHONPATH": path}
    )


def _satisfied(requirements: str) -> bool:
    """Whether each `name>=version` of a file is installed."""
    if sys.version_info[:2] < _OLDEST_PYTHON:
        return False
    import importlib.metadata

    def numbers(version: str) -> "list[int]":
        return [int(part) for part in re.findall(r"\d+", version)]

    try:
        return all(
            numbers(importlib.metadata.version(name)) >= numbers(least)
            for name, least in re.findall(
                r"^([\w-]+)>=(\S+)", (ROOT / requirements).read_text(), re.M
            )
        )
    except importlib.metadata.PackageNotFoundError:
        return False


def _pins(cuda: bool) -> str:
    pins = (ROOT / "requirements.txt").read_text()
    return pins.replace("\ntensorflow==", "\ntensorflow[and-cuda]==") if cuda else pins


def _table_pins() -> str:
    """The pins only constrain this install. They are in its text so that new ones renew it."""
    return (ROOT / _TABLE).read_text() + re.sub(r"(?m)^", "# ", _pins(False))


def _private_python(table_only: bool = False) -> str:
    import fcntl

    python = _VENV / "bin" / "python"
    nvidia = runpy.run_path(str(ROOT / "dvfe" / "devices" / "nvidia.py"))
    cuda = nvidia["expects_gpu"]()
    wanted = _table_pins() if table_only else _pins(nvidia["may_need_cuda"]())

    def ready() -> bool:
        """An install with CUDA also serves the nodes that have no GPU, and any serves the table."""
        made = _STAMP.read_text() if python.exists() and _STAMP.exists() else None
        return made in (wanted, _pins(cuda and not table_only), _pins(True))

    if ready():
        return str(python)
    if sys.version_info[:2] < _OLDEST_PYTHON:
        sys.exit(f"error: Python {_version()} is too old for dvfe: {_OTHER_PYTHON}")
    try:
        with (ROOT / ".venv.lock").open("w") as lock:  # workers of a cluster start together
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not ready():
                _install(python, wanted)
    except OSError as error:
        sys.exit(
            f"error: cannot install into {_VENV} ({error.strerror}): copy the checkout to a folder "
            f"of your own, or activate an environment and `pip install -r {ROOT}/requirements.txt`."
        )
    return str(python)


def _install(python: Path, pins: str) -> None:
    if _VENV.exists() and any(_VENV.iterdir()) and not _STAMP.exists():
        sys.exit(
            f"error: {_VENV} was not made by dvfe: move it away, or activate it and "
            "`pip install -e '.[dev]'`."
        )
    _VENV.mkdir(exist_ok=True)
    _STAMP.write_text("")
    wanted = _VENV / "dvfe-wanted.txt"
    wanted.write_text(pins)
    cuda = "[and-cuda]" in pins
    pip = ["-m", "pip", "install", "--quiet", "--constraint", str(ROOT / "requirements.txt")]
    print(
        f"Installing dvfe's pinned dependencies{', with CUDA,' * cuda} into {_VENV}; this takes a "
        "few minutes, once.",
        file=sys.stderr,
    )
    for command in (
        [sys.executable, "-m", "venv", str(_VENV)],
        [str(python), *pip, "--requirement", str(wanted)],
    ):
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode and sys.version_info[:2] > _NEWEST_TESTED_PYTHON:
            sys.exit(f"error: the pinned versions do not install on {_version()}: {_OTHER_PYTHON}")
        if result.returncode:
            sys.exit(
                f"{result.stdout}{result.stderr}error: the install failed: see above, and retry."
            )
    wanted.replace(_STAMP)


def _version() -> str:
    return ".".join(map(str, sys.version_info[:2]))
