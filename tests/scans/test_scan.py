import json
import sys

import numpy as np
import pytest

from dvfe.cli import evaluate
from dvfe.cli import scan as scan_command
from dvfe.io import children, figures, folders, machine
from dvfe.storage.checkpoints import read_saved_model
from tests.helpers import ROOT, TINY

GRID = ("--rs=1.4,1.2,1.25", "--temperature=5000,6000")


@pytest.fixture
def workdir(tmp_path):
    return tmp_path / "a scan"


@pytest.fixture
def run(tiny_run, workdir, tmp_path, monkeypatch):
    """Scans with fake commands, and returns the exit code and the flags of each `command`."""
    log, script = tmp_path / "calls", str(ROOT / "tests" / "scans" / "fake_commands.py")
    monkeypatch.setattr(children, "command_line", lambda: [sys.executable, script])
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setattr(figures, "png", lambda _: b"")
    monkeypatch.setattr(machine, "host_bytes", lambda: 16e9)
    monkeypatch.setenv("FAKE_LOG", str(log))
    monkeypatch.setenv("FAKE_MODEL", str(tiny_run.workdir / "saved_model"))

    def call(*flags, fault="", command="train"):
        monkeypatch.setenv("FAKE_FAULT", fault)
        log.write_text("")
        code = scan_command.main([*TINY, *GRID, f"--workdir={workdir}", *flags])
        calls = map(json.loads, log.read_text().splitlines())
        return code, {call["point"]: call for call in calls if call["command"] == command}

    return call


def table(workdir):
    return np.atleast_1d(np.genfromtxt(workdir / "eos.csv", delimiter=",", names=True))


def test_a_point_of_helium_in_the_first_format_is_evaluated_again(run, workdir):
    run()
    for path in workdir.glob("*/evaluation/results.json"):
        results = json.loads(path.read_text())
        results["system"]["n_helium"] = 2
        results["format_version"] = 1 if "rs1.2_T5000" in str(path) else 2
        path.write_text(json.dumps(results))
    assert list(run("--n_helium=2", command="evaluate")[1]) == ["rs1.2_T5000"]


def test_each_point_starts_from_its_nearest_finished_neighbour(run, workdir):
    code, trained = run("--init_from=")
    assert code == 0
    sources = {name: (x["init_from"] or "none//").split("/")[-3] for name, x in trained.items()}
    assert sources == {
        "rs1.25_T6000": "none",
        "rs1.2_T6000": "rs1.25_T6000",
        "rs1.2_T5000": "rs1.2_T6000",
        "rs1.25_T5000": "rs1.2_T5000",
        "rs1.4_T5000": "rs1.25_T5000",
        "rs1.4_T6000": "rs1.4_T5000",
    }
    assert len({call["seed"] for call in trained.values()}) == 6
    rows = table(workdir)
    np.testing.assert_array_equal(rows["rs"], [1.2, 1.2, 1.25, 1.25, 1.4, 1.4])
    np.testing.assert_array_equal(rows["free_energy_ry"], -rows["rs"])
    np.testing.assert_array_equal(rows["entropy_kb"], [5000, 6000] * 3)
    np.testing.assert_allclose(rows["density_g_cm3"], 2.696 / rows["rs"] ** 3, rtol=2e-4)


def test_semicolons_join_several_grids(run):
    code, trained = run("--rs=1.2,1.3;1.4", "--temperature=5000;6000,7000")
    assert code == 0
    assert set(trained) == {"rs1.2_T5000", "rs1.3_T5000", "rs1.4_T6000", "rs1.4_T7000"}


def test_one_process_serves_all_points_until_it_fails_or_grows(run):
    def processes(*flags, fault=""):
        return len({call["process"] for call in run(*flags, fault=fault)[1].values()})

    assert processes() == 1
    assert processes("--steps=13", fault="evaluate:rs1.25_T6000:exit") == 2
    assert processes("--steps=14", fault="evaluate:rs1.25_T6000:grow") == 2


def test_points_that_start_from_the_shipped_weights_are_independent(run):
    run("--rs=1.2")
    code, trained = run()
    assert (code, len(trained)) == (0, 4)
    assert not any("init_from" in call for call in trained.values())


def test_cool_states_share_a_survey_that_later_states_leave_alone(run, workdir):
    code, trained = run("--shared_steps=7", "--temperature=5000,6000,20000")
    assert code == 0
    assert set(trained) == {"survey1", *(f"rs{x}_T20000" for x in (1.2, 1.25, 1.4))}
    assert (trained["survey1"]["steps"], trained["survey1"]["survey"].count(":")) == ("7", 6)
    np.testing.assert_array_equal(table(workdir)["entropy_kb"], [5000, 6000, 20000] * 3)
    code, trained = run("--shared_steps=7", "--rs=1.2,1.3,3.0")
    assert {name: x["survey"] for name, x in trained.items()} == {
        "survey2": "1.3:5000.0,1.3:6000.0",
        "survey3": "3.0:5000.0,3.0:6000.0",
    }
    assert trained["survey3"]["energy_range"] == "wide"


