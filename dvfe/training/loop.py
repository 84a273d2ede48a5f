"""The training loop."""

import contextlib
import dataclasses
import json
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dvfe.config.flagfiles import format_flags
from dvfe.config.motion import MotionKind
from dvfe.config.structures import frame_note
from dvfe.config.training import Config, write_run_flags
from dvfe.devices.kernels import stop_compiling_ahead
from dvfe.devices.replicas import Replicas
from dvfe.devices.startup import single_threaded_numpy
from dvfe.devices.trees import Rows
from dvfe.errors import DivergenceError, DvfeError, InputError
from dvfe.evaluation.cautions import state_warnings
from dvfe.io import folders
from dvfe.io.console import Console, summary_line
from dvfe.io.signals import Stopper
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.sampling.portable import Parameters
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from dvfe.storage import metrics
from dvfe.storage.live_model import assign_snapshot, restore_state, take_snapshot
from dvfe.storage.snapshot import Snapshot
from dvfe.storage.training_state import TrainingState
from dvfe.training import memory
from dvfe.training.finishing import finish, report
from dvfe.training.first_state import Starter
from dvfe.training.first_weights import Sources
from dvfe.training.log_rows import LogRows
from dvfe.training.resumption import (
    energy_to_start_from,
    snapshot_to_resume,
    snapshot_to_start_from,
)
from dvfe.training.run_folder import RunFolder
from dvfe.training.step import Trainer
from dvfe.training.tensorboard import needs_correlations

# The steps leave this much of --max_minutes for ln Z and the export.
_CLOSING_SHARE, _LONGEST_CLOSING_SECONDS = 0.1, 600
_FAULTS = [name for name in metrics.DIAGNOSTICS["faults"] if name != "rollbacks"]


def train(config: Config, replicas: Replicas, started: float) -> None:
    """Trains to `config.run.steps`, resuming the folder's run if it has one, and exports.

    `started` is the `time.monotonic()` from which `--max_minutes` counts.
    """
    model = DensityMatrix(config.system, config.architecture, config.motion, config.start.seed)
    config, console = memory.sized(config, model, replicas), Console(quiet=not replicas.is_chief)
    _introduce(config, model, replicas, console)
    if config.run.dry_run:
        snapshot_to_resume(config, console)
        return
    _check_same_flags(config, replicas)
    stopper = Stopper(config.run.max_minutes, replicas.any, started)
    with console.never_silent(), single_threaded_numpy(), contextlib.ExitStack() as stack:
        stack.callback(stop_compiling_ahead)

        def open_run() -> Snapshot | None:
            stack.enter_context(folders.claimed(Path(config.run.workdir), "run"))
            return snapshot_to_resume(config, console)

        resumed, source = _from_chief(replicas, open_run), None
        if resumed is not None:
            assign_snapshot(model, resumed)
            console.say(f"Resuming {config.run.workdir} from step {resumed.step}.")
        elif config.start.init_from:
            source = _from_chief(replicas, lambda: snapshot_to_start_from(config, console))
            console.say(f"Starting from {config.start.init_from}.")
        elif model.wavefunction.parts.shipped and config.motion is not MotionKind.SURVEYED:
            console.say("ψ starts untrained, so a fluid needs about a thousand steps.")
        if resumed is None:
            energy = _from_chief(replicas, lambda: energy_to_start_from(config, source, console))
        folder = None
        if replicas.is_chief:
            folder = stack.enter_context(RunFolder(config.run, config.hyperparameters(), console))
        sampler = Sampler(model, replicas, config.hardware.precision, config.start.surveyed_states)
        trainer = Trainer(sampler, config.batch, config.optimizer)
        starter = Starter(trainer, config, console, stopper)
        loop = _Loop(config, trainer, starter, replicas, folder, console, stopper)
        with stopper.catching_signals():
            state = (
                starter.resumed(restore_state(model, resumed))
                if resumed
                else starter.new(Sources(source, energy), config.fixed_protons)
            )
            workdir = Path(config.run.workdir)
            finish(loop.run(state), sampler, workdir, workdir / "saved_model", console, stopper)
        if folder is not None:
            report(workdir, config.motion, console)
        replicas.any(False)  # no worker leaves before the chief has finished


