"""Chooses the distribution strategy from the hardware, `TF_CONFIG` or SLURM."""

import contextlib
import errno
import functools
import os
import socket
import sys
import warnings
from typing import Any

import tensorflow as tf

from dvfe.config.hardware import Hardware
from dvfe.devices.nvidia import expects_gpu
from dvfe.devices.replicas import Replicas
from dvfe.devices.slurm import binds_gpus, slurm_cluster
from dvfe.devices.watchdog import Watchdog
from dvfe.errors import DvfeError, InputError
from dvfe.io.console import Console

_UNUSABLE_GPU = (
    "this machine has an NVIDIA GPU that TensorFlow cannot use: run "
    "`{} -m pip install 'tensorflow[and-cuda]'`, and check the driver with nvidia-smi. To use the "
    "CPU on purpose, set CUDA_VISIBLE_DEVICES=-1."
)


def reserve_gpus(hardware: Hardware) -> None:
    """For a command, which owns its process: insists on the GPUs, and hides those not asked for."""
    gpus = tf.config.list_physical_devices("GPU")
    if not gpus and expects_gpu():
        raise DvfeError(_UNUSABLE_GPU.format(sys.executable))
    if 0 < hardware.devices < len(gpus):
        tf.config.set_visible_devices(gpus[: hardware.devices], "GPU")


def connect(hardware: Hardware) -> Replicas:
    """Sets TensorFlow up. Call it before TensorFlow has run any op."""
    # TF32 products keep 10 bits, which is enough to bias the sampled density.
    tf.config.experimental.enable_tensor_float_32_execution(False)
    gpus = tf.config.get_visible_devices("GPU")
    if not gpus and expects_gpu():
        warnings.warn(_UNUSABLE_GPU.format(sys.executable), stacklevel=2)
    with contextlib.suppress(RuntimeError, ValueError):  # the caller has set them up already
        for gpu in gpus:
            tf.config.experimental.set_memory_growth(gpu, True)
    resolver = cluster_resolver(hardware.port)
    if resolver is None:
        return _mirrored(*_local_devices(hardware.devices))
    if hardware.devices > 1:
        raise InputError(
            f"--devices={hardware.devices} is for one host. In a cluster each worker takes its "
            "share of its host's GPUs: drop the flag, and set CUDA_VISIBLE_DEVICES to use fewer."
        )
    _announce(resolver)
    kinds = tf.distribute.experimental.CommunicationImplementation
    options = tf.distribute.experimental.CommunicationOptions(
        implementation=kinds.NCCL if gpus else kinds.AUTO
    )
    watchdog = Watchdog(hardware.worker_timeout)
    with watchdog.guard():
        strategy = tf.distribute.MultiWorkerMirroredStrategy(resolver, options)
    return Replicas(strategy, strategy.extended.should_checkpoint, watchdog.guard)


def cluster_resolver(port: int) -> Any:
    """TensorFlow's resolver for this process's cluster, or None if it runs alone."""
    resolvers = tf.distribute.cluster_resolver
    try:
        if os.environ.get("TF_CONFIG"):
            resolver = resolvers.TFConfigClusterResolver()
        elif int(os.environ.get("SLURM_STEP_NUM_TASKS", "1")) > 1:
            addresses, index = slurm_cluster(os.environ, port)
            resolver = resolvers.SimpleClusterResolver(
                tf.train.ClusterSpec({"worker": addresses}), task_type="worker", task_id=index
            )
        else:
            return None
        cluster = resolver.cluster_spec()
        if sum(len(addresses) for addresses in cluster.as_dict().values()) < 2:
            return None
        cluster.task_address(resolver.task_type, resolver.task_id)
    except (ValueError, TypeError, RuntimeError, AttributeError, KeyError) as error:
        raise InputError(
            f"TF_CONFIG or the SLURM variables do not describe a cluster with this task in it "
            f"({error}). Correct them, or unset TF_CONFIG to run alone."
        ) from error
    gpus = _own_gpus(cluster, resolver.task_type, resolver.task_id)
    return resolvers.SimpleClusterResolver(
        cluster,
        task_type=resolver.task_type,
        task_id=resolver.task_id,
        num_accelerators={"GPU": gpus},
        rpc_layer="grpc",
    )


def _own_gpus(cluster: Any, job: str, task: int) -> int:
    """Leaves this worker its share of its host's GPUs, since NCCL refuses two workers on one.

    Workers that SLURM or CUDA_VISIBLE_DEVICES has given their own keep those.
    """
    gpus, address = tf.config.get_visible_devices("GPU"), cluster.task_address(job, task)
    host = address.rpartition(":")[0]
    neighbours = [x for x in _addresses(cluster) if x.rpartition(":")[0] == host]
    is_bound = (
        "CUDA_VISIBLE_DEVICES" in os.environ
        if os.environ.get("TF_CONFIG")
        else binds_gpus(os.environ)
    )
    if not gpus or len(neighbours) == 1 or is_bound:
        return len(gpus)
    share, left = divmod(len(gpus), len(neighbours))
    if left:
        raise InputError(
            f"{len(neighbours)} workers on {host} cannot share its {len(gpus)} GPUs equally: start "
            "one worker on each host, or one for each GPU."
        )
    first = share * neighbours.index(address)
    tf.config.set_visible_devices(gpus[first : first + share], "GPU")
    return share


def _addresses(cluster: Any) -> list[str]:
    return [x for job in sorted(cluster.jobs) for x in cluster.job_tasks(job)]


def _announce(resolver: Any) -> None:
    """Refuses a busy port, and says that the wait for the other workers has begun."""
    cluster = resolver.cluster_spec()
    address = cluster.task_address(resolver.task_type, resolver.task_id)
    port = address.rpartition(":")[2]
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("", int(port)))  # TensorFlow's server takes every interface too
        except (OSError, ValueError, OverflowError) as error:
            busy = getattr(error, "errno", None) == errno.EADDRINUSE
            raise InputError(
                f"port {port} of {address} {'is in use' if busy else 'cannot be used'}: "
                "give all workers another --port, or another address in TF_CONFIG."
            ) from error
    addresses = _addresses(cluster)
    if address == addresses[0] or sys.stdout.isatty():
        Console().say(f"Waiting at {address} until all {len(addresses)} workers have started.")


@functools.cache
def _mirrored(*devices: str) -> Replicas:
    """One for each set of devices, so that its collectives are checked once.

    By default every strategy of a process takes the same collective keys, and two sizes clash.
    These two kinds of sum take none.
    """
    sums = (
        tf.distribute.NcclAllReduce if "GPU" in devices[0] else tf.distribute.ReductionToOneDevice
    )
    return Replicas(tf.distribute.MirroredStrategy(devices, sums()))


def _local_devices(wanted: int) -> list[str]:
    gpus = tf.config.get_visible_devices("GPU")
    if not gpus and wanted > 1:
        with contextlib.suppress(RuntimeError):
            tf.config.set_logical_device_configuration(
                tf.config.list_physical_devices("CPU")[0],
                [tf.config.LogicalDeviceConfiguration()] * wanted,
            )
    kind = "GPU" if gpus else "CPU"
    found = [device.name for device in tf.config.list_logical_devices(kind)]
    if wanted > len(found):
        raise InputError(f"--devices={wanted}, but there are {len(found)} {kind}s: ask for fewer.")
    return found[: wanted or len(gpus) or 1]
