"""Reconciles a launch's flags with the run that it resumes or starts from, without TensorFlow."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dvfe.config.architecture import (
    ANSATZES,
    DENSE_RS,
    LOCAL_RS_RANGE,
    WHOLE_NEIGHBOURHOOD,
    Architecture,
    without_open_sizes,
)
from dvfe.config.density import with_rs
from dvfe.config.training import SCREENED, Config, Run, Start, stored_flags, with_state
from dvfe.errors import InputError
from dvfe.io import folders
from dvfe.io.console import Console
from dvfe.physics.system import System
from dvfe.storage import metrics
from dvfe.storage.checkpoints import Checkpoints, read_run_or_model
from dvfe.storage.snapshot import Snapshot

SHIPPED = {"dense": "pretrained:hydrogen", "wide": "pretrained:hydrogen_wide"}  # by energy_range
MIXTURES = "pretrained:hydrogen_helium"
_FREE_OF_THE_SOURCE = ("plane_waves", "electrons", "energy_range")
_CURE = "Use a new --workdir, with --init_from={} to start from this run's weights."


def resolve(flags: Mapping[str, Any]) -> Config:
    """Given flags override those of the run that is resumed, or else the defaults of a new one."""
    workdir = Path(Run.from_flags(flags).workdir)
    folders.check_available(workdir, "run")
    if not (stored := stored_flags(workdir)):
        return Config.from_flags({**_defaults(flags), **flags})
    flags = with_rs({k: x for k, x in stored.items() if k in ("n", "n_helium")} | {**flags})
    _check_unchanged(flags, stored, workdir)
    return Config.from_flags({**stored, **flags})


def _defaults(flags: Mapping[str, Any]) -> dict[str, Any]:
    """A new run has the networks of its `--init_from`, or else starts from shipped ones."""
    start = Start.from_flags(flags)
    source = _read(start.init_from) if start.init_from else None
    defaults = _networks_of(source) if source else {}
    state, _ = with_state({**defaults, **flags})
    system = System.from_flags(state)
    form = Architecture.for_electrons(system.electrons, state, system.degeneracy)
    of_energy = _read(start.energy_from) if start.energy_from not in ("", SCREENED) else source
    energy_range = of_energy.architecture.energy_range if of_energy else _range_for(system, form)
    defaults["energy_range"] = flags.get("energy_range", energy_range)
    if source:
        if system.electrons == source.system.electrons and not form.is_thermal:
            defaults["plane_waves"] = source.architecture.plane_waves
    elif ANSATZES[form.ansatz].is_old or form.flow_bond_blocks:
        raise InputError(
            "--ansatz=cusp, --ansatz=bands and --flow_bond_blocks have no untrained start: leave "
            "them out, or name a run that has them in --init_from."
        )
    elif _suits(shipped := _shipped_for(system, defaults["energy_range"]), system, form):
        defaults["init_from"] = shipped
    return defaults


def _read(name: str) -> Snapshot:
    return read_run_or_model(Path(name), lambda _: None)


def _networks_of(source: Snapshot) -> dict[str, Any]:
    """Its flags, less those that follow a new run's own state."""
    form = source.architecture
    flags = form.as_flags() if source.motion.has_density else form.without_protons()
    return {name: x for name, x in flags.items() if name not in _FREE_OF_THE_SOURCE}


def _range_for(system: System, form: Architecture) -> str:
    low, high = DENSE_RS[form.electrons]
    is_outside = system.n_helium or not low <= system.rs <= high
    return "wide" if form.has_energy and is_outside else "dense"


def _shipped_for(system: System, energy_range: str) -> str:
    return MIXTURES if system.n_helium else SHIPPED[energy_range]


def _suits(shipped: str, system: System, form: Architecture) -> bool:
    """A dilute fluid gains from the shipped ψ, but one molecule in a wide box does not."""
    is_lone = system.rs > LOCAL_RS_RANGE[1] and system.n < WHOLE_NEIGHBOURHOOD
    if is_lone and not system.n_helium:
        return False
    return _read(shipped).architecture.wavefunction_form() == form.wavefunction_form()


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
        snapshot = read_run_or_model(
            Path(name or _shipped_for(config.system, wanted)), console.warn
        )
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
