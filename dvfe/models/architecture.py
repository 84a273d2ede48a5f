"""The form and sizes of the two networks."""

import dataclasses
from typing import Any, Self

from dvfe.errors import InputError
from dvfe.physics.plane_waves import closed_shell_count
from dvfe.settings import Settings, setting

CHOSEN_IF_ZERO = (
    "wavefunction_depth",
    "wavefunction_width",
    "wavefunction_pair_width",
    "plane_waves",
)


@dataclasses.dataclass(frozen=True)
class Architecture(Settings):
    """Everything that fixes what the weights mean, apart from the system."""

    ansatz: str = setting(
        "bands",
        "The wave function: 'paper' is that of Xie et al.; 'cusp' adds exact cusps, pair terms, "
        "Fermi occupations and cubic symmetry; 'bands' also lets the protons mix the plane waves.",
        choices=("bands", "cusp", "paper"),
    )
    wavefunction_depth: int = setting(
        0, "One-particle layers of ψ; 0 takes 3, or without bands 4.", low=0, high=16
    )
    wavefunction_width: int = setting(
        0, "Features per particle in ψ; 0 takes 16, or without bands 32.", low=0, high=512
    )
    wavefunction_pair_width: int = setting(
        0, "Features per pair in ψ; 0 takes 8, or without bands 16.", low=0, high=256
    )
    flow_depth: int = setting(3, "One-particle layers of the flow.", low=1, high=16)
    flow_width: int = setting(32, "Features per proton in the flow.", low=1, high=512)
    flow_pair_width: int = setting(16, "Features per pair in the flow.", low=1, high=256)
    flow_pair_blocks: int = setting(
        3, "Pair-shift blocks ahead of the flow's network; the paper has 0.", low=0, high=16
    )
    harmonics: int = setting(1, "Harmonics among the pair features.", low=1, high=16)
    plane_waves: int = setting(
        0,
        "Plane waves in the geminal; 0 takes the first closed shell with at least 27 and 1.5 N, "
        "or without bands 57 and N.",
        low=0,
        high=4096,
    )
    flow_bond_blocks: int = setting(
        0,
        "Bond blocks at the flow's start. With any, a new run starts from molecules.",
        low=0,
        high=16,
    )

    def resolved(self, n: int) -> Self:
        """This architecture for `n` atoms, with each size that is left at 0 chosen."""
        *sizes, waves = (
            (3, 16, 8, max(27, 3 * n // 2)) if self.ansatz == "bands" else (4, 32, 16, max(57, n))
        )
        defaults = zip(CHOSEN_IF_ZERO, (*sizes, closed_shell_count(waves)), strict=True)
        chosen: dict[str, Any] = {
            name: getattr(self, name) or default for name, default in defaults
        }
        if (count := chosen["plane_waves"]) < (least := max(2, n // 2)):
            raise InputError(
                f"--plane_waves={count} is too few for {n // 2} electrons of each spin: "
                f"use at least {least}, or 0 to have it chosen."
            )
        return dataclasses.replace(self, **chosen)
