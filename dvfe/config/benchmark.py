"""What the benchmark times. It loads without TensorFlow."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

from dvfe.config.flagfiles import number_list
from dvfe.errors import InputError
from dvfe.settings import Settings, setting


class Kernel(NamedTuple):
    """`per` is the unit of work; `sampling` kernels run in the precision of the chains."""

    per: str
    sampling: bool = False


_MOST_WORKERS = 64
KERNELS = {
    "log_psi": Kernel("sample", sampling=True),
    "log_psi_gradient": Kernel("sample", sampling=True),
    "log_prob": Kernel("walker"),
    "orbitals": Kernel("walker"),
    "kinetic": Kernel("sample"),
    "ewald": Kernel("sample"),
    "local_energy": Kernel("sample"),
    "forces": Kernel("sample"),
    "flow_scores": Kernel("walker"),
    "wavefunction_scores": Kernel("sample"),
    "solve": Kernel("sample"),
    "proton_move": Kernel("move", sampling=True),
    "electron_move": Kernel("move", sampling=True),
    "step": Kernel("sample"),
}


@dataclasses.dataclass(frozen=True)
class Timing(Settings):
    sizes: str = setting("16,54,128", "Numbers of atoms, separated by commas.")
    model: str = setting("", "Time this run or SavedModel, in place of new networks at --sizes.")
    kernels: str = setting("", f"Some of {', '.join(KERNELS)}, separated by commas; empty is all.")
    seconds: float = setting(
        2.0, "Time spent on each kernel after its first call; 0 times that call alone.", low=0
    )
    json: str = setting("", "Also write the results to this new file.")
    commands: bool = setting(
        False, "Time the commands in place of the kernels: two launches, and an evaluation."
    )
    minutes: float = setting(5.0, "The limit of that evaluation; 0 is none.", low=0)
    relaunch: bool = setting(True, "Time the second launch, which is slow in large cells.")
    against: str = setting("", "Time the commands or the scan of this other checkout too.")
    against_start: str = setting("", "The --init_from of that checkout's training.")
    scan: bool = setting(False, "Time a scan of the first table's states in place of the kernels.")
    scan_flags: str = setting(
        "flags/table_shared.flags",
        "That scan's flag file within a checkout. One that lacks it takes flags/table.flags.",
    )
    densities: str = setting(
        "0.4,0.5,0.6,0.7,0.8,1.0,1.25,1.6,2.05,2.6", "Those of that scan, in g/cm³."
    )
    temperatures: str = setting("2000,3000,4000,5000,7500,11000", "Likewise, in kelvin.")
    lookups: bool = setting(False, "Time lookups in the shipped table in place of the kernels.")
    states: int = setting(1_000_000, "How many states each of those looks up.", low=1)

    replicas: str = setting(
        "", "Measure one replica's share of a step on so many CPU workers, such as 1,2,4,8."
    )
    export: str = setting(
        "",
        "Write the step of the run that the training flags describe to this folder, as StableHLO.",
    )
    replayed: str = setting("", "Add the steps of tools/replay to the run in this exported folder.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(size.strip().isdecimal() for size in self.sizes.split(",")):
            raise InputError(f"--sizes={self.sizes} must be whole numbers, such as 16,54.")
        if not all(
            x.strip().isdecimal() and 0 < int(x) <= _MOST_WORKERS
            for x in self.replicas.split(",")
            if self.replicas
        ):
            raise InputError(
                f"--replicas={self.replicas} must be whole numbers from 1 to {_MOST_WORKERS}, "
                "such as 1,2,4."
            )
        if self.against and not Path(self.against, "dvfe", "cli", "train.py").is_file():
            raise InputError(f"--against={self.against} is not a checkout of dvfe: name its root.")
        if self.scan and not Path(__file__).parents[2].joinpath(self.scan_flags).is_file():
            raise InputError(
                f"--scan_flags={self.scan_flags} is not in this checkout: name a file of flags/."
            )
        grid = (number_list(x, getattr(self, x)) for x in ("densities", "temperatures"))
        if min(len(set(x)) for x in grid) < 2:
            raise InputError(
                "--densities and --temperatures span an area: give two or more of each."
            )
        if not set(self.chosen_kernels()) <= KERNELS.keys():
            raise InputError(
                f"--kernels={self.kernels} is not known: choose from {', '.join(KERNELS)}."
            )

    def chosen_kernels(self) -> list[str]:
        return self.kernels.split(",") if self.kernels else list(KERNELS)
