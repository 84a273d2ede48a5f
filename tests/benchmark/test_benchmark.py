import json
from types import SimpleNamespace

import pytest

from dvfe.benchmark.commands import Timeline, seconds_to_targets, time_commands
from dvfe.benchmark.scans import time_scan
from dvfe.cli import benchmark
from dvfe.config.benchmark import Timing
from dvfe.substance.states.tables import SHIPPED
from tests.helpers import TINY

TRAIN = """
with open(__file__ + ".launches", "a") as launches:
    launches.write("x")
print("step 1/1")
"""
EVALUATE = """
import json, pathlib
errors = {name: {"error": 1e-4} for name in ("free_energy_ry", "pressure_gpa")}
pathlib.Path("results").mkdir()
pathlib.Path("results/results.json").write_text(json.dumps(errors | {"sampling": {"rounds": 4}}))
print("round 1")
"""
SCAN = """
import shutil
shutil.copytree({table!r}, "scan")
for rs in range(3):
    print(f"rs{{rs}}_T3000: training\\nrs{{rs}}_T3000: f=-1.2(1)")
"""


def test_the_benchmark_writes_its_table_and_json(tiny_run, tmp_path, capsys):
    flags = [
        "--kernels=ewald,solve",
        "--seconds=0.01",
        "--walkers=8",
        f"--json={tmp_path / 'b.json'}",
    ]
    assert benchmark.main([f"--model={tiny_run.workdir}", *flags]) == 0
    (report,) = json.loads((tmp_path / "b.json").read_text())
    assert (report["n"], list(report["kernels"])) == (4, ["ewald", "solve"])
    assert "of matmul rate" in capsys.readouterr().out
    assert benchmark.main(flags) == 2  # the file exists now


def test_the_time_to_a_target_counts_the_rounds_that_are_lacking_or_spare():
    """Rounds take 5 s. The energy needs 40 of them and the pressure one, but four is the least."""
    errors = {"free_energy_ry": {"error": 0.001}, "pressure_gpa": {"error": 2 / 10**0.5}}
    timeline = Timeline({1: 30.0, 9: 70.0}, 80.0, 1.0)
    seconds = seconds_to_targets(timeline, errors | {"sampling": {"rounds": 10}})
    assert list(seconds.values()) == pytest.approx([80, 230, 50])


def test_one_round_is_not_extrapolated_and_the_table_says_why(monkeypatch, capsys):
    errors = {"free_energy_ry": {"error": 0.003}, "pressure_gpa": {"error": 9.0}}
    waits = seconds_to_targets(
        Timeline({1: 300.0}, 301.0, 1.0), errors | {"sampling": {"rounds": 1}}
    )
    assert list(waits.values()) == [301.0, None, None]
    monkeypatch.setattr(benchmark, "time_commands", lambda *_: waits)
    assert benchmark.main(["--commands", "--sizes=54"]) == 0
    assert capsys.readouterr().out.count("raise --minutes") == 2


@pytest.mark.parametrize("relaunch", [True, False])
def test_another_checkouts_commands_are_launched_once_or_twice(tmp_path, relaunch):
    (commands := tmp_path / "dvfe" / "cli").mkdir(parents=True)
    (tmp_path / "dvfe" / "__init__.py").touch()
    (commands / "train.py").write_text(TRAIN)
    (commands / "evaluate.py").write_text(EVALUATE)
    waits = time_commands(tmp_path, 16, Timing(relaunch=relaunch))
    assert len((commands / "train.py.launches").read_text()) == 1 + relaunch
    assert ("second_launch_seconds" in waits) == relaunch


def test_another_checkout_must_be_one(tmp_path, capsys):
    assert benchmark.main([f"--against={tmp_path}"]) == 2
    assert "not a checkout" in capsys.readouterr().err


def test_a_scans_flag_file_must_be_there(capsys):
    assert benchmark.main(["--scan", "--scan_flags=flags/no_such.flags"]) == 2
    assert "name a file of flags/" in capsys.readouterr().err


def test_another_checkouts_scan_is_scaled_to_sixty_states(tmp_path, monkeypatch):
    (commands := tmp_path / "dvfe" / "cli").mkdir(parents=True)
    (tmp_path / "dvfe" / "__init__.py").touch()
    (tmp_path / "flags").mkdir()
    (tmp_path / "flags" / "table.flags").touch()
    (commands / "scan.py").write_text(SCAN.format(table=str(SHIPPED["pretrained:table1"])))
    clock = iter([0.0, 100, 110, 140, 150])
    monkeypatch.setattr("dvfe.benchmark.commands.time", SimpleNamespace(monotonic=clock.__next__))
    report = time_scan(tmp_path, Timing())
    assert [*report.values()][:4] == [3, 100, 20, 100 + 59 * 20]
    assert report["entropy_kb"] == pytest.approx(0.011, abs=0.001)
    assert report["pressure_gpa"] == pytest.approx(0.006, abs=0.001)
    assert 0.002 < report["fit_pressure_gpa"] < report["pressure_gpa"]


@pytest.mark.slow
@pytest.mark.usefixtures("tiny_run")
def test_a_worker_sends_its_own_rows_and_receives_those_of_all(tmp_path):
    assert benchmark.main([*TINY, "--replicas=2", f"--json={tmp_path / 'b.json'}"]) == 0
    (report,) = json.loads((tmp_path / "b.json").read_text())
    (share,) = report["replicas"].values()
    assert min(share.values()) > 0
    assert share["sent_kb"] < share["received_kb"] < 2 * share["sent_kb"] < share["solve_sent_kb"]
