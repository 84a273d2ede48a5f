"""The form and sizes of the two networks."""

import dataclasses
from typing import Self

from dvfe.errors import InputError
from dvfe.physics.plane_waves import closed_shell_count
from dvfe.settings import Settings, setting


@dataclasses.dataclass(frozen=True)
class Architecture(Settings):
    """Everything that fixes what the weights mean, apart from the system."""

    ansatz: str = setting(
        "cusp",
        "The wave function: 'paper' is that of Xie et al.; 'cusp' adds exact cusps, pair terms, "
        "Fermi occupations and cubic symmetry.",
        choices=("cusp", "paper"),
    )
    wavefunction_depth: int = setting(4, "One-particle layers of ψ.", low=1, high=16)
    wavefunction_width: int = setting(32, "Features per particle in ψ.", low=1, high=512)
    wavefunction_pair_width: int = setting(16, "Features per pair in ψ.", low=1, high=256)
    flow_depth: int = setting(3, "One-particle layers of the flow.", low=1, high=16)
    flow_width: int = setting(32, "Features per proton in the flow.", low=1, high=512)
    flow_pair_width: int = setting(16, "Features per pair in the flow.", low=1, high=256)
    flow_pair_blocks: int = setting(
        3, "Pair-shift blocks ahead of the flow's network; the paper has 0.", low=0, high=16
    )
    harmonics: int = setting(1, "Harmonics among the pair features.", low=1, high=16)
    plane_waves: int = setting(
        0,
        "Plane waves in the geminal; 0 takes the first closed shell with at least 57 and N.",
        low=0,
        high=4096,
    )

    def resolved(self, n: int) -> Self:
        """This architecture for `n` atoms, with the number of plane waves chosen and checked."""
        count = self.plane_waves or closed_shell_count(max(57, n))
        if count < (least := max(2, n // 2)):
            raise InputError(
                f"--plane_waves={count} is too few for {n // 2} electrons of each spin: "
                f"use at least {least}, or 0 to have it chosen."
            )
        return dataclasses.replace(self, plane_waves=count)
