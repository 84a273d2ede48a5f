"""A training run's configuration, resolved from flags. It loads without TensorFlow."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from dvfe import migrations
from dvfe.config.architecture import ANSATZES, THERMAL_KELVIN, Architecture
from dvfe.config.batch import Batch, walker_count
from dvfe.config.density import Density, with_rs
from dvfe.config.flagfiles import FlagSet, format_flags, number_list
from dvfe.config.hardware import Hardware
from dvfe.config.motion import MotionKind
from dvfe.config.optimizer import Optimizer
from dvfe.config.structures import CELL_TOLERANCE, Reading, StructureFile, bcc_lattice
from dvfe.errors import InputError
from dvfe.io.folders import write_atomically
from dvfe.physics.system import System
from dvfe.settings import Settings, setting

RUN_FLAGS = "run.flags"
DEFAULT_WALKERS = 64
_SURVEY = MotionKind.SURVEYED.value
SCREENED = "screened"
# These belong to one launch. A resumed run takes every other flag from its run.flags.
_PER_LAUNCH = ("workdir", "max_minutes", "devices", "dry_run")


@dataclasses.dataclass(frozen=True)
class Run(Settings):
    """Where a run is kept, and when it stops."""

    workdir: str = setting("runs/default", "The run's folder; a run in it is resumed.")
    steps: int = setting(1000, "Train until this step, counted over all launches.", low=0)
    max_minutes: float = setting(0.0, "Stop, save and export after this time; 0 is never.", low=0)
    checkpoint_every: int = setting(20, "Steps between checkpoints.", low=1)
    keep_checkpoints: int = setting(3, "Checkpoints to keep.", low=2)
    dry_run: bool = setting(False, "Print the flags, sizes and memory estimate, and stop.")


@dataclasses.dataclass(frozen=True)
class Start(Reading):
    """What a new run's weights and walkers start from."""

    seed: int = setting(0, "Seed of the first weights and of all sampling.", low=0, high=2**63)
    protons: str = setting(
        "",
        "Train the electrons alone, on fixed protons: 'bcc', or any structure file that ASE "
        "reads. 'survey' draws them from every density and phase.",
        input_file=True,
    )
    survey: str = setting(
        "",
        "With --protons=survey, draw the protons from these states alone, and fit U to their "
        "forces too. Each is written rs:kelvin, and commas separate them.",
    )
    init_from: str = setting(
        "",
        "Start a new run from a run folder, a SavedModel or pretrained:NAME. Left out, it is "
        "pretrained:hydrogen, pretrained:hydrogen_wide beyond that one's densities, or "
        "pretrained:hydrogen_helium, if it fits the ansatz and its sizes. Empty, it is no trained "
        "start.",
    )
    energy_from: str = setting(
        "",
        "Start the protons' energy U from a run folder, a SavedModel or pretrained:NAME, or from "
        "'screened', the untrained repulsion. Left out, it is that of --init_from if that has "
        "one, and else that of the shipped model for the state.",
    )
    smearing: float = setting(
        0.02,
        "Width of the starting Fermi sea's edge, in units of (2π/L)²/2 hartree. The ansatz 'local' "
        "has none.",
        low=1e-3,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.surveyed_states and self.protons != _SURVEY:
            raise InputError("--survey names the states of a survey: add --protons=survey.")

    @property
    def surveyed_states(self) -> list[tuple[float, float]]:
        """Pairs of rs and kelvin; empty unless `survey` names some."""
        if not self.survey:
            return []
        numbers = number_list("survey", self.survey.replace(":", ","))
        if any(state.count(":") != 1 for state in self.survey.split(",")):
            raise InputError(f"--survey={self.survey} is not a list of states: write 1.25:6000.")
        states = [System(rs=x, temperature=y) for x, y in np.reshape(numbers, (-1, 2)).tolist()]
        return [(x.rs, x.temperature) for x in states]

    @property
    def structure_file(self) -> StructureFile | None:
        if self.protons in ("", "bcc", _SURVEY):
            return None
        return StructureFile(Path(self.protons), Reading(self.species, self.length_unit))


TRAIN_GROUPS = (System, Density, Run, Start, Architecture, Batch, Optimizer, Hardware)
TRAIN_FLAGS = FlagSet(*TRAIN_GROUPS)


@dataclasses.dataclass(frozen=True)
class Config:
    """`fixed_protons` is `[N, 3]` in bohr, or None if they move or are in a resumed checkpoint."""

    system: System
    run: Run
    start: Start
    architecture: Architecture
    batch: Batch
    optimizer: Optimizer
    hardware: Hardware
    fixed_protons: np.ndarray | None

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> Self:
        run, start = Run.from_flags(flags), Start.from_flags(flags)
        flags, fractions = with_state(flags)
        system, batch = System.from_flags(flags), Batch.from_flags(flags)
        hardware = Hardware.from_flags(flags)
        walker_count(
            batch.walkers, DEFAULT_WALKERS, system.twists, hardware.devices or 1, "walkers"
        )
        architecture = Architecture.for_electrons(system.electrons, flags, system.degeneracy)
        if start.protons and architecture.is_thermal:
            raise InputError(
                f"--protons={start.protons} has no one temperature for --electrons=thermal: leave "
                "one of the two out."
            )
        _check_atoms(system, start, architecture)
        if start.protons == _SURVEY and not architecture.has_energy:
            raise InputError(
                "--protons=survey draws the protons from U: leave --proton_base=uniform out."
            )
        protons = None if fractions is None else fractions * system.box
        optimizer = Optimizer.from_flags(flags)
        return cls(system, run, start, architecture, batch, optimizer, hardware, protons)

    @property
    def motion(self) -> MotionKind:
        if self.start.protons:
            return MotionKind.SURVEYED if self.start.protons == _SURVEY else MotionKind.FIXED
        return MotionKind(self.architecture.proton_base)

    @property
    def lattice(self) -> str | None:
        """For fixed nuclei "bcc", or "file" for any other structure."""
        return (
            "file" if self.start.structure_file else "bcc" if self.start.protons == "bcc" else None
        )

    def for_replicas(self, replicas: int, at_least: int = DEFAULT_WALKERS) -> Self:
        """This configuration with its number of walkers settled."""
        twists = self.system.twists
        walkers = walker_count(self.batch.walkers, at_least, twists, replicas, "walkers")
        return dataclasses.replace(self, batch=dataclasses.replace(self.batch, walkers=walkers))

    def as_flags(self) -> dict[str, Any]:
        groups = (
            self.system,
            self.run,
            self.start,
            self.architecture,
            self.batch,
            self.optimizer,
            self.hardware,
        )
        flags = {name: value for group in groups for name, value in group.as_flags().items()}
        del flags["dry_run"]
        return flags

    def hyperparameters(self) -> dict[str, Any]:
        """The flags without the paths, which may differ from host to host."""
        paths = ("workdir", "protons", "init_from", "energy_from")
        return {name: value for name, value in self.as_flags().items() if name not in paths}


def with_state(flags: Mapping[str, Any]) -> tuple[dict[str, Any], np.ndarray | None]:
    """The flags with the atoms, rs and the kind of electrons settled, and any fixed sites.

    Those are fractional coordinates, `[N, 3]`.
    """
    run, start, fractions = Run.from_flags(flags), Start.from_flags(flags), None
    if not run.workdir:
        raise InputError("--workdir is empty: name a folder for the run.")
    if start.structure_file:
        fractions, flags = _with_structure(start.structure_file, Path(run.workdir), flags)
    elif start.species or start.length_unit:
        raise InputError("--species and --length_unit describe a file: add --protons=FILE.")
    system = System.from_flags(flags := with_rs(flags))
    if start.protons == "bcc":
        fractions = bcc_lattice(system.n)
    can_be_thermal = Architecture.from_flags(flags).can_be_thermal and not start.protons
    is_hot = can_be_thermal and system.temperature > THERMAL_KELVIN
    return {"electrons": "thermal" if is_hot else "ground", **flags}, fractions


def _with_structure(
    file: StructureFile, workdir: Path, flags: Mapping[str, Any]
) -> tuple[np.ndarray | None, dict[str, Any]]:
    """The file's fractional coordinates, and `flags` with its cell, which they must not deny.

    A run that is resumed with its own file has no need of the coordinates. It keeps the nuclei of
    its checkpoint, however that file would be read today.
    """
    stored = stored_flags(workdir)
    kept = Start.from_flags(stored).structure_file
    if (
        kept
        and kept.path.is_file()
        and (kept.reading, kept.contents()) == (file.reading, file.contents())
    ):
        fractions, own = None, {name: stored[name] for name in ("n", "n_helium", "rs")}
    else:
        structure = file.structure()
        fractions, own = structure.fractions, structure.flags()
    flags = with_rs({**own, **flags})
    if not all(math.isclose(flags[name], x, rel_tol=CELL_TOLERANCE) for name, x in own.items()):
        names = [name for name in own if own[name] or flags[name]]
        given, true = ([f"--{name}={x[name]:.8g}" for name in names] for x in (flags, own))
        raise InputError(
            f"{file.path} does not have {' and '.join(given)}: leave those flags out, or give "
            f"{' '.join(true)}."
        )
    return fractions, flags


def _check_atoms(system: System, start: Start, form: Architecture) -> None:
    if system.n_helium and (not ANSATZES[form.ansatz].shipped or form.flow_bond_blocks):
        raise InputError(
            "helium needs the default wave function and flow: leave --ansatz and "
            "--flow_bond_blocks out."
        )
    if start.protons == "bcc" and 0 < system.n_helium < system.n:
        raise InputError(
            "--protons=bcc does not say which sites are helium's: give a structure file instead."
        )
    if system.n == 1 and not start.structure_file:
        raise InputError(
            "one atom makes no fluid: raise --n, or hold it still with --protons=FILE."
        )


def stored_flags(workdir: Path) -> dict[str, Any]:
    """What a run that is resumed keeps of its earlier flags; nothing if there is no run."""
    if not (workdir / RUN_FLAGS).is_file() or not any(workdir.glob("checkpoints/step_*.npz")):
        return {}
    flags = TRAIN_FLAGS.parse([f"--flagfile={workdir / RUN_FLAGS}"])
    flags = migrations.run_flags(flags)
    return {name: value for name, value in flags.items() if name not in _PER_LAUNCH}


def write_run_flags(config: Config) -> None:
    """Writes `run.flags`, and beside it a copy of the structure file that it names."""
    workdir, flags = Path(config.run.workdir), config.as_flags()
    if source := config.start.structure_file:
        flags["protons"] = f"structure/{source.path.name}"
        (workdir / "structure").mkdir(exist_ok=True)
        write_atomically(workdir / flags["protons"], source.contents())
    write_atomically(workdir / RUN_FLAGS, format_flags(flags).encode())