def test_a_shared_scan_is_reopened_by_more_steps_or_less_pooling(run):
    assert len(run("--shared_steps=7", "--pooled=4", command="evaluate")[1]) == 6
    assert run("--shared_steps=7", "--pooled=9", command="evaluate") == (0, {})
    assert run("--shared_steps=7") == (0, {})
    assert set(run("--shared_steps=8")[1]) == {"survey1"}


@pytest.mark.parametrize("processes", [1, 2])
def test_a_failed_survey_is_tried_once_and_fails_its_points(run, tmp_path, capsys, processes):
    assert run("--shared_steps=7", f"--processes={processes}", fault="train:survey1:exit")[0] == 1
    assert len((tmp_path / "calls").read_text().splitlines()) == 1
    assert capsys.readouterr().err.count("failed: survey1: train exited") == 6
    assert run("--shared_steps=7")[0] == 0


def test_only_new_work_is_done_again(run, workdir):
    run("--rs=1.2")
    assert run("--rs=1.2") == (0, {})
    assert set(run("--rs=1.3")[1]) == {"rs1.3_T5000", "rs1.3_T6000"}
    assert set(run("--rs=1.2", "--temperature=5000", "--steps=20")[1]) == {"rs1.2_T5000"}
    np.testing.assert_array_equal(table(workdir)["step"], [20, 12, 12, 12])
    assert not (workdir / "earlier").exists()


def test_a_table_that_is_not_extended_is_kept(run, workdir, capsys):
    run("--rs=1.2")
    hydrogen = (workdir / "eos.csv").read_bytes()
    run("--rs=1.2", "--isotope=deuterium")
    assert f"Moved the earlier results to {workdir / 'earlier' / '1'}." in capsys.readouterr().out
    assert [path.read_bytes() for path in workdir.glob("earlier/*/eos.csv")] == [hydrogen]
    (workdir / "rs1.2_T6000" / "point.json").unlink()
    run("--rs=1.2", "--temperature=5000", "--isotope=deuterium")
    assert (len(table(workdir)), len(table(workdir / "earlier" / "2"))) == (1, 2)


def test_processes_are_limited_by_the_points_and_the_memory(run, capsys):
    assert run("--dry_run", "--processes=256") == (0, {})
    assert run("--dry_run", "--processes=256", "--temperature=5000,6000,7000") == (2, {})
    assert "use at most --processes=6" in capsys.readouterr().err


def test_a_huge_grid_is_refused_before_it_is_listed(run, capsys):
    numbers = ",".join(map(str, range(1, 10**5 + 1)))
    assert run("--dry_run", f"--rs={numbers}", f"--temperature={numbers}") == (2, {})
    assert "10000000000 points, and one command takes up to 2000" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("train:rs1.25_T6000:exit", "diverged"), ("evaluate:rs1.25_T6000:kill", "SIGKILL")],
)
def test_a_failed_point_is_reported_left_out_and_tried_again(run, workdir, capsys, fault, cause):
    code, trained = run("--init_from=", fault=fault)
    errors = capsys.readouterr().err
    assert (code, len(trained), len(table(workdir))) == (1, 6, 5)
    assert cause in errors
    assert "error: rs1.25_T6000 failed" in errors
    assert not any("rs1.25_T6000" in call.get("init_from", "") for call in trained.values())
    code, trained = run()
    assert (code, list(trained), len(table(workdir))) == (0, ["rs1.25_T6000"], 6)


def test_sigterm_stops_the_scan_and_it_resumes(run, workdir):
    code, trained = run(fault="evaluate:rs1.2_T5000:stop_the_scan")
    assert (code, len(trained), len(table(workdir))) == (143, 3, 2)
    code, trained = run()
    assert (code, len(trained), len(table(workdir))) == (0, 4, 6)


def test_two_processes_share_one_survey_and_do_each_point_once(run, workdir, tmp_path):
    code, evaluated = run("--shared_steps=7", "--processes=2", command="evaluate")
    assert (code, len(evaluated), len(table(workdir))) == (0, 6, 6)
    assert len((tmp_path / "calls").read_text().splitlines()) == 7
    assert len({call["process"] for call in evaluated.values()}) <= 2


def test_a_second_process_works_on_while_the_first_waits(run, workdir):
    """The first point to be taken ends only once the five others have."""
    code, evaluated = run("--processes=2", fault="evaluate:rs1.25_T6000:wait", command="evaluate")
    assert (code, len(table(workdir))) == (0, 6)
    assert len({call["process"] for call in evaluated.values()}) == 2


def test_sigterm_stops_all_processes_and_they_resume(run, workdir):
    assert run("--processes=3", fault="evaluate:rs1.25_T6000:stop_the_scan")[0] == 143
    assert (run("--processes=3")[0], len(table(workdir))) == (0, 6)


