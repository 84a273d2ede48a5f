import dataclasses
import datetime
import json
import os
import shutil
import subprocess
import sys

import ase.io
import numpy as np
import pytest

import dvfe
from dvfe.cli import evaluate, train
from dvfe.config.training import TRAIN_FLAGS
from dvfe.evaluation.report import report_text
from dvfe.io import figures
from dvfe.physics.statistics import Budget
from dvfe.physics.thermodynamics import HEADLINE
from dvfe.physics.units import ANGSTROM_PER_BOHR
from dvfe.storage.checkpoints import read_saved_model
from dvfe.storage.metrics import read_metrics
from tests.helpers import PAPER, QUICK, ROOT


@pytest.mark.slow
def test_error_bars_match_the_scatter_over_seeds(tiny_run):
    check_error_bars(tiny_run)


@pytest.mark.slow
def test_error_bars_of_the_papers_model(paper_run):
    values = {name: x.value for name, x in check_error_bars(paper_run).items()}
    correction = values["entropy_corrected_kb"] - values["entropy_kb"]
    assert correction == pytest.approx(-np.log(values["sign"]) / 4)


def check_error_bars(run):
    """All seeds share the model's ln Z, so its part of each error causes no scatter."""
    model = dvfe.load(run.workdir / "saved_model")
    runs = [model.evaluate(seed=seed, **QUICK) for seed in range(24)]
    log_z = runs[0].partition_function["log_z"].error / 4 if runs[0].partition_function else 0
    shared = {"entropy_kb": log_z, "free_energy_ry": log_z * 6000 / 157887.5}
    for name in (*HEADLINE, "pressure_derivative_gpa", "virial_pressure_gpa"):
        values, errors = np.transpose([run.results[name] for run in runs])
        expected = np.sqrt(np.mean(errors**2) - shared.get(name, 0) ** 2)
        assert 1 / 1.5 < np.std(values, ddof=1) / expected < 1.5, name
    return runs[0].results


