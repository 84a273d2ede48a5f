"""The train command, and what it leaves behind."""

import csv
import json
import shutil

import numpy as np
import pytest
import tensorflow as tf

from dvfe.cli import export, train
from dvfe.config.training import TRAIN_FLAGS
from dvfe.io import folders
from dvfe.physics.system import System
from dvfe.storage.checkpoints import read_run, read_saved_model
from dvfe.training.resumption import resolve
from dvfe.training.tensorboard import Board
from tests.helpers import TINY, logged_steps


@pytest.fixture
def workdir(tiny_run, tmp_path):
    return shutil.copytree(tiny_run.workdir, tmp_path / "run")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_run_folder(tiny_run):
    folder = tiny_run.workdir
    with (folder / "metrics.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert logged_steps(folder) == (list(range(1, 13)),) * 2
    for name in ("free_energy_ry", "energy_ry", "entropy_kb", "pressure_gpa"):
        assert all(np.isfinite(float(row[name])) and float(row[f"{name}_err"]) > 0 for row in rows)
    f, e, s = (float(rows[-1][name]) for name in ("free_energy_ry", "energy_ry", "entropy_kb"))
    assert f == pytest.approx(e - s * 6000 / 157887.5)
    assert len(list((folder / "checkpoints").glob("*.npz"))) == 3
    assert read_saved_model(folder / "saved_model").step == 12


def test_output_is_plain_lines_without_noise(tiny_run):
    assert tiny_run.stderr == ""
    assert "step 1/12 f=" in tiny_run.stdout
    assert "pressure P" in tiny_run.stdout
    assert "\x1b" not in tiny_run.stdout


def test_run_flags_repeat_the_run(tiny_run):
    stored = TRAIN_FLAGS.parse([f"--flagfile={tiny_run.workdir / 'run.flags'}"])
    given = resolve(TRAIN_FLAGS.parse([*TINY, "--workdir=absent"])).as_flags()
    assert stored == given | {"workdir": str(tiny_run.workdir)}


def test_a_resumed_run_keeps_the_flags_that_are_not_given(workdir):
    config = resolve({"workdir": str(workdir), "steps": 99})
    assert (config.system.n, config.batch.walkers, config.run.steps) == (4, 32, 99)
    assert config.run.workdir == str(workdir)


@pytest.mark.parametrize("flag", ["--rs=1.3", "--twists=3", "--flow_width=5", "--ansatz=cusp"])
def test_other_physics_or_networks_are_refused(workdir, capsys, flag):
    before = contents(workdir)
    assert train.main([f"--workdir={workdir}", flag]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert flag in line
    assert "--init_from" in line
    assert contents(workdir) == before


def test_a_second_process_is_refused(workdir, capsys):
    with folders.claimed(workdir, "run"):
        assert train.main([f"--workdir={workdir}"]) == 2
    assert "another process" in capsys.readouterr().err


def test_no_command_overwrites_a_foreign_folder(workdir, tmp_path, capsys):
    from dvfe.cli import evaluate

    thesis = tmp_path / "thesis"
    thesis.mkdir()
    (thesis / "results.json").write_text("mine")
    assert train.main([*TINY, f"--workdir={thesis}"]) == 2
    assert export.main([f"--workdir={workdir}", f"--output={thesis}"]) == 2
    assert export.main([f"--workdir={workdir}", f"--output={workdir}"]) == 2
    assert evaluate.main([f"--model={workdir / 'saved_model'}", f"--output={thesis}"]) == 2
    assert capsys.readouterr().err.count("left alone") == 4
    assert contents(thesis) == {thesis / "results.json": b"mine"}


def test_a_newer_format_is_refused_not_skipped(workdir, capsys):
    path = workdir / "checkpoints" / "step_00000012.npz"
    arrays = dict(np.load(path))
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | {"format_version": 99})
    np.savez(path, **arrays)
    assert train.main([f"--workdir={workdir}"]) == 2
    assert "upgrade dvfe" in capsys.readouterr().err


@pytest.mark.slow
def test_a_warm_start_keeps_the_weights_and_scales_the_walkers(paper_run, tmp_path):
    workdir = paper_run.workdir
    flags = [f"--init_from={workdir / 'saved_model'}", "--n=4", "--rs=2.5", "--twists=1"]
    warm = tmp_path / "warm"
    flags += ["--walkers=32", "--steps=0", "--thermalization=0", "--pretrain_steps=0"]
    assert train.main([*flags, f"--workdir={warm}"]) == 0
    source, start = read_run(workdir, print), read_run(warm, print)
    np.testing.assert_equal(start.weights, source.weights)
    np.testing.assert_allclose(start.walkers.protons, 2 * source.walkers.protons)
    assert (start.step, start.system.rs) == (0, 2.5)


def test_an_open_tensorboard_follows_a_resumed_run(tmp_path):
    from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
    from tensorboard.plugins.hparams import metadata

    reader = EventAccumulator(str(tmp_path))
    for start, stop in ((0, 6), (3, 8)):
        board = Board(tmp_path, start, System(), {"steps": stop})
        for step in range(start + 1, stop + 1):
            board.append({"step": step, "energy_ry": 0.25}, None, last=False)
        board.close()
        reader.Reload()
    assert [event.step for event in reader.Tensors("1_observables/energy_ry")] == list(range(1, 9))
    assert tf.make_ndarray(reader.Tensors("1_observables/energy_ry")[0].tensor_proto) == 0.25
    assert reader.SummaryMetadata("1_observables/energy_ry").plugin_data.plugin_name == "scalars"
    assert b"--steps=8" in reader.Tensors("flags")[-1].tensor_proto.string_val[0]
    reader = EventAccumulator(str(tmp_path)).Reload()
    content = reader.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    assert metadata.parse_session_start_info_plugin_data(content).hparams["steps"].number_value == 8


def test_an_export_that_tensorflow_cannot_load_gets_a_warning(workdir, tmp_path, capsys):
    assert export.main([f"--workdir={workdir}", f"--output={tmp_path / 'a[1]' / 'model'}"]) == 0
    assert "has [ ] in its path" in capsys.readouterr().err
