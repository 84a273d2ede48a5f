"""The walkers of a training step, and their moves."""

import dataclasses
import math

from dvfe.errors import InputError
from dvfe.settings import Settings, setting


@dataclasses.dataclass(frozen=True)
class Batch(Settings):
    """The samples of one training step."""

    walkers: int = setting(
        0,
        "Proton walkers W in all, a multiple of twists³ and of the replicas; 0 takes at "
        "least 64, and 16 for each CPU replica or 1,024 for each GPU, as far as memory allows.",
        low=0,
        high=2**20,
    )
    electron_walkers: int = setting(4, "Electron walkers B per proton walker.", low=2, high=1024)
    force_walkers: int = setting(
        4,
        "How many of the electron walkers also give forces, to U and the flow over it. With 0 "
        "those learn from energies alone, as the flow over the uniform base always does.",
        low=0,
        high=1024,
    )
    proton_moves: int = setting(
        2,
        "Moves of the protons per step: Langevin ones over the uniform base, and else trajectories "
        "that each have as many leapfrog steps, up to 8.",
        low=1,
        high=10**5,
    )
    electron_moves: int = setting(
        10, "Langevin moves of the electrons per step.", low=1, high=10**5
    )
    thermalization: int = setting(
        8, "Steps' worth of moves that new walkers make before they count.", low=0, high=10**5
    )


def walker_count(asked: int, at_least: int, twists: int, replicas: int, flag: str) -> int:
    """Checks, or for 0 chooses, a number of walkers that twists and replicas share equally."""
    unit = math.lcm(twists**3, replicas)
    count = asked or unit * math.ceil(at_least / unit)
    if count % unit or count < 2:
        raise InputError(
            f"--{flag}={count} cannot be shared among {twists**3} twists and {replicas} "
            f"replicas: use a multiple of {unit}, and at least 2."
        )
    return count
