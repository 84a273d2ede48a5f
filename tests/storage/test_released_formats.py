import json
import shutil
import tarfile

import numpy as np
import pytest

import dvfe
from dvfe.cli import eos, evaluate, scan, train
from dvfe.config.evaluation import Sampling
from dvfe.config.motion import MotionKind
from dvfe.io.console import Console
from dvfe.io.state_tables import read_rows
from dvfe.physics.thermodynamics import HEADLINE
from dvfe.storage.frozen_model import FrozenModel
from dvfe.storage.live_model import restore_model
from dvfe.storage.metrics import read_metrics
from dvfe.training.resumption import resolve, snapshot_to_resume
from tests.helpers import FORMULA_FLAGS, ROOT


def test_a_run_in_format_1_opens_with_the_same_values(tmp_path):
    """The stored values are what the release that wrote the run gave for its own walkers."""
    workdir = shutil.copytree(ROOT / "tests" / "stored" / "format_1", tmp_path / "run")
    snapshot = snapshot_to_resume(resolve({"workdir": str(workdir)}), Console())
    model, stored = restore_model(snapshot), np.load(workdir / "values.npz")
    log_psi = model.wavefunction(*snapshot.walkers.samples()).numpy()
    np.testing.assert_allclose(np.exp(log_psi - stored["log_psi"]), 1, rtol=1e-10)
    np.testing.assert_allclose(
        model.density.flow(snapshot.walkers.protons), stored["zeta"], atol=1e-12
    )


