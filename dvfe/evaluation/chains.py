"""Samples a model with frozen weights, one round at a time."""

import dataclasses
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dvfe.config.evaluation import Sampling, chain_count
from dvfe.config.motion import MotionKind
from dvfe.errors import DvfeError, InputError
from dvfe.evaluation.cautions import has_settled, is_stuck, misses_pressure_target, watched_series
from dvfe.evaluation.corrections import overlaps, projection
from dvfe.evaluation.estimates import cell_estimates, largest_error
from dvfe.evaluation.rounds import Rounds
from dvfe.evaluation.side_chains import SideChains
from dvfe.io.console import Console, summary_line
from dvfe.io.signals import Pause, Stopper
from dvfe.physics import units
from dvfe.physics.settling import LEAST_ROUNDS, PATIENCE, must_be_dropped
from dvfe.sampling.annealing import usual_error
from dvfe.sampling.electrons.excitations import with_occupations
from dvfe.sampling.sampler import Sampler
from dvfe.storage.chain_record import ChainRecord
from dvfe.storage.snapshot import Snapshot

_ELECTRON_WALKERS = 2  # the fewest that give the variance at fixed protons
_SIDE_EVERY = 32  # rounds, so that a run which ends on its time has had its side chains too
_MOST_CHAINS = {"CPU": 1024, "GPU": 16384}  # on one replica
_USUAL_ELECTRONS = 16  # a smaller cell may have more chains in proportion
_MAX_FRAMES = 1024
_EVALUATION_STREAM = 2**40  # far from the random streams that training has used


