"""The decisions about GPUs, with stand-ins for them. No test here runs on a GPU."""

import json
import math
import types

import pytest
import tensorflow as tf

from dvfe.cli import train
from dvfe.config.hardware import Hardware
from dvfe.config.training import Config
from dvfe.devices import cluster, nvidia
from dvfe.errors import InputError
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.layers.chunks import shaped_for
from dvfe.training import memory
from tests.helpers import free_addresses


@pytest.fixture
def nvidia_device(tmp_path, monkeypatch):
    (tmp_path / "nvidia0").touch()
    monkeypatch.setattr(nvidia, "_DEVICES", tmp_path)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")


@pytest.fixture
def calls(monkeypatch):
    """Four GPUs, and what is asked of them."""
    gpus, asked = ["a", "b", "c", "d"], {"growth": []}
    monkeypatch.setattr(tf.config, "list_physical_devices", lambda _: gpus)
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda _: asked.get("visible", gpus))
    monkeypatch.setattr(tf.config, "set_visible_devices", lambda x, _: asked.update(visible=x))
    monkeypatch.setattr(
        tf.config.experimental, "set_memory_growth", lambda x, _: asked["growth"].append(x)
    )
    return asked


def test_an_unusable_gpu_stops_a_command_unless_the_cpu_is_asked_for(
    nvidia_device, tmp_path, monkeypatch, capsys
):
    assert train.main([f"--workdir={tmp_path / 'run'}"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "tensorflow[and-cuda]" in line
    assert not (tmp_path / "run").exists()
    with pytest.warns(UserWarning, match="cannot use"):
        cluster.connect(Hardware())
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    assert train.main([f"--workdir={tmp_path / 'run'}", "--dry_run"]) == 0


@pytest.mark.parametrize("has_cuda", [False, True])
def test_wsl_has_an_nvidia_gpu_only_if_its_driver_is_there(tmp_path, monkeypatch, has_cuda):
    monkeypatch.setattr(nvidia, "_DEVICES", tmp_path)
    monkeypatch.setattr(nvidia, "_WSL_CUDA", tmp_path / "libcuda.so.1")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    if has_cuda:
        (tmp_path / "libcuda.so.1").touch()
    assert not nvidia.expects_gpu()
    (tmp_path / "dxg").touch()
    assert nvidia.expects_gpu() == has_cuda


def test_gpus_beyond_the_devices_are_left_alone_and_memory_grows(calls, monkeypatch):
    monkeypatch.setattr(cluster, "_local_devices", lambda _: [])
    monkeypatch.setattr(cluster, "_mirrored", lambda: None)
    cluster.reserve_gpus(Hardware(devices=2))
    cluster.connect(Hardware(devices=2))
    assert calls == {"visible": ["a", "b"], "growth": ["a", "b"]}


def test_hosts_with_gpus_talk_through_nccl(calls, monkeypatch):
    def strategy(_, options):
        calls["kind"] = options.implementation.name
        return types.SimpleNamespace(extended=types.SimpleNamespace(should_checkpoint=True))

    workers = {"cluster": {"worker": free_addresses(2)}, "task": {"type": "worker", "index": 1}}
    monkeypatch.setenv("TF_CONFIG", json.dumps(workers))
    monkeypatch.setattr(tf.distribute, "MultiWorkerMirroredStrategy", strategy)
    monkeypatch.setattr(cluster, "Replicas", lambda *_: None)
    cluster.connect(Hardware())
    assert calls["kind"] == "NCCL"


def test_several_counts_of_gpus_in_one_process_share_no_collective_keys(monkeypatch):
    monkeypatch.setattr(tf.distribute, "MirroredStrategy", lambda _, sums: sums)
    monkeypatch.setattr(cluster, "Replicas", lambda sums: sums)
    assert isinstance(cluster._mirrored.__wrapped__("GPU:0", "GPU:1"), tf.distribute.NcclAllReduce)


def as_worker(monkeypatch, hosts, index):
    workers = [f"{host}:{port}" for port, host in enumerate(hosts, 1)]
    task = {"type": "worker", "index": index}
    monkeypatch.setenv("TF_CONFIG", json.dumps({"cluster": {"worker": workers}, "task": task}))


@pytest.mark.parametrize(
    ("hosts", "visible", "own"),
    [("xyy", None, "cd"), ("yxy", None, "cd"), ("xxy", None, "abcd"), ("xyy", "4,5,6,7", "abcd")],
)
def test_workers_of_one_host_share_its_gpus_unless_they_have_their_own(
    calls, monkeypatch, hosts, visible, own
):
    as_worker(monkeypatch, hosts, 2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible) if visible else monkeypatch.delenv(
        "CUDA_VISIBLE_DEVICES"
    )
    assert cluster.cluster_resolver(0).num_accelerators() == {"GPU": len(own)}
    assert tf.config.get_visible_devices("GPU") == list(own)


@pytest.mark.parametrize(
    ("binding", "own"),
    [
        ({}, "cd"),
        ({"GPUS_PER_TASK": "4"}, "abcd"),
        ({"TRES_PER_TASK": "cpu=8"}, "cd"),
        ({"TRES_PER_TASK": "gres/gpu=4"}, "abcd"),
        ({"GPUS_PER_TASK": "2", "GPU_BIND": "none"}, "cd"),
    ],
)
def test_so_do_slurms_tasks(calls, monkeypatch, binding, own):
    step = {"STEP_NUM_TASKS": "2", "STEP_NODELIST": "x", "STEP_TASKS_PER_NODE": "2", "PROCID": "1"}
    for name, value in (step | binding).items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    cluster.cluster_resolver(30000)
    assert tf.config.get_visible_devices("GPU") == list(own)


def test_workers_that_cannot_share_their_gpus_equally_are_refused(calls, monkeypatch):
    as_worker(monkeypatch, "xxx", 0)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    with pytest.raises(InputError, match="3 workers on x cannot share its 4 GPUs"):
        cluster.cluster_resolver(0)


def test_a_login_node_may_need_cuda_and_the_driver_tells_a_gpus_size(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(nvidia, "_DEVICES", tmp_path)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    assert (nvidia.may_need_cuda(), nvidia.gpu_bytes()) == (False, math.inf)
    for name in ("sbatch", "nvidia-smi"):
        (tmp_path / name).write_text("#!/bin/sh\necho 81559; echo 40960\n")
        (tmp_path / name).chmod(0o700)
    assert (nvidia.may_need_cuda(), nvidia.gpu_bytes()) == (True, 40 * 2**30)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    assert not nvidia.may_need_cuda()


def test_a_batch_fills_the_gpus_as_far_as_it_fits_and_too_much_is_refused(monkeypatch):
    def walkers(count, gigabytes, kind="GPU", **flags):
        config = Config.from_flags({"n": 54, **flags})
        replicas = types.SimpleNamespace(count=count, local_count=count, device_type=kind, any=bool)
        monkeypatch.setattr(memory, "gpu_bytes", lambda: gigabytes * 1e9)
        with shaped_for(gpu=kind == "GPU"):
            model = DensityMatrix(config.system, config.architecture)
            batch = memory.sized(config, model, replicas).batch
            memory.check_fits(model, batch, replicas)
        return batch.walkers

    assert [walkers(1, 80), walkers(8, 80), walkers(8, 80, walkers=128)] == [1024, 8192, 128]
    assert 64 <= walkers(1, 8) < 1024
    assert [walkers(1, 0, "CPU"), walkers(8, 0, "CPU")] == [64, 128]
    with pytest.raises(InputError, match=r"its GPU has 8\.0 GB"):
        walkers(1, 8, walkers=8192)
