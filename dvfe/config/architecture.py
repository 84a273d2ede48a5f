"""The form and sizes of the two networks."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from dvfe.errors import InputError
from dvfe.physics.plane_waves import closed_shell_count
from dvfe.settings import Settings, setting


class Ansatz(NamedTuple):
    """A wave function as a composition of the parts that `networks/electrons/ansatz.py` names.

    The numbers are the sizes that it has unless flags give others. Its plane waves are the first
    closed shell with at least `least_waves`, and `waves_per_atom` times N.
    """

    frame: str
    orbitals: str
    terms: tuple[str, ...]
    depth: int
    width: int
    pair_width: int
    least_waves: int
    waves_per_atom: float
    rate_share: float = 1.0
    atomic_rs: float = math.inf
    noisy_atoms: int = 0
    shipped: bool = False  # whether it is meant to start from trained weights, and not from theory
    is_old: bool = False  # whether only stored runs have it

    def rate_factor(self, n: int, rs: float) -> float:
        """What multiplies `--wavefunction_rate`, so that one value suits every ansatz.

        Noise in a weight costs the kinetic energy of what it changes, so an ansatz with finer
        detail takes shorter steps. Rates grow as rs², up to the rs at which its detail is that of
        atoms, which keep their size. A cell of fewer than `noisy_atoms` has less noise, and takes
        longer steps in proportion.
        """
        return self.rate_share * min(1, (self.atomic_rs / rs) ** 2) * max(1, self.noisy_atoms / n)

    def sizes(self, n: int, heat: float = 0.0) -> dict[str, int]:
        """At T/T_F = `heat`, the waves also reach six times k_B T above the Fermi energy."""
        per_atom = max(self.waves_per_atom, (1 + 6 * min(heat, HOTTEST)) ** 1.5 / 2)
        waves = closed_shell_count(max(self.least_waves, int(per_atom * n)))
        return dict(zip(_SIZES, (self.depth, self.width, self.pair_width, waves), strict=True))


HOTTEST = 1.0  # T/T_F, beyond which the default basis does not grow
LOCAL_RS_RANGE = (0.9, 4.5)  # over which the local ansatz follows rs, and its shipped weights serve
WHOLE_NEIGHBOURHOOD = 14  # electrons: the least cell that holds the reach of its local terms
# By the kind of electrons. A new run outside it starts from the wide model.
DENSE_RS = {"ground": (1.0, 2.1), "thermal": (1.0, 2.25)}
WIDE_RS_RANGE = (0.6, 4.5)  # over which the wide U follows rs
_SIZES = ("wavefunction_depth", "wavefunction_width", "wavefunction_pair_width", "plane_waves")
ANSATZES = {
    "local": Ansatz(
        "wedge",
        "eigenstates",
        ("neighbourhood", "sites", "long_range"),
        depth=2,
        width=32,
        pair_width=8,
        least_waves=19,
        waves_per_atom=3.5,
        rate_share=0.05,
        atomic_rs=1.5,
        noisy_atoms=16,
        shipped=True,
    ),
    "bands": Ansatz("wedge", "bands", ("smooth_network", "pairs"), 3, 16, 8, 27, 1.5, is_old=True),
    "cusp": Ansatz(
        "wedge", "fermi_sea", ("smooth_network", "pairs"), 4, 32, 16, 57, 1, is_old=True
    ),
    "paper": Ansatz("cell", "plane_waves", ("network", "stretched_cusps"), 4, 32, 16, 57, 1),
}
THERMAL_KELVIN = 11_000
_FLOW_SIZES = tuple(
    f"flow_{name}" for name in ("depth", "width", "pair_width", "pair_blocks", "moment_blocks")
)
# The flow's sizes unless flags give others. Over a learned base it has less to do.
BASES = {"learned": (2, 16, 8, 0, 1), "uniform": (3, 32, 16, 3, 0)}


@dataclasses.dataclass(frozen=True)
class Architecture(Settings):
    """Everything that fixes what the weights mean, apart from the system. See `for_electrons`."""

    ansatz: str = setting(
        "local",
        "The wave function. The weights of 'local' serve every density and N. 'paper' is that of "
        "Xie et al. 'cusp' and 'bands' are only for runs that have them.",
        choices=tuple(ANSATZES),
    )
    wavefunction_depth: int = setting(
        2, "One-particle layers of ψ; the default is that of the ansatz.", low=0, high=16
    )
    wavefunction_width: int = setting(
        32, "Features per particle in ψ; the default is that of the ansatz.", low=0, high=512
    )
    wavefunction_pair_width: int = setting(
        8, "Features per pair in ψ; the default is that of the ansatz.", low=0, high=256
    )
    flow_depth: int = setting(
        2, "One-particle layers of the flow; 3 over the uniform base.", low=1, high=16
    )
    flow_width: int = setting(
        16, "Features per proton in the flow; 32 over the uniform base.", low=1, high=512
    )
    flow_pair_width: int = setting(
        8, "Features per pair in the flow; 16 over the uniform base.", low=1, high=256
    )
    flow_pair_blocks: int = setting(
        0,
        "Pair-shift blocks ahead of the flow's network; 3 over the uniform base. The paper has 0.",
        low=0,
        high=16,
    )
    harmonics: int = setting(1, "Harmonics among the pair features.", low=1, high=16)
    plane_waves: int = setting(
        57,
        "Plane waves in the geminal; the default is a closed shell that follows the ansatz and N.",
        low=0,
        high=4096,
    )
    flow_bond_blocks: int = setting(
        0,
        "Bond blocks at the flow's start, only for runs that have them.",
        low=0,
        high=16,
    )
    proton_base: str = setting(
        "learned",
        "The distribution under the flow: the Boltzmann distribution of a 'learned' energy U, or "
        "the paper's 'uniform' one.",
        choices=tuple(BASES),
    )
    flow_moment_blocks: int = setting(
        0,
        "Blocks ahead of the flow's network that shift a proton by moments of its neighbours; 1 "
        "over the learned base.",
        low=0,
        high=16,
    )
    electrons: str = setting(
        "ground",
        "Whether the electrons stay in their 'ground' state, or are 'thermal', with sampled "
        f"excited states. Left out, a new run above {THERMAL_KELVIN:,} K takes 'thermal'.",
        choices=("ground", "thermal"),
    )
    energy_range: str = setting(
        "dense",
        "The states that U is made for, and that a survey covers: 'dense' hydrogen, or the 'wide' "
        "range from 0.1 to 10 g/cm³, with H₂'s true well and the spins of lone atoms. Left out, it "
        "is that of the U that the run starts from.",
        choices=("dense", "wide"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.is_thermal and not self.can_be_thermal:
            raise InputError(
                f"--ansatz={self.ansatz} has no excited states: use --ansatz=local, or "
                "--electrons=ground."
            )

    @classmethod
    def for_electrons(cls, n: int, flags: Mapping[str, Any], heat: float = 0.0) -> Self:
        """Sizes that `flags` leave open are those of its base, and its ansatz's for `n`.

        `heat` is T over the Fermi temperature, for which thermal electrons may need more waves.
        """
        given = cls.from_flags(flags)
        sizes = ANSATZES[given.ansatz].sizes(n, heat * given.is_thermal)
        sizes |= dict(zip(_FLOW_SIZES, BASES[given.proton_base], strict=True))
        form = cls.from_flags(sizes | without_open_sizes(flags))
        if form.plane_waves < (least := max(2, n // 2)):
            raise InputError(
                f"--plane_waves={form.plane_waves} is too few for {n // 2} electrons of each spin: "
                f"use at least {least}, or leave the flag out."
            )
        return form

    @property
    def has_energy(self) -> bool:
        """Whether there is a U. Fixed nuclei keep theirs only to hand it on."""
        return self.proton_base == "learned"

    @property
    def is_wide(self) -> bool:
        return self.energy_range == "wide"

    @property
    def is_thermal(self) -> bool:
        return self.electrons == "thermal"

    @property
    def can_be_thermal(self) -> bool:
        return ANSATZES[self.ansatz].orbitals == "eigenstates"

    def without_protons(self) -> dict[str, Any]:
        """The flags that do not describe the protons' density alone."""
        skipped = (*_FLOW_SIZES, "flow_bond_blocks", "proton_base")
        return {name: value for name, value in self.as_flags().items() if name not in skipped}

    def wavefunction_form(self) -> dict[str, Any]:
        """The flags that two wave functions must share for one to start from the other."""
        names = ["ansatz", *(name for name in _SIZES if name != "plane_waves")]
        has_harmonics = any("network" in term for term in ANSATZES[self.ansatz].terms)
        return {name: getattr(self, name) for name in names + ["harmonics"] * has_harmonics}


def without_open_sizes(flags: Mapping[str, Any]) -> dict[str, Any]:
    """A size of 0 is a way to leave its flag out."""
    return {name: value for name, value in flags.items() if value or name not in _SIZES}
