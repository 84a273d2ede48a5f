"""Chooses the distribution strategy from the hardware, `TF_CONFIG` or SLURM."""

import contextlib
import functools
import os
from typing import Any

import tensorflow as tf

from dvfe.config.hardware import Hardware
from dvfe.devices.replicas import Replicas
from dvfe.devices.watchdog import Watchdog
from dvfe.errors import InputError


def connect(hardware: Hardware) -> Replicas:
    """Sets TensorFlow up. Call it before TensorFlow has run any op."""
    # TF32 products keep 10 bits, which is enough to bias the sampled density.
    tf.config.experimental.enable_tensor_float_32_execution(False)
    resolver = cluster_resolver(hardware.port)
    if resolver is None:
        return _mirrored(*_local_devices(hardware.devices))
    if hardware.devices > 1:
        raise InputError(
            f"--devices={hardware.devices} is for one host. In a cluster each worker takes all "
            "the GPUs it can see: drop the flag, and set CUDA_VISIBLE_DEVICES to use fewer."
        )
    watchdog = Watchdog(hardware.worker_timeout)
    with watchdog.guard():
        strategy = tf.distribute.MultiWorkerMirroredStrategy(resolver)
    return Replicas(strategy, strategy.extended.should_checkpoint, watchdog.guard)


def cluster_resolver(port: int) -> Any:
    """TensorFlow's resolver for this process's cluster, or None if it runs alone."""
    resolvers = tf.distribute.cluster_resolver
    try:
        if os.environ.get("TF_CONFIG"):
            resolver = resolvers.TFConfigClusterResolver()
        elif (tasks := int(os.environ.get("SLURM_STEP_NUM_TASKS", "1"))) > 1:
            # The resolver needs a GPU per task even to hand out ports. SLURM binds the real ones.
            resolver = resolvers.SlurmClusterResolver(
                port_base=port, gpus_per_node=tasks, gpus_per_task=1, auto_set_gpu=False
            )
        else:
            return None
        cluster = resolver.cluster_spec()
        if sum(len(addresses) for addresses in cluster.as_dict().values()) < 2:
            return None
        cluster.task_address(resolver.task_type, resolver.task_id)
    except (ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"TF_CONFIG or the SLURM variables do not describe a cluster with this task in it "
            f"({error}). Correct them, or unset TF_CONFIG to run alone."
        ) from error
    gpus = len(tf.config.get_visible_devices("GPU"))
    return resolvers.SimpleClusterResolver(
        cluster,
        task_type=resolver.task_type,
        task_id=resolver.task_id,
        num_accelerators={"GPU": gpus},
        rpc_layer="grpc",
    )


@functools.cache
def _mirrored(*devices: str) -> Replicas:
    """One for each process: a second strategy would reuse the first one's collective keys."""
    return Replicas(tf.distribute.MirroredStrategy(devices))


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
