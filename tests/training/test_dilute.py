"""A whole run from the wide model, where molecules are far apart and some of them break."""

import dataclasses
import shutil

import numpy as np
import pytest

import dvfe
from dvfe.cli import train
from dvfe.evaluation.pressure import pressure_derivative, wider_energies
from dvfe.physics.thermodynamics import STRETCH
from dvfe.sampling.sampler import Sampler
from dvfe.storage.checkpoints import Checkpoints, read_saved_model
from dvfe.storage.live_model import restore_model
from tests.helpers import QUICK, TINY, assert_same_snapshot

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


def test_the_rigid_stretch_has_the_plain_ones_mean_and_less_noise(tmp_path, one_replica):
    """The two differ by the work of the bonds, whose mean vanishes once p has learned them."""
    assert train.main([*FLAGS, "--temperature=2000", "--steps=0", f"--workdir={tmp_path}"]) == 0
    snapshot = read_saved_model(tmp_path / "saved_model")
    sampler, system = Sampler(restore_model(snapshot), one_replica), snapshot.system
    vectors, walkers = sampler.model.vectors(), snapshot.walkers.resized(2, 2048, 4)
    walkers = dataclasses.replace(walkers, seed=1)
    for _ in range(4):
        walkers = sampler.thermalize(vectors, walkers, 8, 40)
    here, rigid, plain = (
        {name: x[None] for name, x in energies.items()}
        for energies in (
            sampler.local_energies(vectors, walkers),
            wider_energies(sampler, vectors, walkers),
            sampler.local_energies(vectors, walkers, STRETCH),
        )
    )
    rigid, plain = (pressure_derivative(system, here, x, True) for x in (rigid, plain))
    assert abs(np.mean(rigid - plain)) < 4 * np.std(rigid - plain) / np.sqrt(len(rigid))
    assert rigid.std() < plain.std() / 2


def test_a_resumed_run_repeats_the_uninterrupted_one(workdir, tmp_path):
    copy = shutil.copytree(workdir, tmp_path / "run")
    Checkpoints(copy, print).set_aside_after(4)
    assert train.main([f"--workdir={copy}", "--devices=1"]) == 0
    assert_same_snapshot(*(read_saved_model(x / "saved_model") for x in (workdir, copy)))
