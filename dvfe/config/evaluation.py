"""Settings of an evaluation. They load without TensorFlow."""

import dataclasses
import math
from typing import Any, Self

from dvfe.config.batch import walker_count
from dvfe.config.density import isotope_setting
from dvfe.config.labelling import force_error_setting
from dvfe.config.motion import MotionKind
from dvfe.errors import InputError
from dvfe.settings import Settings, setting

_POOLED_CHAINS = 32


def pressure_error_setting() -> Any:
    return setting(
        0.0,
        "Also sample until the pressure's error is this share of the bulk's P; 0 does not.",
        low=0,
        high=1,
    )


def large_cell_setting() -> Any:
    return setting(
        128,
        "Atoms in the cell in which U measures the protons' size effect. With no more than the "
        "run has, such as 0, a formula stands in for it.",
        low=0,
        high=512,
    )


def path_integrals_setting() -> Any:
    return setting(True, "Measure the quantum nuclei in U. Without it, a formula stands in.")


def pooled_setting() -> Any:
    return setting(
        1.0,
        "For the points of a shared scan, whose fit averages the electrons' noise over about so "
        "many. The electrons and ln Z then stop at that many times the targets' variance.",
        low=1,
        high=100,
    )


def check_large_cell(atoms: int) -> None:
    if atoms % 2:
        raise InputError(f"--large_cell={atoms} would leave one atom unpaired: use {atoms + 1}.")


@dataclasses.dataclass(frozen=True)
class Placement(Settings):
    """The state at which a survey's weights are evaluated. Any other model has its own."""

    rs: float = setting(0.0, "For a survey's model: the rs to evaluate it at, in bohr.")
    density: float = setting(0.0, "In g/cm³, in place of --rs.", instead_of="rs")
    temperature: float = setting(0.0, "For a survey's model: the temperature, in kelvin.")


def chain_count(asked: int, twists: int, replicas: int, pooled: float = 1) -> int:
    """For 0, at least 64, and two for each twist, whose difference gives the error.

    A `pooled` evaluation takes at least 32, and one for each pair of opposite twists. Those have
    the same energy, and the first half of an even mesh holds one of each pair.
    """
    if pooled == 1:
        return walker_count(asked, max(64, 2 * twists**3), twists, replicas, "chains")
    if not asked and twists**3 >= 2 * _POOLED_CHAINS and twists**3 % (2 * replicas) == 0:
        return twists**3 // 2
    return walker_count(asked, _POOLED_CHAINS, twists, replicas, "chains")


def relaxing_moves(electrons: int) -> int:
    """The moves in which electrons forget where they were. Their longest waves are slowest."""
    return round(32 * max(1, electrons / 40) ** 0.5)


@dataclasses.dataclass(frozen=True)
class Sampling(Settings):
    """A round moves the protons, lets the electrons relax, and then measures several times."""

    target_error: float = setting(
        0.001, "Stop when the errors of e and f are this small, in Ry per atom; 0 is never.", low=0
    )
    max_minutes: float = setting(0.0, "Stop after this time; 0 is never.", low=0)
    seed: int = setting(0, "Seed of the Markov chains.", low=0, high=2**63)
    twists: int = setting(0, "Twists per axis; 0 keeps the model's mesh.", low=0, high=16)
    chains: int = setting(
        0,
        "Independent proton chains, a multiple of twists³ and of the replicas; 0 takes at least "
        "64, and two for each twist, or fewer with --pooled.",
        low=0,
        high=2**17,
    )
    burn_in: int = setting(
        4,
        "Rounds that adapt the widths and do not count. Over a learned base they are a quarter as "
        "long, since its protons settle first. Later rounds that drift are dropped too.",
        low=0,
        high=10**5,
    )
    proton_moves: int = setting(
        0, "Proton moves in a round; 0 takes 8 over a learned base, and else 12.", low=0, high=10**5
    )
    electron_moves: int = setting(
        0,
        "Electron moves after the protons have moved. An eighth as many separate measurements. "
        "Over a learned base 0 takes 32, and beyond 40 atoms 32·sqrt(N/40); else 48.",
        low=0,
        high=10**5,
    )
    measurements: int = setting(
        0,
        "Measurements in a round; 0 takes 6 over a learned base, 2 with --pooled, and else 4.",
        low=0,
        high=10**4,
    )
    isotope: str = isotope_setting()
    target_pressure_error: float = pressure_error_setting()
    projection: bool = setting(True, "Measure what a fixed-phase projection of ψ gains.")
    large_cell: int = large_cell_setting()
    path_integrals: bool = path_integrals_setting()
    pooled: float = pooled_setting()
    forces: bool = setting(False, "Also sample the forces on the nuclei, and write forces.xyz.")
    target_force_error: float = force_error_setting()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_large_cell(self.large_cell)
        if not (self.target_error or self.max_minutes):
            raise InputError(
                "--target_error and --max_minutes are both 0: set one, so that it ends."
            )

    def with_counts(self, electrons: int, motion: MotionKind) -> Self:
        """With each count that was left at 0 chosen. docs/method.md gives the reasons."""
        counts = (8, relaxing_moves(electrons), 6) if motion is MotionKind.LEARNED else (12, 48, 4)
        return dataclasses.replace(
            self,
            proton_moves=self.proton_moves or counts[0],
            electron_moves=self.electron_moves or counts[1],
            measurements=self.measurements or (2 if self.pooled > 1 else counts[2]),
        )

    def for_the_electrons(self) -> Self:
        """With the targets that are left to a `pooled` evaluation."""
        loose = math.sqrt(self.pooled)
        return dataclasses.replace(
            self,
            target_error=self.target_error * loose,
            target_pressure_error=min(self.target_pressure_error * loose, 1.0),
        )

    def of_the_chains(self) -> dict[str, Any]:
        """The settings that decide what is sampled. The others may change when chains go on."""
        free: tuple[str, ...] = ("target_error", "target_pressure_error", "max_minutes", "isotope")
        free += ("projection", "large_cell", "path_integrals", "forces", "target_force_error")
        free += ("pooled",)
        return {name: value for name, value in self.as_flags().items() if name not in free}
