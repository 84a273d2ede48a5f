"""A whole run over the learned base, from its flags to its evaluation."""

import json
import shutil

import numpy as np
import pytest

import dvfe
from dvfe.cli import evaluate, export, train
from dvfe.storage.checkpoints import Checkpoints, read_run, read_saved_model
from dvfe.storage.metrics import read_metrics
from tests.helpers import FORMULA_FLAGS, TINY, check_that_it_resumes, command

pytestmark = pytest.mark.slow

# Two protons have one coordinate that matters, so a grid integrates their density.
FLAGS = [*TINY, "--n=2", "--rs=2.5", "--twists=1", "--devices=1", "--energy_range=dense"]


@pytest.fixture(scope="module")
def workdir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learned") / "run"
    assert train.main([*FLAGS, "--flow_rate=20", f"--workdir={folder}"]) == 0
    return folder


@pytest.fixture(scope="module")
def model(workdir):
    return dvfe.load(workdir / "saved_model", devices=1)


@pytest.fixture(scope="module")
def grid(model):
    """Protons on a grid of their separation, and the probability of each point."""
    box, count = model.system.box, 25
    axis = (np.arange(count) + 0.5) * box / count - box / 2 + 0.01
    protons = np.zeros((count**3, 2, 3))
    protons[:, 1] = np.reshape(np.meshgrid(axis, axis, axis), (3, -1)).T
    log_prob = model.log_prob(protons)
    return protons, log_prob, np.exp(log_prob) * box**6 / count**3


def test_the_energy_and_the_flow_both_learn(workdir, model):
    history, protons = read_metrics(workdir / "metrics.csv"), model.samples()[0]
    assert (history["energy_step_kt"] > 0).all()
    assert (history["energy_step_kt"] < 0.5 + 1e-9).all()
    assert np.isfinite(history["molecular_fraction"]).all()
    assert np.abs(model.proton_distribution().bijector.inverse(protons) - protons).max() > 1e-3


def test_the_exported_density_is_normalised(workdir, grid):
    error = read_saved_model(workdir / "saved_model").bracket["log_z"].error
    assert abs(np.log(grid[2].sum())) < 4 * error <= 0.32


def test_the_signature_needs_tensorflow_alone(workdir, model, tmp_path):
    protons, electrons, twist = model.samples()
    np.savez(tmp_path / "in.npz", protons=protons, electrons=electrons, twist=twist)
    files = workdir / "saved_model", tmp_path / "in.npz", tmp_path / "out.npz"
    result = command("tests.storage.signatures_alone", *files)
    assert result.returncode == 0, result.stderr
    np.testing.assert_allclose(np.load(files[2])["log_prob"], model.log_prob(protons), atol=1e-10)


def test_draws_follow_the_density(model, grid):
    _, log_prob, mass = grid
    drawn = model.log_prob(model.proton_distribution().sample(1000, seed=(1, 2)).numpy())
    assert abs(drawn.mean() - np.average(log_prob, weights=mass)) < 4 * drawn.std() / np.sqrt(1000)


def test_the_evaluated_entropy_is_the_grids_and_carries_the_error_of_ln_z(workdir, grid, tmp_path):
    flags = [f"--model={workdir / 'saved_model'}", f"--output={tmp_path}", "--devices=1"]
    flags += FORMULA_FLAGS
    assert evaluate.main([*flags, "--target_error=0.0015", "--max_minutes=0", "--chains=512"]) == 0
    results = json.loads((tmp_path / "results.json").read_text())
    _, log_prob, mass = grid
    thermal = 1.5 - np.log(2) / 2 - 1.5 * np.log(2 * np.pi / (1836.1527 * 6000 / 315775.0))
    exact = thermal - np.average(log_prob - np.log(mass.sum()), weights=mass) / 2
    entropy, log_z = results["entropy_kb"], results["partition_function"]["log_z"]
    assert log_z["error"] / 2 < entropy["error"] < 0.03
    assert abs(entropy["value"] - exact) < 4 * entropy["error"]
    assert 0 < results["molecular_fraction"]["value"] < 1
    assert not any("phases disagree" in warning for warning in results["warnings"])


def test_a_resumed_run_repeats_the_uninterrupted_one(workdir, tmp_path):
    check_that_it_resumes(workdir, tmp_path, after=8)


def test_an_energy_that_is_not_finite_never_reaches_a_model(workdir, tmp_path, capsys):
    copy = shutil.copytree(workdir, tmp_path / "run")
    snapshot = read_run(copy, print)
    snapshot.weights["base"]["trunk.kernel"][0] = 1e300
    Checkpoints(copy, print).save(snapshot, keep=3)
    assert export.main([f"--workdir={copy}", f"--output={tmp_path / 'model'}"]) == 1
    assert "U is not finite" in capsys.readouterr().err
    assert not (tmp_path / "model").exists()
