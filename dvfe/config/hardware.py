"""The devices that sample and train, and their precision."""

import dataclasses

from dvfe.settings import Settings, setting


@dataclasses.dataclass(frozen=True)
class Hardware(Settings):
    devices: int = setting(
        0, "Replicas: GPUs, or logical CPUs without any. 0 takes every GPU.", low=0, high=64
    )
    precision: str = setting(
        "float32",
        "Precision of the Markov chains and the forces. Energies, scores and solves are float64.",
        choices=("float32", "float64"),
    )
    port: int = setting(28400, "First port of the workers under SLURM.", low=1024, high=65000)
    worker_timeout: float = setting(
        900.0,
        "Seconds that one phase may take in a cluster before a worker exits.",
        low=1,
        high=10**6,
    )
