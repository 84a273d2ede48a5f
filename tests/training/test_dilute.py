"""A whole run from the wide model, where molecules are far apart and some of them break."""

import numpy as np
import pytest

import dvfe
from dvfe.cli import train
from dvfe.storage.checkpoints import read_saved_model
from dvfe.storage.metrics import read_metrics
from tests.helpers import QUICK, TINY, check_that_it_resumes

pytestmark = pytest.mark.slow

FLAGS = [*TINY, "--rs=4", "--temperature=9000", "--steps=8", "--devices=1"]


@pytest.fixture(scope="module")
def workdir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dilute") / "run"
    assert train.main([*FLAGS, f"--workdir={folder}"]) == 0
    return folder


def test_lone_atoms_bring_their_spins_into_the_density_and_the_entropy(workdir):
    snapshot = read_saved_model(workdir / "saved_model")
    assert snapshot.weights["base"]["spin"] == -snapshot.system.kt
    results = dvfe.load(workdir / "saved_model", devices=1).evaluate(**QUICK).results
    lone, spins = 1 - results["molecular_fraction"].value, results["electron_entropy_kb"]
    assert 4 * spins.error < spins.value < lone * np.log(2)
    f, e, s = (results[x].value for x in ("free_energy_ry", "energy_ry", "entropy_kb"))
    assert f == pytest.approx(e - 2 * snapshot.system.kt * s)


def test_a_cell_of_four_does_better_from_the_shipped_weights_than_from_none(workdir, tmp_path):
    assert train.main([*FLAGS, "--init_from=", f"--workdir={tmp_path}"]) == 0
    shipped, untrained = (read_metrics(x / "metrics.csv") for x in (workdir, tmp_path))
    error = np.hypot(shipped["free_energy_ry_err"], untrained["free_energy_ry_err"])
    assert (shipped["free_energy_ry"] < untrained["free_energy_ry"] - 2 * error).all()


def test_a_resumed_run_repeats_the_uninterrupted_one(workdir, tmp_path):
    check_that_it_resumes(workdir, tmp_path, after=4)
