"""A whole run with thermal electrons, from its flags to its evaluation."""

import json

import numpy as np
import pytest
import tensorflow as tf

import dvfe
from dvfe.cli import evaluate, train
from dvfe.errors import InputError
from dvfe.physics.fermions import Fermions
from dvfe.storage.checkpoints import read_run
from dvfe.storage.metrics import read_metrics
from tests.helpers import (
    QUICK,
    TINY,
    check_that_it_resumes,
    succeed_on_workers,
)

pytestmark = pytest.mark.slow

FLAGS = [*TINY, "--rs=1.8", "--temperature=50000", "--steps=8", "--devices=1"]


@pytest.fixture(scope="module")
def workdir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("thermal") / "run"
    assert train.main([*FLAGS, f"--workdir={folder}"]) == 0
    return folder


@pytest.fixture(scope="module")
def model(workdir):
    return dvfe.load(workdir / "saved_model", devices=1)


def test_the_levels_learn_and_the_electrons_have_entropy(workdir, model):
    assert read_metrics(workdir / "metrics.csv")["electron_entropy_kb"].min() > 0.1
    assert all(np.any(x) for x in read_run(workdir, print).weights["levels"].values())
    occupations = model.occupations()
    assert (occupations.sum(axis=-1) == 2).all()
    assert occupations[..., 2:].any()


def test_the_signatures_take_occupations_and_else_give_the_ground_state(workdir, model):
    sample, occupations = model.samples(), model.occupations()
    ground = np.broadcast_to(np.arange(occupations.shape[-1]) < 2, occupations.shape)
    excited = model.local_energy(*sample, occupations)["total"]
    plain = model.local_energy(*sample)["total"]
    np.testing.assert_allclose(model.local_energy(*sample, ground)["total"], plain, atol=1e-8)
    np.testing.assert_array_equal(np.isclose(excited, plain), (occupations == ground).all((1, 2)))

    stored = tf.saved_model.load(str(workdir / "saved_model"))
    names = "protons", "electrons", "twist", "occupations"
    inputs = dict(zip(names, map(tf.constant, (*sample, occupations)), strict=True))
    np.testing.assert_allclose(
        stored.signatures["excited_local_energy"](**inputs)["total"], excited
    )
    with pytest.raises(tf.errors.InvalidArgumentError, match="fill 2 levels"):
        stored.signatures["excited_log_psi"](**inputs | {"occupations": 0 * inputs["occupations"]})
    with pytest.raises(InputError, match="fill 2 levels"):
        model.log_psi(*sample, occupations / 2)


def test_the_evaluated_entropy_is_that_of_the_exported_levels(workdir, model, tmp_path):
    flags = [f"--model={workdir / 'saved_model'}", f"--output={tmp_path}", "--devices=1"]
    assert evaluate.main([*flags, *(f"--{name}={x}" for name, x in QUICK.items())]) == 0
    results = json.loads((tmp_path / "results.json").read_text())
    protons, _, twists = (x[::3] for x in model.samples())
    entropies = Fermions(model.levels(protons, twists) / model.system.kt, 2).entropy.numpy() / 2
    value, error = results["electron_entropy_kb"].values()
    assert abs(value - entropies.mean()) < 4 * np.hypot(error, entropies.std() / np.sqrt(32))
    assert results["system"]["electrons"] == "thermal"
    assert 0 < results["systematics"]["overlaps"]["entropy_kb"] < 0.1 * value


def test_a_resumed_run_repeats_the_uninterrupted_one(workdir, tmp_path):
    check_that_it_resumes(workdir, tmp_path, after=4)


def test_two_workers_train_as_one(workdir, tmp_path):
    succeed_on_workers(2, "train", *FLAGS, "--steps=4", f"--workdir={tmp_path}")
    ours, expected = (read_metrics(x / "metrics.csv") for x in (tmp_path, workdir))
    for name in ("free_energy_ry", "electron_entropy_kb"):
        np.testing.assert_allclose(ours[name], expected[name][:4], rtol=1e-6)