def extracted(commit, folder):
    with tarfile.open(ROOT / "tests" / "stored" / f"{commit}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def released(tmp_path):
    """A run with its SavedModel, an evaluation, a scan and a fit, as commit 6dc7f1c wrote them."""
    return extracted("6dc7f1c", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("commit", ["6dc7f1c", "b2bf5a6"])
def test_a_released_saved_model_gives_its_values(commit, tmp_path):
    released = extracted(commit, tmp_path)
    model, stored = dvfe.load(released / "run" / "saved_model"), np.load(released / "values.npz")
    samples = [stored[name] for name in ("protons", "electrons", "twist")]
    np.testing.assert_allclose(model.log_prob(samples[0]), stored["log_prob"], atol=1e-10)
    np.testing.assert_allclose(np.exp(model.log_psi(*samples) - stored["log_psi"]), 1, atol=1e-10)
    np.testing.assert_allclose(model.local_energy(*samples)["total"], stored["total"], atol=1e-9)


def test_a_released_run_resumes_with_its_own_networks(released):
    config = resolve({"workdir": str(released / "run"), "steps": 30})
    assert (config.architecture.ansatz, config.architecture.plane_waves) == ("bands", 19)
    assert config.architecture.proton_base == "uniform"
    assert snapshot_to_resume(config, Console()).step == 20


def test_a_released_evaluation_is_read(released):
    (row,) = read_rows(released / "evaluation", ["n"])
    assert (row["n"], row["step"], row["free_energy_ry"]) == (4, 20, -1.173026427137762)


def test_a_released_model_is_sampled_with_the_counts_it_was(released):
    before = json.loads((released / "evaluation" / "results.json").read_text())["settings"]
    plan = Sampling().with_counts(4, MotionKind.UNIFORM).as_flags()
    for name in ("burn_in", "proton_moves", "electron_moves", "measurements"):
        assert plan[name] == before[name]


def test_a_released_scan_is_complete_and_keeps_its_table(released, capsys):
    before = np.genfromtxt(released / "scan" / "eos.csv", delimiter=",", names=True)
    flags = ["--rs=1.2,1.3", "--temperature=5000,6000", "--steps=4", "--target_error=1"]
    assert scan.main([*flags, "--n=4", "--twists=2", f"--workdir={released / 'scan'}"]) == 0
    assert "0 of 4 points to do" in capsys.readouterr().out
    after = np.genfromtxt(released / "scan" / "eos.csv", delimiter=",", names=True)
    assert after.dtype.names[: len(before.dtype.names)] == before.dtype.names
    for name in before.dtype.names:
        np.testing.assert_array_equal(after[name], before[name])


def listed(capsys, table):
    """The values that `bin/eos` lists, by their column, and its warning."""
    assert eos.main([f"--table={table}"]) == 0
    (out, err), columns = capsys.readouterr(), {}
    for part in out.split("\n\n"):
        for name, *cells in zip(*map(str.split, part.splitlines()[1:]), strict=True):
            columns[name] = [float(cell.split("(")[0]) for cell in cells]
    return columns, err


@pytest.mark.parametrize(
    ("commit", "table", "cause"),
    [
        ("6dc7f1c", "scan/eos.csv", "--cell"),
        ("6dc7f1c", "fit/smooth.csv", "give the scan"),
        ("b2bf5a6", "scan/eos.csv", "lie on one line"),
        ("977b1dd", "scan/eos.csv", "lie on one line"),
    ],
)
def test_a_released_table_that_allows_no_fit_is_listed(tmp_path, capsys, commit, table, cause):
    path = extracted(commit, tmp_path) / table
    stored = np.genfromtxt(path, delimiter=",", names=True)
    columns, warning = listed(capsys, path.parent)
    assert cause in warning
    names = [x for x in stored.dtype.names if x.removeprefix("bulk_") in HEADLINE]
    assert list(columns)[-len(names) :] == names
    for name in names:
        assert np.all(np.abs(columns[name] - stored[name]) < stored[f"{name}_err"]), name
    assert eos.main([f"--table={path}", "--rs=1.25", "--temperature=6000"]) == 2


def test_the_cell_of_a_released_scan_is_fitted_as_its_stored_fit_was(released, capsys):
    """That fit's P at the corner is 826(12) GPa, and it found that P is not the slope of f."""
    flags = [f"--table={released / 'scan'}", "--cell"]
    assert eos.main([*flags, "--rs=1.3", "--temperature=5000"]) == eos.main(flags) == 0
    out = capsys.readouterr().out
    assert float(out.split("pressure_gpa")[1].split("(")[0]) == pytest.approx(826, abs=12)
    assert "Inconsistent: pressure_gpa" in out


@pytest.fixture
def second(tmp_path):
    """A default run, its evaluation with chains, a scan and a bulk table, from commit b2bf5a6."""
    return extracted("b2bf5a6", tmp_path)


def test_the_second_releases_run_resumes_and_keeps_its_log(second):
    config = resolve({"workdir": str(second / "run"), "steps": 30})
    snapshot = snapshot_to_resume(config, Console())
    assert (snapshot.step, config.architecture.proton_base) == (20, "learned")
    assert snapshot.regression["products"].any()
    model = FrozenModel.read(second / "run" / "saved_model")
    assert (len(model.history["step"]), model.flags["wavefunction_width"]) == (20, 8)


@pytest.mark.slow
def test_the_second_releases_run_trains_on(second):
    before = read_metrics(second / "run" / "metrics.csv")
    assert train.main([f"--workdir={second / 'run'}", "--steps=22"]) == 0
    after = read_metrics(second / "run" / "metrics.csv")
    assert list(after) == list(before)
    np.testing.assert_array_equal(after["free_energy_ry"][:20], before["free_energy_ry"])
    assert np.isfinite(after["free_energy_ry"][20:]).tolist() == [True, True]


def test_the_second_releases_chains_go_on_and_give_their_results(second, capsys):
    before = json.loads((second / "evaluation" / "results.json").read_text())
    flags = [f"--model={second / 'run' / 'saved_model'}", f"--output={second / 'evaluation'}"]
    flags += ["--noprojection", *FORMULA_FLAGS]
    assert evaluate.main([*flags, "--target_error=1", "--chains=32"]) == 0
    assert "Going on from the 4 rounds" in capsys.readouterr().out
    after = json.loads((second / "evaluation" / "results.json").read_text())
    assert before.keys() <= after.keys()
    after["pressure_gpa"] = after["virial_pressure_gpa"]  # which that key held in version 1
    for name in (*HEADLINE, "pressure_derivative_gpa"):
        assert after[name] == pytest.approx(before[name], rel=1e-6)
    for name in ("electron_heat", "nuclear_quantum"):
        for key, budget in before["corrections"][name].items():
            assert after["corrections"][name][key] == pytest.approx(budget, rel=1e-6)
    assert np.isfinite([list(x.values()) for x in after["bulk"].values()]).all()


def test_the_second_releases_scan_is_complete(second, capsys):
    before = (second / "scan" / "eos.csv").read_text()
    flags = ["--flagfile=flags/smoke.flags", "--rs=1.2,1.3", "--steps=4", "--target_error=1"]
    assert scan.main([*flags, f"--workdir={second / 'scan'}"]) == 0
    assert "0 of 2 points to do" in capsys.readouterr().out
    after = (second / "scan" / "eos.csv").read_text()
    names = (
        ",large_cell,thermal,n_helium,survey,base_free_energy_ry,base_free_energy_ry_err"
        ",base_energy_ry,base_energy_ry_err,base_entropy_kb,base_entropy_kb_err"
        ",base_pressure_gpa,base_pressure_gpa_err"
    )
    added = [names, *[",nan,0,0" + ",nan" * 9] * 2]
    assert after.splitlines() == [x + y for x, y in zip(before.splitlines(), added, strict=True)]


@pytest.mark.slow
def test_the_second_releases_table_gives_its_values(second):
    ours = dvfe.eos(second / "table").at(density=[0.5, 1.0, 2.0], temperature=[3000, 5000, 9000])
    for name, (value, error) in np.load(second / "table" / "values.npz").items():
        np.testing.assert_allclose(ours[name].value, value, rtol=1e-4)
        np.testing.assert_allclose(ours[name].error, error, rtol=1e-3)


@pytest.mark.slow
def test_the_second_releases_chains_take_more_rounds(second):
    model, settings = dvfe.load(second / "run" / "saved_model"), dict(chains=32, target_error=0)
    evaluation = model.evaluate(second / "evaluation", max_minutes=1e-9, **settings)
    assert evaluation.sampling["rounds"] == 5
    assert np.isfinite([*evaluation.flow["gain_ry"], *evaluation.bulk["entropy_kb"]]).all()


def test_results_of_version_one_give_their_best_pressure_and_all_failed_checks(second):
    (before,) = read_rows(second / "evaluation", ["n"])
    document = json.loads((path := second / "evaluation" / "results.json").read_text())
    document["pressure_combined_gpa"] = {"value": 600.0, "error": 5.0}
    document["warnings"].append("The log's walkers lagged, so it learned from the wrong samples.")
    path.write_text(json.dumps(document))
    (after,) = read_rows(path, ["n"])
    assert (after["pressure_gpa"], after["pressure_gpa_err"]) == (600, 5)
    assert after["failed_checks"] == before["failed_checks"] + 1