def test_the_files_of_an_evaluation(tiny_model, tmp_path):
    evaluation = tiny_model.evaluate(
        tmp_path, **QUICK | {"target_error": 0.015, "projection": True}
    )
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["energy_ry"] == evaluation.results["energy_ry"]._asdict()
    assert 0 < results["energy_ry"]["error"] <= 0.015
    value = {name: estimate.value for name, estimate in evaluation.results.items()}
    protons = 1.5 * 6000 / 157887.5
    assert value["energy_ry"] == pytest.approx(
        value["kinetic_ry"] + value["potential_ry"] + protons
    )
    assert results["pressure_gpa"] == results["pressure_combined_gpa"]
    assert list(results["corrections"]) == [
        "size",
        "nuclear_size",
        "electron_heat",
        "nuclear_quantum",
        "projection",
    ]
    gain = results["corrections"]["projection"]["energy_ry"]
    assert gain["value"] < -2 * gain["error"]
    errors = [
        results[f"{x}_gpa"]["error"] for x in ("virial_pressure", "pressure_derivative", "pressure")
    ]
    assert errors[2] <= min(errors[:2])
    for name, bulk in results["bulk"].items():
        terms = [results[name], *(line[name] for line in results["corrections"].values())]
        assert bulk["value"] == pytest.approx(sum(term["value"] for term in terms))
        assert bulk["systematic"] > results["corrections"]["size"][name]["systematic"] > 0
    for line in (results["bulk"], *results["corrections"].values()):
        f, e, s, _ = (entry["value"] for entry in line.values())
        assert f == pytest.approx(e - s * 6000 / 157887.5)
    covariance, kt = results["covariance"], 6000 / 157887.5
    noise = results["systematics"]["training_noise"]
    assert covariance["ss"] == pytest.approx(
        results["bulk"]["entropy_kb"]["error"] ** 2 + noise["entropy_kb"] ** 2, rel=0.05
    )
    of_energy = covariance["ff"] + 2 * kt * covariance["fs"] + kt**2 * covariance["ss"]
    shift = noise["free_energy_ry"] + noise["energy_ry"]
    assert of_energy == pytest.approx(
        results["bulk"]["energy_ry"]["error"] ** 2 + shift**2, rel=0.05
    )
    flow = tiny_model.proton_distribution()
    protons = flow.sample(512, seed=(1, 2))
    shift = np.std(flow.log_prob(protons) - flow.distribution.log_prob(protons))
    assert 1 / 1.3 < results["flow"]["log_prob_shift"] / shift < 1.3
    assert results["flow"]["gain_ry"] == evaluation.flow["gain_ry"]._asdict()
    assert results["sampling"]["failed_checks"] < len(results["warnings"])
    assert "size correction has been checked" in results["warnings"][-1]
    frames = ase.io.read(tmp_path / "protons.xyz", ":")
    assert frames[-1].cell.lengths() == pytest.approx(tiny_model.system.box * ANGSTROM_PER_BOHR)
    np.testing.assert_allclose(
        frames[-1].positions / ANGSTROM_PER_BOHR, evaluation.protons[-1], atol=1e-6
    )
    g = np.genfromtxt(tmp_path / "pair_correlations.csv", delimiter=",", names=True)
    assert g.dtype.names[:3] == ("r_bohr", "g_pp", "g_pp_err")
    for name in ("training", "bulk", "snapshot", "pair_correlations", "structure_factor"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_results_can_be_traced_and_figures_name_their_state(tiny_run, tmp_path, monkeypatch):
    titles = []
    monkeypatch.setattr(figures, "png", lambda x: titles.append(x.get_suptitle()) or b"")
    model, flags = tiny_run.workdir / "saved_model", [f"--{k}={x}" for k, x in QUICK.items()]
    assert evaluate.main([f"--model={model}", f"--output={tmp_path}", *flags]) == 0
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["version"] == dvfe.__version__
    assert datetime.datetime.fromisoformat(results["date"]).timestamp() > model.stat().st_mtime - 1
    assert results["model"]["fingerprint"] == read_saved_model(model).fingerprint()
    trained = TRAIN_FLAGS.parse([f"--flagfile={tiny_run.workdir / 'run.flags'}"])
    assert results["model"]["training_flags"] == trained
    assert titles == ["4 hydrogen atoms, 1.38 g/cm³ (rs = 1.25), 6000 K"] * 5


def test_a_log_that_the_frozen_model_contradicts_fails_a_check(tiny_model, monkeypatch):
    def warned():
        evaluation = tiny_model.evaluate(**QUICK)
        failed = evaluation.warnings[: evaluation.sampling["failed_checks"]]
        return any("training log ends" in x for x in failed)

    assert not warned()
    history = tiny_model._frozen.history
    frozen = tiny_model.evaluate(**QUICK).results["free_energy_ry"]
    five_errors = 5 * np.hypot(frozen.error, history["free_energy_ry_err"][-1])
    contrary = np.full_like(history["free_energy_ry"], frozen.value + five_errors)
    monkeypatch.setitem(history, "free_energy_ry", contrary)
    assert warned()


def test_the_columns_of_the_budget_stay_apart(tiny_model):
    evaluation = tiny_model.evaluate(**QUICK)
    tiny = dict.fromkeys(HEADLINE, Budget(-1.1e-8, 2.2e-9, 2.4e-9))
    text = report_text(dataclasses.replace(evaluation, corrections={"electron_heat": tiny}))
    (line,) = (x for x in text.splitlines() if "warm electrons" in x)
    assert line.split()[3:] == [str(tiny["energy_ry"])] * 4


def test_another_mesh_and_a_time_limit(tiny_model):
    evaluation = tiny_model.evaluate(twists=1, max_minutes=1e-9)
    assert (evaluation.system.twists, evaluation.sampling["rounds"]) == (1, 1)
    assert "burn-in" in evaluation.warnings[0]
    assert "projection" not in evaluation.corrections
    assert any("stopped before the projection" in x for x in evaluation.warnings)


def test_the_python_api(tiny_model):
    protons, electrons, twists = (x[::31] for x in tiny_model.samples())
    swapped = tiny_model.log_psi(protons, electrons[:, [1, 0, 2, 3]], twists)
    np.testing.assert_allclose(np.exp(swapped - tiny_model.log_psi(protons, electrons, twists)), -1)
    density = tiny_model.proton_distribution()
    np.testing.assert_allclose(tiny_model.log_prob(protons), density.log_prob(protons))
    with pytest.raises(dvfe.DvfeError, match=r"twist has the shape \(3,\)"):
        tiny_model.local_energy(protons, electrons, twists[0])


@pytest.mark.parametrize("kind", ["run", "absent", "damaged"])
def test_a_folder_that_is_not_our_model_is_refused(tiny_run, tmp_path, capsys, kind):
    model = {"run": tiny_run.workdir}.get(kind, tmp_path / "model")
    if kind == "damaged":
        shutil.copytree(tiny_run.workdir / "saved_model", model)
        (model / "assets.extra" / "dvfe.npz").write_bytes(b"PK")
    assert evaluate.main([f"--model={model}", f"--output={tmp_path / 'out'}"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert {"run": "saved_model", "absent": "not a dvfe SavedModel", "damaged": "damaged"}[
        kind
    ] in line
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_fixed_protons_train_towards_their_ground_state_and_have_no_entropy(tmp_path):
    atoms = ase.Atoms("H2", [(0, 0, 0), (0.74, 0, 0)], cell=[2.5] * 3, pbc=True)
    ase.io.write(tmp_path / "h2.xyz", atoms)
    run, output = tmp_path / "run", tmp_path / "out"
    flags = [
        f"--protons={tmp_path / 'h2.xyz'}",
        "--n=2",
        "--twists=1",
        "--ansatz=local",
        "--walkers=128",  # with 32, noise decides when the variance leaves a plateau
        "--steps=300",
        "--checkpoint_every=300",
    ]
    assert train.main([*PAPER, *flags, f"--workdir={run}"]) == 0
    history = read_metrics(run / "metrics.csv")
    assert np.isnan(history["entropy_kb"]).all()
    assert history["variance_ry2"][-10:].mean() < history["variance_ry2"][0] / 3
    (tmp_path / "h2.xyz").unlink()
    assert train.main([f"--workdir={run}", "--dry_run"]) == 0  # the run has its own copy

    model = shutil.move(run / "saved_model", tmp_path / "model")
    shutil.rmtree(run)
    assert evaluate.main([f"--model={model}", f"--output={output}", "--target_error=0.01"]) == 0
    results = json.loads((output / "results.json").read_text())
    assert not {"entropy_kb", "free_energy_ry", "sign"} & results.keys()
    assert list(results["bulk"]) == ["energy_ry", "pressure_gpa"]
    value = {name: results[f"{name}_ry"]["value"] for name in ("energy", "kinetic", "potential")}
    assert value["energy"] == pytest.approx(value["kinetic"] + value["potential"])
    np.testing.assert_allclose(
        ase.io.read(output / "protons.xyz").positions, atoms.positions, atol=1e-7
    )


def test_evaluate_takes_every_flag_of_the_command(tiny_model):
    assert tiny_model.evaluate(precision="float32", devices=1, **QUICK).sampling["rounds"] == 4
    with pytest.raises(dvfe.DvfeError, match="--precision=half is not known"):
        tiny_model.evaluate(precision="half")
    with pytest.raises(dvfe.DvfeError, match="no setting target: choose from target_error"):
        tiny_model.evaluate(target=1)


def test_loading_is_quiet(tiny_run):
    program = "import sys, dvfe; dvfe.load(sys.argv[1])"
    environment = {k: x for k, x in os.environ.items() if not k.startswith("TF_")}
    arguments = [sys.executable, "-c", program, tiny_run.workdir / "saved_model"]
    result = subprocess.run(arguments, cwd=ROOT, env=environment, capture_output=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")
