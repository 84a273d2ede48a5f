"""Whole runs with helium, from the shipped model."""

import json

import ase
import ase.io
import numpy as np
import pytest
import tensorflow as tf

import dvfe
from dvfe.cli import train
from dvfe.storage.metrics import read_metrics
from tests.helpers import (
    QUICK,
    TINY,
    check_that_it_resumes,
    succeed_on_workers,
)

pytestmark = pytest.mark.slow

FLAGS = [*TINY, "--n_helium=2", "--rs=2.2", "--steps=8"]


@pytest.fixture(scope="module")
def workdir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixture") / "run"
    assert train.main([*FLAGS, "--devices=1", f"--workdir={folder}"]) == 0
    return folder


@pytest.fixture(scope="module")
def model(workdir):
    return dvfe.load(workdir / "saved_model", devices=1)


def test_a_mixture_is_evaluated_with_every_correction_and_every_pair(model, tmp_path):
    """Less the nuclei's heat, the cell lies between H₂ + 2 He and their separate atoms."""
    settings = QUICK | dict(projection=True, large_cell=8, path_integrals=True)
    evaluation = model.evaluate(tmp_path, **settings)
    assert np.isfinite(list(evaluation.bulk.values())).all()
    value, error, _ = 2 * np.array(evaluation.bulk["energy_ry"])  # in hartree for the cell
    assert -6.982 - 3 * error < value - 6 * model.system.kt < -6.807
    results = json.loads((tmp_path / "results.json").read_text())
    assert (results["system"]["n_helium"], results["sampling"]["large_cell"]) == (2, 8)
    assert any("fewer than 28 electrons" in x for x in results["warnings"])
    columns = (tmp_path / "pair_correlations.csv").read_text().partition("\n")[0].split(",")
    assert {"g_pp", "g_pHe", "g_HeHe", "g_eHe"} < set(columns)
    assert ase.io.read(tmp_path / "protons.xyz").get_chemical_symbols() == ["H", "H", "He", "He"]


def test_the_export_takes_more_electrons_than_nuclei(model, workdir):
    nuclei, electrons, twists = (x[:3] for x in model.samples())
    assert (nuclei.shape[1], electrons.shape[1]) == (4, 6)
    signature = tf.saved_model.load(str(workdir / "saved_model")).signatures["local_energy"]
    exported = signature(protons=nuclei, electrons=electrons, twist=twists)["total"]
    np.testing.assert_allclose(exported, model.local_energy(nuclei, electrons, twists)["total"])


def test_a_resumed_run_repeats_the_uninterrupted_one(workdir, tmp_path):
    check_that_it_resumes(workdir, tmp_path, after=4)


def test_two_workers_train_as_one_host_does(workdir, tmp_path):
    succeed_on_workers(2, "train", *FLAGS, "--steps=2", f"--workdir={tmp_path}")
    ours, expected = (read_metrics(x / "metrics.csv") for x in (tmp_path, workdir))
    for name in ("energy_ry", "variance_ry2", "energy_step_kt", "flow_step_norm"):
        np.testing.assert_allclose(ours[name], expected[name][:2], rtol=1e-6)