@dataclasses.dataclass
class _Loop:
    """`folder` is None on every worker but the chief."""

    config: Config
    trainer: Trainer
    starter: Starter
    replicas: Replicas
    folder: RunFolder | None
    console: Console
    stopper: Stopper

    def run(self, state: TrainingState) -> Snapshot:
        run, log_rows = self.config.run, LogRows(self.config)
        if self.folder is not None:
            write_run_flags(self.config)
            self.folder.continue_from(self._snapshot(state))
        finished = state.step >= run.steps
        reserve = min(_CLOSING_SHARE * 60 * run.max_minutes, _LONGEST_CLOSING_SECONDS)
        with self.console.progress("step", state.step, run.steps) as show:
            while not finished:
                started = time.perf_counter()
                state, estimates, row = log_rows(*self.trainer.step(state))
                row["step_seconds"], health = time.perf_counter() - started, state.health
                signalled = self.stopper.signalled()
                finished = self.stopper.out_of_time(reserve) or state.step >= run.steps
                self._log(state, row, finished)
                show(state.step, summary_line(estimates), self.stopper.seconds_left)
                due = state.step % run.checkpoint_every == 0 and not health.bad_steps
                if health.diverged or (health.bad_steps and state.step == run.steps):
                    state, finished = self._rolled_back(state), False
                elif due or finished or signalled:
                    snapshot = self._snapshot(state)
                    if self.folder is not None:
                        self.folder.save(snapshot)
                if signalled:
                    self.replicas.any(False)  # wait for the chief to save
                    raise self.stopper.interruption(
                        f"stopped and saved at step {state.step}; run the same command to resume."
                    )
        if state.health.bad_steps:
            self.console.warn(
                "the last steps were bad, so the run may be diverging: see metrics.csv."
            )
        return self._snapshot(state)

    def _log(self, state: TrainingState, row: dict[str, float], last: bool) -> None:
        sampler, correlations = self.trainer.sampler, None

        def measure(at: Parameters, walkers: Walkers) -> Rows:
            return Rows(sampler.pair_correlations(at, walkers.protons, walkers.electrons))

        if needs_correlations(state.step, last):
            at = sampler.portable.parameters({})
            correlations = sampler.program("g(r)", measure).fetched(at, state.walkers)
        if self.folder is None:
            return
        self.folder.log(row, correlations, last)
        if faults := [f"{x}={row[x]:.0f}" for x in _FAULTS if row.get(x)]:
            self.console.warn(f"step {state.step}: {', '.join(faults)}.")

    def _rolled_back(self, diverged: TrainingState) -> TrainingState:
        folder, rollbacks = self.folder, diverged.health.rollbacks
        snapshot = _from_chief(
            self.replicas, lambda: folder.checkpoints.last_healthy() if folder else None
        )
        assert snapshot is not None
        if rollbacks >= self.config.optimizer.max_rollbacks:
            if folder is not None:
                folder.checkpoints.set_aside_after(snapshot.step)
            raise DivergenceError(
                f"training diverged at step {diverged.step} after {rollbacks} rollbacks. The "
                f"checkpoint of step {snapshot.step} is sound: resume with a lower "
                "--wavefunction_rate and --flow_rate, or with more damping or walkers."
            )
        self.console.warn(
            f"training diverged at step {diverged.step}; going back to step {snapshot.step} "
            "with steps of half the length."
        )
        state = restore_state(self.trainer.sampler.model, snapshot)
        state = dataclasses.replace(
            state,
            directions={name: np.zeros_like(vector) for name, vector in state.vectors.items()},
            walkers=dataclasses.replace(
                state.walkers, draws=self.replicas.fetched(diverged.walkers.draws)
            ),
            health=dataclasses.replace(state.health, bad_steps=0, rollbacks=rollbacks + 1),
        )
        state = self.starter.resumed(state)
        if folder is not None:
            folder.continue_from(self._snapshot(state))
        return state

    def _snapshot(self, state: TrainingState) -> Snapshot:
        """All workers must ask for one of a state that is on the replicas."""
        fetched = self.replicas.fetched(state)
        return take_snapshot(self.trainer.sampler.model, fetched, self.config.lattice)


def _introduce(config: Config, model: DensityMatrix, replicas: Replicas, console: Console) -> None:
    system, batch = config.system, config.batch
    if config.run.dry_run:
        console.say(format_flags(config.as_flags()))
    if config.start.structure_file and config.fixed_protons is not None:
        console.say(frame_note(config.start.structure_file))
    surveyed = len(config.start.surveyed_states)
    state = {
        MotionKind.SURVEYED: f"{surveyed} states" if surveyed else "every density and phase",
        MotionKind.FIXED: f"rs={system.rs:g}, fixed protons",
    }.get(config.motion, f"rs={system.rs:g}, T={system.temperature:g} K")
    state += ", thermal electrons" * config.architecture.is_thermal
    counts = ", ".join(
        f"{name} {count:,}" for name, count in memory.parameter_counts(model).items()
    )
    atoms = system.composition.formula if system.n_helium else f"N={system.n}"
    console.say(
        f"{atoms}, {state}, {system.twists**3} twists; "
        f"{batch.walkers} x {batch.electron_walkers} walkers on "
        f"{replicas.count} x {replicas.device_type}.\n"
        f"Parameters: {counts}.\nMemory: {memory.describe_memory(model, batch, replicas)}."
    )
    memory.check_fits(model, batch, replicas)
    form = config.architecture
    for warning in state_warnings(system, config.motion, form.is_thermal, form.is_wide):
        console.warn(warning)


def _check_same_flags(config: Config, replicas: Replicas) -> None:
    own = config.hyperparameters()
    chief = json.loads(replicas.from_chief(json.dumps(own).encode()))
    different = [f"--{name}" for name, value in own.items() if chief.get(name) != value]
    if replicas.any(bool(different)):
        names = f" ({', '.join(different)})" if different else ""
        raise InputError(f"the workers were given different flags{names}: give all the same.")


def _from_chief(replicas: Replicas, read: Callable[[], Snapshot | None]) -> Snapshot | None:
    """What `read` gives the chief, on every worker. If it is refused, all of them stop."""
    data, refusal = b"", ""
    if replicas.is_chief:
        try:
            snapshot = read()
            data = b"" if snapshot is None else snapshot.to_bytes()
        except DvfeError as error:
            refusal = str(error)
    if refusal := replicas.from_chief(refusal.encode(errors="replace")).decode():
        raise InputError(refusal)
    data = replicas.from_chief(data)
    return Snapshot.from_bytes(data, "the chief's checkpoint") if data else None
