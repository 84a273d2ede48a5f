"""All that can be settled, or refused, before TensorFlow loads."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dvfe.errors import InputError
from dvfe.models.architecture import CHOSEN_IF_ZERO, Architecture
from dvfe.physics.system import System
from dvfe.runs import folders, metrics
from dvfe.runs.checkpoints import Checkpoints, read_run_or_model
from dvfe.runs.config import Config, Run, stored_flags
from dvfe.runs.console import Console
from dvfe.runs.snapshot import Snapshot

_CURE = "Use a new --workdir, with --init_from={} to start from this run's weights."


def resolve(flags: Mapping[str, Any]) -> Config:
    """Given flags override those of the run that is resumed, or the networks of `--init_from`."""
    run = Run.from_flags(flags)
    folders.check_available(Path(run.workdir), "run")
    inherited = stored_flags(Path(run.workdir))
    _check_unchanged(flags, inherited, Path(run.workdir))
    if run.init_from and not inherited:
        source = read_run_or_model(Path(run.init_from), lambda _: None)
        inherited = source.architecture.as_flags()
        if System.from_flags(flags).n != source.system.n:
            del inherited["plane_waves"]
    return Config.from_flags({**inherited, **flags})


def lattice_of(config: Config) -> str | None:
    return {"": None, "bcc": "bcc"}.get(config.run.protons, "file")


def snapshot_to_resume(config: Config, console: Console) -> Snapshot | None:
    """The run's newest whole checkpoint, which must be of the same system and networks."""
    workdir = Path(config.run.workdir)
    snapshot = Checkpoints(workdir, console.warn).newest()
    if snapshot is None:
        if (workdir / metrics.METRICS).exists():
            raise InputError(
                f"{workdir} has a log but no checkpoint: restore its checkpoints folder, or use a "
                "new --workdir."
            )
        return None
    stored = snapshot.system.as_flags() | snapshot.architecture.as_flags()
    _check_unchanged(config.as_flags(), stored, workdir)
    fixed = config.fixed_protons
    if (fixed is None) != (snapshot.lattice is None) or not (
        fixed is None or np.allclose(fixed, snapshot.walkers.protons[0], rtol=0, atol=1e-9)
    ):
        raise InputError(
            f"--protons={config.run.protons} is not what the run in {workdir} has. "
            + _CURE.format(workdir)
        )
    return snapshot


def snapshot_to_start_from(config: Config, console: Console) -> Snapshot:
    """The source of a warm start. Only its number of plane waves may differ."""
    source = read_run_or_model(Path(config.run.init_from), console.warn)
    form = dataclasses.replace(source.architecture, plane_waves=config.architecture.plane_waves)
    for name, value in config.architecture.as_flags().items():
        if value != getattr(form, name):
            raise InputError(
                f"--{name}={value}, but --init_from={config.run.init_from} has "
                f"--{name}={getattr(form, name)}: its weights fit only the same networks."
            )
    return source


def _check_unchanged(flags: Mapping[str, Any], stored: Mapping[str, Any], workdir: Path) -> None:
    """Refuses another system or other networks. A size of 0 is compared once resolved."""
    for field in (*dataclasses.fields(System), *dataclasses.fields(Architecture)):
        given, kept = flags.get(field.name), stored.get(field.name)
        unresolved = field.name in CHOSEN_IF_ZERO and given == 0
        if None not in (given, kept) and given != kept and not unresolved:
            raise InputError(
                f"--{field.name}={given}, but the run in {workdir} has --{field.name}={kept}. "
                + _CURE.format(workdir)
            )
