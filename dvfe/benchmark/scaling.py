"""Measures one replica's share of a training step, in clusters of worker processes on loopback."""

import concurrent.futures
import contextlib
import json
import math
import multiprocessing
import os
import socket
import time
from collections.abc import Mapping
from typing import Any

from dvfe.config.training import Config
from dvfe.devices.startup import load_tensorflow

COLUMNS = {
    "step_seconds": "processor time of a step (s)",
    "solve_seconds": "  of which ψ's solve (s)",
    "tensor_gb": "peak memory of tensors (GB)",
    "sent_kb": "sent, outside the solves (kB)",
    "received_kb": "received, outside the solves (kB)",
    "solve_sent_kb": "sent in the solves (kB)",
    "solve_received_kb": "received in the solves (kB)",
}
_STEPS = 3


def replica_shares(config: Config, count: int) -> dict[str, float]:
    """The means of `COLUMNS` over `count` workers, which share the batch of `config`."""
    with contextlib.ExitStack() as stack:
        listeners = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        cluster = {"worker": [f"127.0.0.1:{x.getsockname()[1]}" for x in listeners]}
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(count, context, max_tasks_per_child=1) as pool:
        shares = list(pool.map(_worker, [config] * count, [cluster] * count, range(count)))
    return {name: math.fsum(x[name] for x in shares) / count for name in COLUMNS}


def _worker(config: Config, cluster: Mapping[str, Any], index: int) -> dict[str, float]:
    task = {"type": "worker", "index": index}
    os.environ.update(
        TF_CONFIG=json.dumps({"cluster": cluster, "task": task}), no_proxy="127.0.0.1"
    )
    os.environ["CUDA_VISIBLE_DEVICES"] = "-1"
    load_tensorflow()
    import tensorflow as tf

    from dvfe.benchmark.kernels import Kernels
    from dvfe.devices.cluster import connect

    kernels = Kernels(config, replicas := connect(config.hardware), None)
    kernels.settle()
    shares = kernels.traffic()
    for name in ("step", "solve"):
        call, _ = getattr(kernels, name)()
        call()
        tf.config.experimental.reset_memory_stats("CPU:0")
        started = time.process_time()
        for _ in range(_STEPS):
            call()
        shares[f"{name}_seconds"] = (time.process_time() - started) / _STEPS
        shares.setdefault(
            "tensor_gb", tf.config.experimental.get_memory_info("CPU:0")["peak"] / 1e9
        )
    replicas.any(False)  # no worker leaves before the others have finished
    return shares
