"""What the release 977b1dd stored: runs, an evaluation, labels, a shared scan and its table."""

import json
from pathlib import Path

import ase.io
import numpy as np
import pytest

import dvfe
from dvfe.cli import evaluate, label, scan, train
from dvfe.io.console import Console
from dvfe.physics.thermodynamics import HEADLINE
from dvfe.storage.checkpoints import read_saved_model
from dvfe.storage.metrics import read_metrics
from dvfe.training.resumption import resolve, snapshot_to_resume
from tests.helpers import ROOT
from tests.storage.test_released_formats import extracted


@pytest.fixture(autouse=True)
def _in_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(extracted("977b1dd", tmp_path))


def read(path):
    return json.loads(Path(path).read_text())


def test_its_models_keep_their_fingerprints_and_their_forms():
    for model, evaluation, entry in (
        ("run", "evaluation", "fingerprint"),
        ("scan/survey1/run", "scan/rs1.2_T6000/evaluation", "survey"),
    ):
        fingerprint = read_saved_model(Path(model, "saved_model")).fingerprint()
        assert fingerprint == read(f"{evaluation}/results.json")["model"][entry]
    snapshot = snapshot_to_resume(resolve({"workdir": "hot_mixture/run"}), Console())
    assert (snapshot.step, snapshot.system.n_helium) == (2, 1)
    assert snapshot.walkers.occupations is not None


@pytest.mark.slow
@pytest.mark.parametrize("folder", [".", "hot_mixture"])
def test_its_saved_models_give_their_values(folder):
    model, stored = dvfe.load(f"{folder}/run/saved_model"), np.load(f"{folder}/values.npz")
    samples = [stored[name] for name in ("protons", "electrons", "twist")]
    np.testing.assert_allclose(model.log_prob(samples[0]), stored["log_prob"], atol=1e-10)
    np.testing.assert_allclose(np.exp(model.log_psi(*samples) - stored["log_psi"]), 1, atol=1e-10)
    np.testing.assert_allclose(model.local_energy(*samples)["total"], stored["total"], atol=1e-9)


@pytest.mark.slow
@pytest.mark.usefixtures("tiny_run")
def test_its_run_trains_on(monkeypatch):
    monkeypatch.setattr("dvfe.training.loop.finish", lambda *_: None)
    before = read_metrics(Path("run/metrics.csv"))["free_energy_ry"]
    assert train.main(["--workdir=run", "--steps=14"]) == 0
    after = read_metrics(Path("run/metrics.csv"))["free_energy_ry"]
    np.testing.assert_array_equal(after[:12], before)
    assert np.isfinite(after[12:]).tolist() == [True, True]


def test_its_chains_give_their_results_without_new_samples():
    before = read("evaluation/results.json")
    names = (
        "target_error",
        "burn_in",
        "electron_moves",
        "proton_moves",
        "measurements",
        "large_cell",
    )
    flags = [f"--{name}={before['settings'][name]}" for name in names]
    assert evaluate.main(["--model=run/saved_model", "--output=evaluation", *flags]) == 0
    after = read("evaluation/results.json")
    assert after["pressure_gpa"] == pytest.approx(before["pressure_combined_gpa"], rel=1e-9)
    for name in HEADLINE:
        assert after["bulk"][name] == pytest.approx(before["bulk"][name], rel=1e-6)


@pytest.mark.slow
@pytest.mark.usefixtures("tiny_run")
def test_its_labels_are_kept_and_their_samples_go_on():
    before, (path,) = Path("labels/forces.xyz").read_bytes(), Path("labels").glob("*/*.npz")
    rounds = np.load(path)["rounds"].max()
    flags = ["--model=run/saved_model", "--frames=frames.xyz", "--target_force_error=0.02"]
    assert label.main([*flags, "--output=labels"]) == 0
    assert np.load(path)["rounds"].max() == rounds + 3
    assert Path("labels/earlier/1/forces.xyz").read_bytes() == before
    old, new = (ase.io.read(f"labels/{x}forces.xyz").info for x in ("earlier/1/", ""))
    assert new["REF_energy"] == pytest.approx(old["REF_energy"], abs=3 * old["energy_err"])


def test_its_shared_scan_is_complete(capsys):
    before = np.genfromtxt("scan/eos.csv", delimiter=",", names=True)
    flags = "--rs=1.2,1.3 --temperature=6000 --n=4 --twists=2 --walkers=32 --thermalization=2 "
    flags += "--shared_steps=4 --target_error=1 --large_cell=8 --nopath_integrals"
    assert scan.main(["--workdir=scan", *flags.split()]) == 0
    assert "0 of 2 points to do" in capsys.readouterr().out
    after = np.genfromtxt("scan/eos.csv", delimiter=",", names=True)
    for name in set(before.dtype.names) - {"pressure_gpa", "pressure_gpa_err"}:
        np.testing.assert_array_equal(after[name], before[name])
    best = read("scan/rs1.2_T6000/evaluation/results.json")["pressure_combined_gpa"]
    assert after["pressure_gpa"][0] == pytest.approx(best["value"])


@pytest.mark.filterwarnings("ignore:hydrogen and helium may separate")
def test_its_whole_range_table_gives_its_values():
    eos = dvfe.eos(ROOT / "tests" / "stored" / "977b1dd_table.npz")
    pure = eos.at(density=[1e-3, 0.5, 2.0], temperature=[3000, 5000, 9000])
    mixed = eos.at(density=[0.8, 1.4, 2.0], temperature=[8000, 9000, 12000], helium=0.27)
    for name, stored in np.load("table/values.npz").items():
        np.testing.assert_allclose(pure[name], stored[0], rtol=1e-9)
        # A mixture gains the thin gas's term, of which a trace reaches these states.
        assert np.all(np.abs(mixed[name].value - stored[1, 0]) < 0.01 * stored[1, 1])
        np.testing.assert_allclose(mixed[name].error, stored[1, 1], rtol=1e-3)
