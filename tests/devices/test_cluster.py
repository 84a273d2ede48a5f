"""Two real worker processes, on loopback."""

import json
import shutil
import signal
import socket

import numpy as np
import pytest

from dvfe.config.hardware import Hardware
from dvfe.devices.cluster import cluster_resolver, connect
from dvfe.devices.slurm import expand_hosts, slurm_cluster
from dvfe.errors import InputError
from dvfe.storage.checkpoints import read_run
from tests.helpers import finish, free_addresses, logged_steps, start, wait_for_step


def start_workers(workdirs, *flags):
    cluster = {"worker": free_addresses(2)}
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
    assert "until all 2 workers have started" in result.stdout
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


@pytest.mark.parametrize(
    ("hostlist", "hosts"),
    [
        ("node[9-10]", "node9 node10"),
        ("gpu[98-101]", "gpu98 gpu99 gpu100 gpu101"),
        ("node[1-2]-ib", "node1-ib node2-ib"),
        ("r[1-2]n[1-2]", "r1n1 r1n2 r2n1 r2n2"),
        ("z,a[08-10,3],b7", "z a08 a09 a10 a3 b7"),
    ],
)
def test_slurm_host_lists_keep_their_order(hostlist, hosts):
    assert expand_hosts(hostlist) == hosts.split()


def test_a_task_gets_a_port_of_its_own_node_however_tasks_are_dealt():
    variables = {"STEP_NUM_TASKS": "5", "STEP_NODELIST": "n[9-11]", "PROCID": "1"}
    variables |= {"STEP_TASKS_PER_NODE": "2(x2),1", "NODEID": "1", "LOCALID": "0"}
    addresses, index = slurm_cluster({f"SLURM_{k}": x for k, x in variables.items()}, 7)
    assert (addresses, index) == (["n9:7", "n9:8", "n10:7", "n10:8", "n11:7"], 2)


def test_a_busy_port_is_named(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        cluster = {"worker": [f"127.0.0.1:{port}", *free_addresses(1)]}
        task = {"type": "worker", "index": 0}
        monkeypatch.setenv("TF_CONFIG", json.dumps({"cluster": cluster, "task": task}))
        with pytest.raises(InputError, match=f"port {port} .* is in use"):
            connect(Hardware())
