"""Two real worker processes, on loopback."""

import json
import shutil
import signal
import socket

import numpy as np
import pytest

from dvfe.devices.cluster import cluster_resolver
from dvfe.errors import InputError
from dvfe.storage.checkpoints import read_run
from tests.helpers import finish, logged_steps, start, wait_for_step


def start_workers(workdirs, *flags):
    with socket.socket() as first, socket.socket() as second:
        for listener in (first, second):
            listener.bind(("127.0.0.1", 0))
        cluster = {"worker": [f"127.0.0.1:{s.getsockname()[1]}" for s in (first, second)]}
    return [
        start(
            "train",
            f"--flagfile={workdirs[0] / 'run.flags'}",
            f"--workdir={workdir}",
            *flags,
            TF_CONFIG=json.dumps({"cluster": cluster, "task": {"type": "worker", "index": index}}),
            no_proxy="127.0.0.1",
        )
        for index, workdir in enumerate(workdirs)
    ]


def test_two_workers_equal_one_process_and_resume_after_one_dies(tiny_run, tmp_path):
    workdir, unused = shutil.copytree(tiny_run.workdir, tmp_path / "run"), tmp_path / "unused"
    (workdir / "checkpoints" / "step_00000012.npz").unlink()
    flags = ["--steps=100000", "--keep_checkpoints=1000", "--worker_timeout=600"]
    workers = start_workers([workdir, unused], *flags)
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
    assert not unused.exists()

    # Steps 9 to 12 were made again. The shards are whole chunks, so they drew the same samples.
    alone, together = (
        np.load(folder / "checkpoints" / "step_00000012.npz")
        for folder in (tiny_run.workdir, workdir)
    )
    assert together["electrons"].shape == alone["electrons"].shape
    for name in alone.files:
        if name.startswith("weights"):
            np.testing.assert_allclose(together[name], alone[name], rtol=0, atol=1e-9)

    last = read_run(workdir, print).step + 2
    results = [finish(worker) for worker in start_workers([workdir, workdir], f"--steps={last}")]
    assert [(result.returncode, result.stderr) for result in results] == [(0, "")] * 2
    assert logged_steps(workdir) == (list(range(1, last + 1)),) * 2


def test_a_worker_whose_peer_never_answers_gives_up(tiny_run, tmp_path):
    workdir = shutil.copytree(tiny_run.workdir, tmp_path / "run")
    chief, peer = start_workers([workdir, workdir], "--worker_timeout=3")
    peer.send_signal(signal.SIGKILL)
    finish(peer)
    result = finish(chief)
    assert result.returncode == 1
    assert "no answer within --worker_timeout=3" in result.stderr


def test_slurm_variables_give_the_cluster(monkeypatch):
    variables = {"STEP_NUM_TASKS": "2", "STEP_NODELIST": "localhost", "STEP_TASKS_PER_NODE": "2"}
    for name, value in {**variables, "PROCID": "1"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    resolver = cluster_resolver(30000)
    assert resolver.cluster_spec().as_dict() == {"worker": ["localhost:30000", "localhost:30001"]}
    assert (resolver.task_type, resolver.task_id) == ("worker", 1)


def test_a_broken_tf_config_is_refused(monkeypatch):
    monkeypatch.setenv("TF_CONFIG", "{'cluster'")
    with pytest.raises(InputError, match="TF_CONFIG"):
        cluster_resolver(30000)
