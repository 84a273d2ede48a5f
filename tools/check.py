"""Every check that CI runs: ruff, mypy and pytest. Arguments go to pytest."""

import os
import subprocess
import sys
from pathlib import Path

# Most of a test's time is compiling, which uses one core. So files run side by side.
_SIDE_BY_SIDE = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def main() -> int:
    tests = ["pytest", *_SIDE_BY_SIDE, *sys.argv[1:]]
    root, environment = Path(__file__).resolve().parents[1], _ONE_THREAD | dict(os.environ)
    for check in (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], tests):
        if code := subprocess.call([sys.executable, "-m", *check], cwd=root, env=environment):
            return code
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
