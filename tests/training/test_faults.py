"""Kills, damage, full disks and divergence, each really injected."""

import dataclasses
import errno
import os
import resource
import shutil
import signal

import numpy as np
import pytest

from dvfe.cli import train
from dvfe.storage import metrics
from dvfe.storage.checkpoints import Checkpoints, read_run
from dvfe.training import loop as training_loop
from dvfe.training.step import Trainer
from dvfe.training.tensorboard import Board
from tests.helpers import (
    PAPER,
    TINY,
    assert_same_snapshot,
    finish,
    logged_steps,
    start,
    wait_for_step,
)


@pytest.fixture
def workdir(tiny_run, tmp_path):
    return shutil.copytree(tiny_run.workdir, tmp_path / "run")


@pytest.fixture(autouse=True)
def cheap_training(monkeypatch):
    """Runs in this process share their graphs anyway. They also skip the figures and the export."""
    monkeypatch.setattr(training_loop, "finish", lambda *_: None)
    monkeypatch.setattr(Board, "_write_images", lambda _: None)


def before_each_step(monkeypatch, change):
    step = Trainer.step
    monkeypatch.setattr(
        Trainer,
        "step",
        lambda self, state: step(self, change(self.sampler.replicas.fetched(state))),
    )


def assert_equals_the_unbroken_run(workdir, tiny_run):
    assert_same_snapshot(read_run(workdir, print), read_run(tiny_run.workdir, print))
    assert logged_steps(workdir) == (list(range(1, 13)),) * 2
    ours, unbroken = (metrics.read_metrics(w / "metrics.csv") for w in (workdir, tiny_run.workdir))
    np.testing.assert_array_equal(ours["free_energy_ry"], unbroken["free_energy_ry"])


def test_sigkill_then_resume_equals_an_unbroken_run(tiny_run, tmp_path):
    check_a_kill(TINY, tiny_run, tmp_path)


@pytest.mark.slow
def test_the_papers_model_survives_a_kill_too(paper_run, tmp_path):
    check_a_kill(PAPER, paper_run, tmp_path)


def check_a_kill(flags, unbroken, tmp_path):
    process = start("train", *flags, f"--workdir={tmp_path}")
    wait_for_step(process, tmp_path, 6)
    process.kill()
    assert finish(process).returncode == -signal.SIGKILL
    # What a kill in the middle of each kind of write leaves behind.
    with (tmp_path / "metrics.csv").open("a") as file:
        file.write("1")
    with max((tmp_path / "tensorboard").iterdir()).open("ab") as file:
        file.write(b"\x40\0\0")
    (tmp_path / "checkpoints" / ".partial").write_bytes(b"PK")
    assert train.main([f"--workdir={tmp_path}"]) == 0
    assert_equals_the_unbroken_run(tmp_path, unbroken)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_signals_save_and_exit(tiny_run, tmp_path, monkeypatch, capsys, number):
    def interrupt(state):
        if state.step == 5:
            os.kill(os.getpid(), number)
        return state

    before_each_step(monkeypatch, interrupt)
    assert train.main([*TINY, f"--workdir={tmp_path}"]) == 128 + number
    assert "saved at step 6" in capsys.readouterr().err
    assert read_run(tmp_path, print).step == 6
    assert train.main([f"--workdir={tmp_path}"]) == 0
    assert_equals_the_unbroken_run(tmp_path, tiny_run)


def test_the_time_limit_saves_and_ends_normally(workdir):
    assert train.main([f"--workdir={workdir}", "--steps=1000", "--max_minutes=1e-9"]) == 0
    assert read_run(workdir, print).step == 13


@pytest.mark.parametrize("damage", ["truncated", "flipped", "empty"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(workdir, tiny_run, capsys, damage):
    path = workdir / "checkpoints" / "step_00000012.npz"
    data = bytearray(path.read_bytes())
    data[3000] ^= 1
    path.write_bytes({"truncated": data[:-100], "flipped": data, "empty": b""}[damage])
    assert train.main([f"--workdir={workdir}"]) == 0
    output = capsys.readouterr()
    assert "step_00000012.npz is damaged" in output.err
    assert "from step 8" in output.out
    assert_equals_the_unbroken_run(workdir, tiny_run)


def test_a_run_with_no_whole_checkpoint_is_not_restarted(workdir, capsys):
    for path in (workdir / "checkpoints").iterdir():
        path.write_bytes(b"")
    assert train.main([f"--workdir={workdir}"]) == 2
    assert "every checkpoint" in capsys.readouterr().err
    assert logged_steps(workdir)[0] == list(range(1, 13))


def test_a_write_that_the_disk_cuts_short_leaves_the_old_checkpoints(workdir):
    snapshot = read_run(workdir, print)
    before = sorted((workdir / "checkpoints").iterdir())
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        with pytest.raises(OSError, match=os.strerror(errno.EFBIG)):
            Checkpoints(workdir, print).save(dataclasses.replace(snapshot, step=13), keep=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert sorted((workdir / "checkpoints").iterdir()) == before
    assert_same_snapshot(read_run(workdir, print), snapshot)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_gets_one_line_and_the_run_resumes(workdir, monkeypatch, capsys):
    def fill(state):
        if state.step == 13 and not filled:
            filled.append((workdir / "checkpoints" / ".partial").symlink_to("/dev/full"))
        return state

    filled = []
    before_each_step(monkeypatch, fill)
    assert train.main([f"--workdir={workdir}", "--steps=16"]) == 1
    assert "No space left" in capsys.readouterr().err
    assert read_run(workdir, print).step == 12
    assert train.main([f"--workdir={workdir}"]) == 0
    assert logged_steps(workdir) == (list(range(1, 17)),) * 2


def poisoned(state):
    vectors = {**state.vectors, "wavefunction": state.vectors["wavefunction"] * np.nan}
    return dataclasses.replace(state, vectors=vectors)


def test_divergence_rolls_back_and_goes_on(workdir, monkeypatch, capsys):
    before_each_step(
        monkeypatch, lambda s: poisoned(s) if s.step == 13 and not s.health.rollbacks else s
    )
    assert train.main([f"--workdir={workdir}", "--steps=20"]) == 0
    errors = capsys.readouterr().err
    assert "invalid_walkers=32" in errors
    assert "going back to step 12" in errors
    history = metrics.read_metrics(workdir / "metrics.csv")
    assert logged_steps(workdir) == (list(range(1, 21)),) * 2
    assert np.isfinite(history["free_energy_ry"]).all()
    assert history["rollbacks"].tolist() == [0] * 12 + [1] * 8


def test_lasting_divergence_stops_with_a_sound_checkpoint(workdir, monkeypatch, capsys):
    weights = read_run(workdir, print).weights
    before_each_step(monkeypatch, poisoned)
    assert train.main([f"--workdir={workdir}", "--steps=15"]) == 3
    assert "after 3 rollbacks" in capsys.readouterr().err.splitlines()[-1]
    np.testing.assert_equal(read_run(workdir, print).weights, weights)


@pytest.mark.slow
def test_a_run_resumes_on_more_devices_and_walkers_with_no_chain_repeated(workdir):
    flags = ["--devices=2", "--walkers=64", "--electron_walkers=4", "--steps=14"]
    assert train.main([f"--workdir={workdir}", *flags]) == 0
    walkers = read_run(workdir, print).walkers
    assert walkers.electrons.shape[:2] == (64, 4)
    assert len(np.unique(walkers.protons.round(3), axis=0)) == 64
    assert len(np.unique(walkers.samples()[1].round(3), axis=0)) == 256
    assert logged_steps(workdir) == (list(range(1, 15)),) * 2
