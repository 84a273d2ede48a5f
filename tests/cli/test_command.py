"""What all commands share."""

import importlib
import os
import subprocess
import sys

import pytest

import dvfe
from tests.helpers import ROOT


@pytest.mark.parametrize("name", ["train", "evaluate", "export", "scan", "eos"])
def test_every_command_tells_the_version(name, capsys):
    assert importlib.import_module(f"dvfe.cli.{name}").main(["--version"]) == 0
    assert capsys.readouterr().out == f"dvfe {dvfe.__version__}\n"


@pytest.mark.parametrize("flags", [["--help"], ["--density=1", "--temperature=5000"]])
def test_a_reader_that_has_gone_causes_no_traceback(flags):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed:
        command = [sys.executable, "-m", "dvfe.cli.eos", *flags]
        result = subprocess.run(command, cwd=ROOT, stdout=closed, stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr) == (141, b"")


LIGHT_HELP = """
import importlib, sys
heavy = "tensorflow keras ase tensorboard tensorflow_probability threadpoolctl"
sys.modules.update(dict.fromkeys(heavy.split()))
sys.exit(any([importlib.import_module(f"dvfe.cli.{x}").main(["--help"]) for x in sys.argv[1:]]))
"""
COMMANDS = [x.stem for x in (ROOT / "dvfe" / "cli").glob("*.py") if "def main(" in x.read_text()]


def in_ascii(*arguments):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def test_help_needs_neither_tensorflow_nor_unicode():
    result = in_ascii("-c", LIGHT_HELP, *COMMANDS)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("--flagfile=FILE: ") == len(COMMANDS) > 0


def test_results_reach_a_terminal_that_has_only_ascii():
    result = in_ascii("-m", "dvfe.cli.eos", "--entropy=6.5")
    assert result.returncode == 0, result.stderr
    assert "GPa" in result.stdout
