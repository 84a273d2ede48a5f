"""The workers of a SLURM step, from its variables."""

import itertools
import re
from collections.abc import Mapping


def slurm_cluster(environment: Mapping[str, str], first_port: int) -> tuple[list[str], int]:
    """Every task's address, node by node, and this task's place in that list."""
    hosts = expand_hosts(environment["SLURM_STEP_NODELIST"])
    counts: list[int] = []
    for entry in environment["SLURM_STEP_TASKS_PER_NODE"].split(","):  # such as 2(x3),1
        tasks, _, nodes = entry.rstrip(")").partition("(x")
        counts += [int(tasks)] * int(nodes or 1)
    if len(counts) != len(hosts) or sum(counts) != int(environment["SLURM_STEP_NUM_TASKS"]):
        raise ValueError("its nodes, tasks per node and number of tasks disagree")
    addresses = [
        f"{host}:{first_port + task}"
        for host, count in zip(hosts, counts, strict=True)
        for task in range(count)
    ]
    # SLURM_PROCID follows the nodes only if tasks are dealt out in blocks.
    if {"SLURM_NODEID", "SLURM_LOCALID"} <= environment.keys():
        before = sum(counts[: int(environment["SLURM_NODEID"])])
        return addresses, before + int(environment["SLURM_LOCALID"])
    return addresses, int(environment["SLURM_PROCID"])


def binds_gpus(environment: Mapping[str, str]) -> bool:
    """Whether each task sees GPUs of its own, and not all those of its node."""
    per_task = environment.get("SLURM_TRES_PER_TASK", "") + environment.get("SLURM_TRES_BIND", "")
    binding = environment.get("SLURM_GPU_BIND", "")
    if "none" in binding or "gpu:none" in per_task:
        return False
    return bool(binding) or "SLURM_GPUS_PER_TASK" in environment or "gpu" in per_task


def expand_hosts(hostlist: str) -> list[str]:
    """The names of a list such as `r[1-2]n[08-10,12]-ib,login`, in SLURM's order."""
    hosts: list[str] = []
    for entry in re.split(r",(?![^\[]*\])", hostlist):
        pieces = re.split(r"\[([^\]]*)\]", entry)
        if not entry or re.search(r"[\[\]]", "".join(pieces)):
            raise ValueError(f"{hostlist} is not a list of hosts")
        choices = [_numbers(piece) if i % 2 else [piece] for i, piece in enumerate(pieces)]
        hosts += map("".join, itertools.product(*choices))
    return hosts


def _numbers(ranges: str) -> list[str]:
    numbers = []
    for first, _, last in (part.partition("-") for part in ranges.split(",")):
        numbers += [str(x).zfill(len(first)) for x in range(int(first), int(last or first) + 1)]
    return numbers