def test_a_point_that_another_process_holds_is_left_to_it(run, workdir, capsys):
    folders.mark(workdir, "scan")
    with folders.claimed(workdir / "rs1.4_T5000", "point"):
        code, trained = run()
    assert (code, len(trained)) == (0, 5)
    assert "Other processes are working on rs1.4_T5000" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--temperature=6,000", "thousands"),
        ("--rs=1,25", "--rs=25.0 is past the limit"),
        ("--rs=1.2 1.3", "list of numbers"),
        ("--rs=1.2;1.3", "by commas"),
        ("--protons=bcc", "moving protons"),
        ("--pooled=4", "give --shared_steps"),
        ("--init_from=absent", "not a dvfe SavedModel"),
    ],
)
def test_a_bad_flag_is_refused_before_any_work(run, workdir, capsys, flag, cause):
    assert run(flag) == (2, {})
    assert cause in capsys.readouterr().err
    assert not workdir.exists()


def test_one_table_never_mixes_cells(run, capsys):
    run("--rs=1.2")
    assert run("--n=6") == (2, {})
    assert "has --n=4" in capsys.readouterr().err


@pytest.mark.slow
def test_a_real_point(tiny_run, workdir, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    flags = ["--rs=1.3", "--temperature=7e3", "--steps=1", "--target_error=1"]
    flags += [f"--init_from={tiny_run.workdir}", f"--workdir={workdir}"]
    assert scan_command.main([*TINY, *flags, "--large_cell=8", "--nopath_integrals"]) == 0
    point, (row,) = workdir / "rs1.3_T7000", table(workdir)
    system = read_saved_model(point / "run" / "saved_model").system
    assert (system.rs, system.temperature) == (row["rs"], row["temperature_k"]) == (1.3, 7000)
    assert row["large_cell"] == 8
    results = json.loads((point / "evaluation" / "results.json").read_text())
    assert (row["pressure_gpa"], row["pressure_gpa_err"]) == pytest.approx(
        tuple(results["pressure_gpa"].values())
    )
    bulk = [row[f"bulk_entropy_kb{end}"] for end in ("", "_err", "_sys")]
    assert bulk == pytest.approx(list(results["bulk"]["entropy_kb"].values()))
    assert {path.name for path in workdir.glob("*.png")} == {"pressure.png", "entropy.png"}


@pytest.mark.slow
def test_a_real_shared_scan(workdir, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    flags = ["--rs=1.3,1.5", "--temperature=7e3", "--shared_steps=3", "--target_error=1"]
    flags += ["--large_cell=8", "--nopath_integrals", "--pooled=4", f"--workdir={workdir}"]
    assert scan_command.main([*TINY, *flags]) == 0
    dense, thin = table(workdir)
    assert (dense["rs"], thin["rs"], thin["step"]) == (1.3, 1.5, 3)
    assert 0 < thin["bulk_entropy_kb"] - dense["bulk_entropy_kb"] < 2
    assert dense["survey"] == thin["survey"] > 0
    assert not (workdir / "rs1.3_T7000" / "run").exists()

    # The small cell cancels, with all of its noise, so s is U's and the electrons' alone.
    output = workdir / "rs1.3_T7000" / "evaluation"
    results = json.loads((output / "results.json").read_text())
    lines = [results["base_fluid"], *map(results["corrections"].get, ("size", "electron_heat"))]
    values, errors = ([x["entropy_kb"][name] for x in lines] for name in ("value", "error"))
    assert dense["bulk_entropy_kb"] == pytest.approx(sum(values), abs=1e-4)
    assert dense["bulk_entropy_kb_err"] == pytest.approx(np.linalg.norm(errors), rel=1e-3)

    # The same chains go on without pooling, and the small cell then gets chains of its own.
    again = [f"--model={workdir}/survey1/run/saved_model", f"--output={output}", "--chains=32"]
    again += [f"--{x}={results['settings'][x]}" for x in ("seed", "measurements", "precision")]
    again += [*flags[3:6], "--rs=1.3", "--temperature=7e3"]
    assert evaluate.main(again) == 0
    alone = json.loads((output / "results.json").read_text())
    assert alone["entropy_kb"] == results["entropy_kb"]
    assert alone["bulk"]["entropy_kb"]["error"] > dense["bulk_entropy_kb_err"]


def test_a_scan_over_densities_of_deuterium(run, workdir):
    (workdir.parent / "d.flags").write_text("--density=2.76\n--temperature=6000\n")
    assert run(f"--flagfile={workdir.parent / 'd.flags'}", "--isotope=deuterium")[0] == 0
    (row,) = table(workdir)
    assert (row["density_g_cm3"], row["mass_number"]) == pytest.approx((2.76, 2))
    assert row["rs"] == pytest.approx(1.25, abs=1e-3)
