"""Settings of an evaluation. They load without TensorFlow."""

import dataclasses
from typing import Any

from dvfe.config.density import isotope_setting
from dvfe.errors import InputError
from dvfe.settings import Settings, setting


def pressure_error_setting() -> Any:
    return setting(
        0.0,
        "Also sample until the error of -dE/dV is this share of the bulk's P; 0 does not.",
        low=0,
        high=1,
    )


@dataclasses.dataclass(frozen=True)
class Sampling(Settings):
    """A round moves the protons, lets the electrons relax, and then measures several times."""

    target_error: float = setting(
        0.001, "Stop when the errors of e and f are this small, in Ry per atom; 0 is never.", low=0
    )
    max_minutes: float = setting(10.0, "Stop after this time; 0 is never.", low=0)
    seed: int = setting(0, "Seed of the Markov chains.", low=0, high=2**63)
    twists: int = setting(0, "Twists per axis; 0 keeps the model's mesh.", low=0, high=16)
    chains: int = setting(
        0,
        "Independent proton chains, a multiple of twists³ and of the replicas; 0 takes at least "
        "64, and two for each twist.",
        low=0,
        high=2**17,
    )
    burn_in: int = setting(4, "Rounds that adapt the widths and do not count.", low=0, high=10**5)
    proton_moves: int = setting(12, "Proton moves in a round.", low=1, high=10**5)
    electron_moves: int = setting(
        48,
        "Electron moves after the protons have moved; over a learned base, (N/40)^(2/3) times as "
        "many in a larger cell. An eighth as many separate measurements.",
        low=1,
        high=10**5,
    )
    measurements: int = setting(4, "Measurements in a round.", low=1, high=10**4)
    isotope: str = isotope_setting()
    target_pressure_error: float = pressure_error_setting()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.target_error or self.max_minutes):
            raise InputError(
                "--target_error and --max_minutes are both 0: set one, so that it ends."
            )

    def of_the_chains(self) -> dict[str, Any]:
        """The settings that decide what is sampled. The others may change when chains go on."""
        free = ("target_error", "target_pressure_error", "max_minutes", "isotope")
        return {name: value for name, value in self.as_flags().items() if name not in free}
