"""Packaging. The flag files are installed as `dvfe/flags`.

With DVFE_TABLE_ONLY=1 the package is the same, but it requires only what `dvfe.eos` does.
"""

import os
import runpy
from pathlib import Path

from setuptools import find_packages, setup

TABLE_ONLY = os.environ.get("DVFE_TABLE_ONLY", "") not in ("", "0")
COMMANDS = (
    "train",
    "export",
    "evaluate",
    "label",
    "scan",
    "eos",
    "extrapolate",
    "import_published",
    "benchmark",
)


def requirements(name: str) -> list[str]:
    lines = [x for x in Path(name).read_text().splitlines() if x and not x.startswith("#")]
    return [x for line in lines for x in (requirements(line[3:]) if line[:3] == "-r " else [line])]


setup(
    name="dvfe",
    version=runpy.run_path("dvfe/version.py")["__version__"],
    description="The equation of state of dense hydrogen by deep variational free energy",
    long_description=Path("README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.11",
    packages=[*find_packages(include=["dvfe", "dvfe.*"]), "dvfe.flags", "dvfe.flags.paper"],
    package_dir={"dvfe.flags": "flags"},
    package_data={"": ["*.flags"], "dvfe": ["pretrained/**/*"]},
    install_requires=requirements("requirements-table.in" if TABLE_ONLY else "requirements.in"),
    extras_require={"dev": requirements("requirements-dev.in")},
    entry_points={
        "console_scripts": [f"dvfe-{c.replace('_', '-')} = dvfe.cli.{c}:main" for c in COMMANDS]
    },
)
