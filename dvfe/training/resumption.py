"""Reconciles a launch's flags with the run that it resumes or starts from, without TensorFlow."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dvfe.config.architecture import (
    DENSE_RS,
    LOCAL_RS_RANGE,
    WHOLE_NEIGHBOURHOOD,
    Architecture,
    without_open_sizes,
)
from dvfe.config.density import with_rs
from dvfe.config.training import SCREENED, Config, Run, Start, stored_flags
from dvfe.errors import InputError
from dvfe.io import folders
from dvfe.io.console import Console
from dvfe.physics.system import System
from dvfe.storage import metrics
from dvfe.storage.checkpoints import Checkpoints, read_run_or_model, read_saved_model
from dvfe.storage.snapshot import Snapshot

SHIPPED = {"dense": "pretrained:hydrogen", "wide": "pretrained:hydrogen_wide"}  # by energy_range
MIXTURES = "pretrained:hydrogen_helium"
_FREE_OF_THE_SOURCE = ("plane_waves", "electrons", "energy_range")
_CURE = "Use a new --workdir, with --init_from={} to start from this run's weights."


def resolve(flags: Mapping[str, Any]) -> Config:
    """Given flags override those of the run that is resumed, or the networks of `--init_from`."""
    run, start = Run.from_flags(flags), Start.from_flags(flags)
    folders.check_available(Path(run.workdir), "run")
    inherited = stored_flags(Path(run.workdir))
    if inherited:
        flags = with_rs({k: x for k, x in inherited.items() if k in ("n", "n_helium")} | {**flags})
        _check_unchanged(flags, inherited, Path(run.workdir))
        return Config.from_flags({**inherited, **flags})
    source = read_run_or_model(Path(start.init_from), lambda _: None) if start.init_from else None
    flags = {"energy_range": _energy_range(flags, source), **flags}
    if source:
        form = source.architecture
        inherited = form.as_flags() if source.motion.has_density else form.without_protons()
        del inherited["electrons"]  # which follow the new run's own temperature
        # The waves belong to their N, which a structure file may be what sets.
        config = Config.from_flags({**inherited, "plane_waves": 0, **flags})
        if config.system.electrons != source.system.electrons or config.architecture.is_thermal:
            return config
    config = Config.from_flags({**inherited, **flags})
    return config if "init_from" in flags else _with_default_start(config)


def _energy_range(flags: Mapping[str, Any], source: Snapshot | None) -> str:
    """That of the U that a new run starts from, or else that which suits its density."""
    name = Start.from_flags(flags).energy_from
    if name and name != SCREENED:
        source = read_run_or_model(Path(name), lambda _: None)
    if source:
        return source.architecture.energy_range
    given = Config.from_flags(flags)
    low, high = DENSE_RS[given.architecture.electrons]
    is_outside = given.system.n_helium or not low <= given.system.rs <= high
    return "wide" if given.architecture.has_energy and is_outside else "dense"


def _shipped_for(config: Config) -> str:
    return MIXTURES if config.system.n_helium else SHIPPED[config.architecture.energy_range]


def _with_default_start(config: Config) -> Config:
    name = _shipped_for(config)
    shipped = read_saved_model(Path(name)).architecture
    if shipped.wavefunction_form() != config.architecture.wavefunction_form():
        return config
    # A dilute fluid gains from the shipped ψ, but one molecule in a wide box trains better without.
    system = config.system
    if system.rs > LOCAL_RS_RANGE[1] and system.n < WHOLE_NEIGHBOURHOOD and not system.n_helium:
        return config
    start = dataclasses.replace(config.start, init_from=name)
    return dataclasses.replace(config, start=start)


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
    if fixed is None:
        same = config.motion is snapshot.motion
    else:
        same = np.allclose(fixed, snapshot.walkers.protons[0], rtol=0, atol=1e-9)
    if not same:
        raise InputError(
            f"--protons={config.start.protons} is not what the run in {workdir} has. "
            + _CURE.format(workdir)
        )
    return snapshot


def snapshot_to_start_from(config: Config, console: Console) -> Snapshot:
    """The source of a warm start. Its waves and electrons may differ, and it may lack a flow."""
    source = read_run_or_model(Path(config.start.init_from), console.warn)
    form, wanted = source.architecture, config.architecture
    for name, value in (
        wanted.as_flags() if source.motion.has_density else wanted.wavefunction_form()
    ).items():
        if value != getattr(form, name) and name not in _FREE_OF_THE_SOURCE:
            raise InputError(
                f"--{name}={value}, but --init_from={config.start.init_from} has "
                f"--{name}={getattr(form, name)}: its weights fit only the same networks."
            )
    return source


def energy_to_start_from(
    config: Config, source: Snapshot | None, console: Console
) -> Snapshot | None:
    """What a new run's U comes from, given its other `source`; None if untrained or absent."""
    name = config.start.energy_from
    if not config.architecture.has_energy:
        if name:
            raise InputError(f"--energy_from={name}, but the uniform base has no U: leave one out.")
        return None
    if name == SCREENED:
        return None
    wanted = config.architecture.energy_range
    if not name and source and source.architecture.has_energy:
        name, snapshot = config.start.init_from, source
    else:
        snapshot = read_run_or_model(Path(name or _shipped_for(config)), console.warn)
    if not snapshot.architecture.has_energy:
        raise InputError(
            f"--energy_from={name} has the uniform base, and so no U: name another, or leave the "
            "flag out."
        )
    if snapshot.architecture.energy_range != wanted:
        raise InputError(
            f"--energy_range={wanted}, but the U of {name} is {snapshot.architecture.energy_range}"
            f": leave that flag out, or give --energy_from={SHIPPED[wanted]}."
        )
    if config.system.n_helium and not snapshot.system.n_helium and config.motion.has_density:
        console.warn(
            f"the U of {name} knows no helium, so a run needs many steps: start it with "
            f"--init_from={MIXTURES}."
        )
    return snapshot


def _check_unchanged(flags: Mapping[str, Any], stored: Mapping[str, Any], workdir: Path) -> None:
    """Refuses another system, survey or networks. Open sizes are compared once chosen."""
    flags = without_open_sizes(flags)
    for name in (
        "survey",
        *(x.name for y in (System, Architecture) for x in dataclasses.fields(y)),
    ):
        given, kept = flags.get(name), stored.get(name)
        if None not in (given, kept) and given != kept:
            raise InputError(
                f"--{name}={given}, but the run in {workdir} has --{name}={kept}. "
                + _CURE.format(workdir)
            )