class Chains:
    """Independent chains. Each round maps one `ChainRecord` to the next.

    Attributes:
        plan: the one given, with its counts chosen and its targets those of the electrons.
        system: the model's, on the plan's twists.
        count: the number of chains, W.
        side: the chains in U that run beside these.
    """

    def __init__(self, sampler: Sampler, plan: Sampling) -> None:
        self._sampler, self._vectors = sampler, sampler.model.vectors()
        self._kind = sampler.model.motion
        self.plan = plan.with_counts(sampler.model.system.electrons, self._kind).for_the_electrons()
        twists = plan.twists or sampler.model.system.twists
        self.system = dataclasses.replace(sampler.model.system, twists=twists)
        self.count = chain_count(plan.chains, twists, sampler.replicas.count, plan.pooled)
        most = _MOST_CHAINS[sampler.replicas.device_type] * sampler.replicas.count
        most *= max(1, _USUAL_ELECTRONS // self.system.electrons)
        if self.count > max(most, chain_count(0, twists, sampler.replicas.count)):
            raise InputError(
                f"--chains={plan.chains} is over these devices' limit of {most}. It would only "
                "lengthen each round, which nothing can interrupt: lower --target_error instead."
            )
        self.side = SideChains(sampler, plan)
        self._at, self._rounds = sampler.placed(self._vectors), Rounds(sampler, self.plan)

    def start(self, model: Snapshot) -> ChainRecord:
        walkers = model.walkers.resized(self.system.twists, self.count, _ELECTRON_WALKERS)
        walkers = dataclasses.replace(walkers, seed=self.plan.seed, draws=_EVALUATION_STREAM)
        log_z = model.bracket["log_z"].value if model.bracket else 0.0
        return ChainRecord(
            self._kind, walkers, walkers.protons[:0], bracket=model.bracket, model_log_z=log_z
        )

    def run(
        self,
        record: ChainRecord,
        console: Console,
        stopper: Stopper,
        save: Callable[[ChainRecord], None],
    ) -> ChainRecord:
        """Goes on until the plan's error or time is reached, or a signal. Saves each round."""
        plan, pause = self.plan, stopper.pause("stopped in the burn-in; the same command goes on.")
        record = self.side.with_own_cell(record)
        if not (record.rounds and self._is_precise(record)):
            console.begin("preparing the kernels")
            self._rounds.program.traced(
                self._at, with_occupations(record.walkers, self._sampler.model)
            )
        if record.burn_in == 0 and (plan.burn_in or not record.rounds):
            walkers = self._sampler.motion.restart(self._vectors, record.walkers, console, pause)
            record = dataclasses.replace(record, walkers=walkers)
        if self._kind is MotionKind.LEARNED:
            record = self._with_precise_log_z(record, console, pause)
        with console.progress("burn-in", record.burn_in, plan.burn_in) as show:
            while record.burn_in < plan.burn_in and not pause():
                save(record := self._burned_in(record))
                show(record.burn_in)
        with console.progress("round", record.rounds, None) as show:
            record = self._branched(record, stopper, save)
            stop = record.rounds > 0 and self._is_precise(record)
            while not stop:
                started = time.monotonic()
                if any(map(must_be_dropped, watched_series(record))):
                    console.say(f"The chains drift, so these {record.rounds} rounds do not count.")
                    record = record.without_rounds(burn_in=record.burn_in + record.rounds)
                save(record := self._measured(record))
                seconds = time.monotonic() - started
                results = cell_estimates(self.system, record, plan.isotope)
                show(record.rounds, summary_line(results), stopper.seconds_left)
                record = self._branched(record, stopper, save)
                if record.rounds % _SIDE_EVERY == LEAST_ROUNDS:
                    record = self.side.advanced(
                        record, console, stopper.has_stopped, save, briefly=True
                    )
                stop = self._is_precise(record) or stopper.signalled()
                stop = stop or stopper.out_of_time(reserve_seconds=seconds)
        return self.side.advanced(record, console, stopper.has_stopped, save)

    def _lacks_paths(self, record: ChainRecord) -> bool:
        return self.plan.projection and projection.is_due(
            self.system, record, self.plan.target_error, self.plan.pooled
        )

    def _branched(
        self, record: ChainRecord, stopper: Stopper, save: Callable[[ChainRecord], None]
    ) -> ChainRecord:
        """With the measurements that branch off the chains, as far as they are due."""
        if overlaps.is_due(record):
            save(record := overlaps.with_overlaps(self._sampler, record, stopper.has_stopped))
        while self._lacks_paths(record) and not stopper.has_stopped():
            record = projection.with_paths(
                self._sampler, record, stopper.has_stopped, self.plan.pooled
            )
            save(record)
        return record

    def _with_precise_log_z(
        self, record: ChainRecord, console: Console, pause: Pause
    ) -> ChainRecord:
        """ln Z may take up half of the variance that is allowed."""
        n, kt_ry = self.system.n, self.system.kt * units.RYDBERG_PER_HARTREE
        wanted = n * self.plan.target_error / (kt_ry * math.sqrt(2)) or math.inf
        wanted = min(wanted, usual_error(n) * math.sqrt(self.plan.pooled))
        error = record.bracket["log_z"].error
        if error <= wanted or (math.isfinite(error) and pause()):
            return record
        motion = self._sampler.motion
        bracket = motion.normalize(self._vectors, record.walkers, wanted, console, pause)
        if not bracket or bracket.log_z.error > error:  # the time ran out
            return record
        return dataclasses.replace(record, bracket=bracket._asdict())

    def _is_precise(self, record: ChainRecord) -> bool:
        plan, results = self.plan, cell_estimates(self.system, record, self.plan.isotope)
        if record.rounds < PATIENCE and is_stuck(self.system, record):
            return False
        if not (has_settled(plan, record) and largest_error(results) <= plan.target_error):
            return False
        return not misses_pressure_target(self.system, plan, record, results)

    def _burned_in(self, record: ChainRecord) -> ChainRecord:
        """One round's moves, in four parts that each adapt the widths; one part after settling.

        What a launch that ran out of time measured before the end of its burn-in is dropped.
        """
        moves = [math.ceil(m / 4) for m in (self.plan.proton_moves, self.plan.electron_moves)]
        walkers = record.walkers
        for _ in range(1 if self._kind is MotionKind.LEARNED else 4):
            walkers = self._sampler.thermalized(self._at, walkers, *moves)
        walkers = self._sampler.replicas.fetched(walkers)
        return dataclasses.replace(record.without_rounds(record.burn_in + 1), walkers=walkers)

    def _measured(self, record: ChainRecord) -> ChainRecord:
        """With one more round."""
        start = with_occupations(record.walkers, self._sampler.model)
        made = self._rounds.program.fetched(self._at, start)
        values = made.series(self.system)
        valid = np.isfinite(list(values.values())).all(axis=0)
        if np.mean(valid) <= 0.5:
            raise DvfeError("most local energies are not finite: evaluate an earlier checkpoint.")
        values = {name: np.where(valid, x, np.nan) for name, x in values.items()}
        curves = made.curves(self.system)
        return dataclasses.replace(
            record,
            walkers=made.walkers,
            frames=np.concatenate([record.frames, made.walkers.protons])[-_MAX_FRAMES:],
            series=_appended(record.series, values),
            curve_sums={name: record.curve_sums.get(name, 0) + x for name, x in curves.items()},
            moves=_appended(record.moves, made.moves),
        )


def _appended(series: Mapping[str, np.ndarray], row: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """A series that an earlier release did not sample has NaN in its rounds."""
    rounds = max(map(len, series.values()), default=0)
    return {
        name: np.array([*series.get(name, np.full((rounds, *np.shape(x)), np.nan)), x])
        for name, x in row.items()
    }
