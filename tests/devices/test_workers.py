"""The real commands on several worker processes, on loopback."""

import functools
import json
import os
import shutil
import signal

import numpy as np
import pytest

from dvfe.storage.checkpoints import read_run, read_saved_model
from dvfe.storage.metrics import read_metrics
from tests.helpers import (
    FORMULA_FLAGS,
    QUICK,
    TINY,
    command,
    finish,
    logged_steps,
    start_workers,
    succeed_on_workers,
    wait_for_step,
)

pytestmark = pytest.mark.slow

_BYTES = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
_TOO_SMALL = pytest.mark.skipif(_BYTES < 22e9, reason="twelve workers need 20 GB")
TWELVE = pytest.param(12, marks=[pytest.mark.whole_machine, _TOO_SMALL])
# Every worker's shard is made of whole chunks, so all round as one process does.
TRAINING = (*TINY, "--walkers=192", "--steps=3")
SAMPLING = (
    "--chains=192",
    "--max_minutes=0",
    *(f"--{name}={value}" for name, value in QUICK.items()),
)
SCANNING = (*TINY, "--steps=2", "--rs=1.2,1.3", "--target_error=1", *FORMULA_FLAGS)


@pytest.fixture(scope="module")
def alone(tiny_run, tmp_path_factory):
    """Gives the output of a command in one process. `tiny_run` has compiled its kernels."""

    @functools.cache
    def output(name, *flags):
        folder, flag = tmp_path_factory.mktemp(name), "output" if name == "evaluate" else "workdir"
        result = command(name, *flags, f"--{flag}={folder}")
        assert result.returncode == 0, result.stderr
        return folder

    return output


@pytest.mark.parametrize("count", [2, TWELVE])
def test_the_default_model_trains_as_on_one_host(alone, tmp_path, count):
    folders = tmp_path, alone("train", *TRAINING)
    _, *others = succeed_on_workers(count, "train", *TRAINING, f"--workdir={tmp_path}")
    assert {(x.stdout, x.stderr) for x in others} == {("", "")}
    ours, expected = (read_metrics(x / "metrics.csv") for x in folders)
    for name in ("energy_ry", "variance_ry2", "pressure_gpa", "energy_step_kt", "flow_step_norm"):
        np.testing.assert_allclose(ours[name], expected[name], rtol=1e-6)
    ours, expected = (read_saved_model(x / "saved_model") for x in folders)
    for network, arrays in expected.weights.items():
        for name in arrays.keys() - {"log_z"}:
            np.testing.assert_allclose(ours.weights[network][name], arrays[name], rtol=0, atol=1e-7)
    # Twelve workers anneal more chains than one does.
    values, errors = np.transpose([x.bracket["log_z"] for x in (ours, expected)])
    assert np.ptp(values) < 4 * np.hypot(*errors)


@pytest.mark.parametrize("count", [2, TWELVE])
def test_the_default_model_evaluates_as_on_one_host(alone, tiny_run, tmp_path, count):
    """The projection's hundreds of exchanges would keep twelve workers on two cores for minutes."""
    flags = [*SAMPLING, f"--model={tiny_run.workdir}/saved_model", f"--projection={count == 2}"]
    succeed_on_workers(count, "evaluate", *flags, f"--output={tmp_path}")
    folders = tmp_path, alone("evaluate", *flags)
    ours, expected = (json.loads((x / "results.json").read_text()) for x in folders)
    for name, budget in expected["bulk"].items():
        assert ours["bulk"][name] == pytest.approx(budget, rel=1e-6)


def test_the_default_model_trains_on_sixteen_replicas_of_one_process(alone, tmp_path):
    """With a copy of each kernel for each replica, they would run out of memory maps."""
    flags = [*TINY, "--walkers=256", "--steps=3"]
    result = command("train", *flags, "--devices=16", f"--workdir={tmp_path}")
    assert (result.returncode, result.stderr) == (0, "")
    ours, expected = (read_metrics(x / "metrics.csv") for x in (tmp_path, alone("train", *flags)))
    for name in ("energy_ry", "pressure_gpa", "energy_step_kt", "flow_step_norm"):
        np.testing.assert_allclose(ours[name], expected[name], rtol=1e-6)


def test_two_workers_share_the_large_cell_and_the_rings(alone, tiny_run, tmp_path):
    """Their chains do not fill whole chunks, so they may round differently, and then part."""
    flags = [*SAMPLING, f"--model={tiny_run.workdir}/saved_model", "--large_cell=8"]
    flags += ["--path_integrals"]
    succeed_on_workers(2, "evaluate", *flags, f"--output={tmp_path}")
    folders = tmp_path, alone("evaluate", *flags)
    ours, expected = (json.loads((x / "results.json").read_text())["corrections"] for x in folders)
    for line in ("nuclear_size", "nuclear_quantum"):
        for name, budget in expected[line].items():
            assert abs(ours[line][name]["value"] - budget["value"]) < 6 * budget["error"]


@pytest.mark.parametrize("count", [2, 12])
def test_workers_share_a_scan_and_get_the_table_of_one(alone, tmp_path, count):
    succeed_on_workers(count, "scan", *SCANNING, f"--workdir={tmp_path}")
    assert (tmp_path / "eos.csv").read_text() == (alone("scan", *SCANNING) / "eos.csv").read_text()


def test_the_default_model_resumes_after_a_worker_dies(tiny_run, tmp_path):
    check_that_two_workers_equal_one_and_resume(tiny_run, tmp_path)


def test_the_papers_model_resumes_after_a_worker_dies(paper_run, tmp_path):
    check_that_two_workers_equal_one_and_resume(paper_run, tmp_path)


def check_that_two_workers_equal_one_and_resume(run, tmp_path):
    workdir = shutil.copytree(run.workdir, tmp_path / "run0")
    (workdir / "checkpoints" / "step_00000012.npz").unlink()
    flags = [f"--flagfile={workdir / 'run.flags'}", "--steps=100000", "--keep_checkpoints=1000"]
    flags += ["--worker_timeout=600", f"--workdir={tmp_path}/run{{index}}"]
    workers = start_workers(2, "train", *flags)
    try:
        wait_for_step(workers[0], workdir, 14)
        workers[1].kill()
        chief = finish(workers[0], timeout=700)
    finally:
        for worker in workers:
            worker.kill()
    assert chief.returncode == 1
    assert "lost contact with another worker" in chief.stderr.splitlines()[-1]
    assert finish(workers[1]).stdout == ""
    assert not (tmp_path / "run1").exists()

    # Steps 9 to 12 were made again.
    one, two = (np.load(x / "checkpoints" / "step_00000012.npz") for x in (run.workdir, workdir))
    assert two["electrons"].shape == one["electrons"].shape
    for name in one.files:
        if name.startswith("weights"):
            np.testing.assert_allclose(two[name], one[name], rtol=0, atol=1e-9)

    last = read_run(workdir, print).step + 2
    results = succeed_on_workers(2, "train", f"--workdir={workdir}", f"--steps={last}")
    assert [result.stderr for result in results] == ["", ""]
    assert logged_steps(workdir) == (list(range(1, last + 1)),) * 2


def test_a_worker_whose_peer_never_answers_gives_up(tmp_path):
    chief, peer = start_workers(2, "train", *TINY, f"--workdir={tmp_path}", "--worker_timeout=3")
    peer.send_signal(signal.SIGKILL)
    finish(peer)
    result = finish(chief)
    assert result.returncode == 1
    assert "until all 2 workers have started" in result.stdout
    assert "no answer within --worker_timeout=3" in result.stderr
