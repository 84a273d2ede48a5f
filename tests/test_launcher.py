"""bin/_launch.py, in a copy of the checkout and with a stand-in for pip."""

import errno
import importlib.util
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest

from tests.helpers import ROOT


@pytest.fixture
def launcher(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "bin", tmp_path / "bin")
    for path in ROOT.glob("requirements*"):
        shutil.copy(path, tmp_path)
    spec = importlib.util.spec_from_file_location("launcher", tmp_path / "bin" / "_launch.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.installs, module.has_gpu, module.pip_exit = [], False, 0

    def run(command, **_):
        if "pip" in command:
            module.installs.append(Path(command[-1]).read_text())
        (tmp_path / ".venv" / "bin").mkdir(exist_ok=True)
        (tmp_path / ".venv" / "bin" / "python").touch()
        return subprocess.CompletedProcess(command, module.pip_exit, "many\nlines\n", "")

    module.subprocess = types.SimpleNamespace(run=run)
    module.on_a_cluster = False
    nvidia = {
        "expects_gpu": lambda: module.has_gpu,
        "may_need_cuda": lambda: module.has_gpu or module.on_a_cluster,
    }
    module.runpy = types.SimpleNamespace(run_path=lambda _: nvidia)
    module.sys = types.SimpleNamespace(**vars(sys))
    return module


def test_cuda_is_installed_once_a_gpu_is_seen_and_then_kept(launcher):
    for launcher.has_gpu in (False, False, True, False, True):
        launcher._private_python()
    assert ["tensorflow[and-cuda]==" in pins for pins in launcher.installs] == [False, True]


def test_an_environment_from_a_login_node_is_not_made_again_in_the_job(launcher):
    launcher.on_a_cluster = True
    for launcher.has_gpu in (False, True):
        launcher._private_python()
    assert ["tensorflow[and-cuda]==" in pins for pins in launcher.installs] == [True]


def test_the_table_installs_no_tensorflow_and_is_served_by_a_full_install(launcher):
    for table_only in (True, True, False, True):
        launcher._private_python(table_only)
    light, full = launcher.installs
    assert "\nscipy>=" in light
    assert ("\ntensorflow" in light, "\ntensorflow" in full) == (False, True)


@pytest.mark.parametrize("version", [(3, 9), (3, 15)])
def test_an_unsupported_python_gets_one_line(launcher, version):
    launcher.sys.version_info, launcher.pip_exit = version, 1
    with pytest.raises(SystemExit, match=rf"^error: .*3\.{version[1]}.* 3\.11 or 3\.12 .*$"):
        launcher._private_python()


def test_an_unwritable_checkout_gets_one_line(launcher, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(SystemExit, match=r"^error: cannot install .*Read-only.*copy the .*$"):
        launcher._private_python()


def test_windows_gets_one_line(launcher):
    launcher.os = types.SimpleNamespace(name="nt")
    with pytest.raises(SystemExit, match="WSL 2"):
        launcher.launch("dvfe.cli.train")
    program = "import os, dvfe; os.name = 'nt'; import dvfe.cli.train"
    result = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True)
    (line,) = result.stderr.splitlines()
    assert b"WSL 2" in line
