"""Every check that CI runs: ruff, mypy and pytest. Arguments go to pytest."""

import subprocess
import sys
from pathlib import Path


def main() -> int:
    checks = (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["pytest", *sys.argv[1:]])
    root = Path(__file__).resolve().parents[1]
    for check in checks:
        if code := subprocess.call([sys.executable, "-m", *check], cwd=root):
            return code
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
