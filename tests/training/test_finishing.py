"""The end of a run: time limits, signals, and a log that the export contradicts."""

import dataclasses
import os
import shutil
import signal
import time

import pytest
import tensorflow as tf

from dvfe.cli import export, train
from dvfe.sampling.boltzmann import BoltzmannChains
from dvfe.storage import saved_model
from dvfe.storage.checkpoints import Checkpoints, read_run, read_saved_model
from dvfe.training import finishing
from tests.helpers import TINY


@pytest.fixture
def workdir(tiny_run, tmp_path):
    return shutil.copytree(tiny_run.workdir, tmp_path / "run")


@pytest.fixture
def exported(monkeypatch):
    """The snapshots that would have been written."""
    snapshots = []
    monkeypatch.setattr(finishing, "export", lambda snapshot, *_: snapshots.append(snapshot))
    return snapshots


def test_another_runs_model_is_kept_where_a_runs_own_is_replaced(workdir, tmp_path, monkeypatch):
    monkeypatch.setattr(tf.saved_model, "save", lambda _, path, __: os.mkdir(path))
    other = shutil.copytree(workdir / "saved_model", tmp_path / "other")
    (other / "notes.txt").write_text("mine")
    newer = dataclasses.replace(read_saved_model(other), step=13)
    for output in (other, other, workdir / "saved_model"):
        saved_model.export(newer, workdir, output, print)
        assert read_saved_model(output).step == 13
    assert [read_saved_model(x).step for x in (other / "earlier").iterdir()] == [12]
    assert (other / "notes.txt").read_text() == "mine"
    assert not (workdir / "saved_model" / "earlier").exists()


def test_a_limit_that_has_passed_shortens_every_phase(tiny_run, tmp_path, exported, capsys):
    flags = ["--rs=3", "--temperature=2000", "--thermalization=100000", "--max_minutes=1e-9"]
    assert train.main([*TINY, *flags, "--energy_range=dense", f"--workdir={tmp_path}"]) == 0
    (snapshot,) = exported
    assert snapshot.step == 1
    lower, upper, log_z = (snapshot.bracket[name] for name in ("lower", "upper", "log_z"))
    assert log_z.error >= abs(upper.value - lower.value) / 2
    first, *others = capsys.readouterr().err.splitlines()
    assert "outside that range" in first
    assert any("before the walkers had settled" in line for line in others)
    assert any("time ran out while ln Z" in line for line in others)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("phase", [(BoltzmannChains, "run"), (tf.saved_model, "save")])
def test_an_interrupted_export_says_that_the_older_model_remains(
    workdir, monkeypatch, capsys, phase, number
):
    original, before = getattr(*phase), sorted(workdir.iterdir())

    def interrupted(*arguments):
        os.kill(os.getpid(), number)
        time.sleep(0.01)
        return original(*arguments)

    Checkpoints(workdir, print).set_aside_after(8)
    monkeypatch.setattr(*phase, interrupted)
    flags = [f"--workdir={workdir}", f"--output={workdir / 'saved_model'}"]
    assert export.main(flags) == 128 + number
    assert "the older model remains" in capsys.readouterr().err
    assert read_saved_model(workdir / "saved_model").step == 12
    assert sorted(workdir.iterdir()) == before


@pytest.mark.parametrize("shift", [0, 2])
def test_a_log_whose_ln_z_is_wrong_gets_a_warning(workdir, tmp_path, exported, capsys, shift):
    snapshot = read_run(workdir, print)
    base = {**snapshot.weights["base"], "log_z": snapshot.weights["base"]["log_z"] + shift}
    wrong = dataclasses.replace(snapshot, weights={**snapshot.weights, "base": base})
    Checkpoints(workdir, print).save(wrong, keep=3)
    assert export.main([f"--workdir={workdir}", f"--output={tmp_path / 'model'}"]) == 0
    assert ("the log's s is 0." in capsys.readouterr().err) == bool(shift)
    assert exported[0].bracket == read_saved_model(workdir / "saved_model").bracket
