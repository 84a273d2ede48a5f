"""Samples the electrons around each frame until its forces are precise, and keeps the samples."""

import dataclasses
import functools
import hashlib
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.config.evaluation import chain_count, relaxing_moves
from dvfe.config.labelling import Labelling
from dvfe.devices.replicas import Replicas
from dvfe.devices.trees import Rows
from dvfe.errors import DvfeError
from dvfe.io import folders
from dvfe.io.console import Console
from dvfe.io.signals import Stopper
from dvfe.labelling.frames import Frame, Labels
from dvfe.labelling.record import FrameRecord
from dvfe.physics import units
from dvfe.physics.settling import LEAST_ROUNDS
from dvfe.sampling.electrons.excitations import with_occupations
from dvfe.sampling.portable import Parameters
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from dvfe.storage.archive import DamagedArchiveError
from dvfe.storage.live_model import restore_model
from dvfe.storage.snapshot import Snapshot

SAMPLES = "force_samples"
_ELECTRON_WALKERS = 2
_BURN_IN, _MEASUREMENTS = 16, 4  # in stretches of moves, five of which relax the electrons
_WRITTEN_SHARE = 0.1
_STOPPED = "stopped while sampling forces; the same command goes on."


@dataclasses.dataclass
class Labeller:
    """`folder` keeps each frame's samples. It is None on all workers but the chief, or on all."""

    snapshot: Snapshot
    plan: Labelling
    replicas: Replicas
    precision: str
    console: Console
    stopper: Stopper
    folder: Path | None = None

    def __post_init__(self) -> None:
        self._model = self.snapshot.fingerprint()
        self._samplers: dict[Any, Sampler] = {}

    def run(
        self, frames: Sequence[Frame], write: Callable[[list[Labels | None]], None] = lambda _: None
    ) -> list[Labels | None]:
        """The labels, which are None for frames whose chains had no time to settle.

        `write` gets them at the end, however that comes, and whenever the sampled frames have grown
        by a share of all that have labels. So its work stays in proportion to the frames.
        """
        labels = [x.labels() if (x := self._stored(frame)) else None for frame in frames]
        unwritten = 0
        try:
            for index, frame in enumerate(frames):
                if self._is_precise(labels[index]):
                    continue
                if (index or any(labels)) and self.stopper.out_of_time():
                    break
                labels[index] = self._sampled(frame, f"frame {index + 1} of {len(frames)}")
                if self.stopper.signalled():
                    raise self.stopper.interruption(_STOPPED)
                if (unwritten := unwritten + 1) >= _WRITTEN_SHARE * sum(map(bool, labels)):
                    write(labels)
                    unwritten = 0
        finally:
            write(labels)
        return labels

    def warnings(self, labels: Sequence[Labels | None]) -> list[str]:
        target = self.plan.target_force_error
        faults: dict[str, list[Any]] = {
            "time ran out before {} had reached their targets: run the same command again.": [
                not self._is_precise(x) for x in labels
            ],
            "the scatter of the twists is over twice --target_force_error in {}. The errors hold "
            "it, and more --twists lower it.": [x and x.mesh_error > 2 * target for x in labels],
            "the chains of {} stay in different states, so those labels are not to be trusted.": [
                x and x.is_stuck for x in labels
            ],
        }
        return [
            text.format(f"{len(hit)} of {len(labels)} frames (the first is frame {hit[0]})")
            for text, marks in faults.items()
            if (hit := [number for number, mark in enumerate(marks, start=1) if mark])
        ]

    def key(self, frame: Frame) -> str:
        """Stands for all that decides what is sampled."""
        plan = self.plan.seed, self.plan.twists, self.precision, self._chain_count(frame)
        digest = hashlib.sha256(repr((self._model, frame.system, plan)).encode())
        if frame.system.is_dilute:  # chains from unpaired spins may never have settled
            digest.update(b"paired spins")
        digest.update(np.ascontiguousarray(frame.protons).tobytes())
        return digest.hexdigest()[:15]

    def _is_precise(self, labels: Labels | None) -> bool:
        if labels is None:
            return False
        has_forces = labels.sampling_error <= self.plan.target_force_error
        per_atom = labels.energy.error * units.RYDBERG_PER_HARTREE / len(labels.forces)
        return has_forces and per_atom <= (self.plan.target_error or math.inf)

    def _sampled(self, frame: Frame, name: str) -> Labels | None:
        self.console.begin(f"sampling the forces of {name}")
        sampler, pause = self._sampler(frame), self.stopper.pause(_STOPPED)
        at, moves = sampler.placed(sampler.model.vectors()), _stretch_of_moves(sampler)
        one_round = sampler.program("round of labels", functools.partial(_round, sampler))
        if not (record := self._stored(frame)):
            one_round.traced(at, walkers := with_occupations(self._fresh(frame), sampler.model))
            for _ in range(_BURN_IN):  # which no lack of time may shorten, since it would bias
                pause()
                walkers = sampler.thermalized(at, walkers, 0, moves)
            record = FrameRecord.empty(self.replicas.fetched(walkers))
        with self.console.progress("round", record.dropped + len(record.energies), None) as show:
            while True:
                started = time.monotonic()
                record = record.with_round(*one_round.fetched(at, record.walkers))
                if np.mean(record.rounds > 0) <= 0.5:
                    raise DvfeError(f"the forces of {name} are not finite: use another model.")
                self._save(frame, record)
                labels, rounds = record.labels(), len(record.energies)
                show(record.dropped + rounds, _progress(labels), self.stopper.seconds_left)
                if self._is_precise(labels) or self.stopper.signalled():
                    return labels
                seconds = time.monotonic() - started
                if record.dropped + rounds >= LEAST_ROUNDS and self.stopper.out_of_time(seconds):
                    return labels

    def _sampler(self, frame: Frame) -> Sampler:
        if frame.system not in self._samplers:
            model = restore_model(frame.model(self.snapshot))
            self._samplers = {frame.system: Sampler(model, self.replicas, self.precision)}
        return self._samplers[frame.system]

    def _fresh(self, frame: Frame) -> Walkers:
        """Each frame has its own seed, so that the errors of two frames are independent."""
        twists, count = self.plan.twists or frame.system.twists, self._chain_count(frame)
        system, seed = dataclasses.replace(frame.system, twists=twists), int(self.key(frame), 16)
        return Walkers.fresh(system, count, _ELECTRON_WALKERS, seed, frame.protons % system.box)

    def _chain_count(self, frame: Frame) -> int:
        twists = self.plan.twists or frame.system.twists
        return chain_count(0, twists, self.replicas.count)

    def _stored(self, frame: Frame) -> FrameRecord | None:
        path = self.folder and self.folder / f"{self.key(frame)}.npz"
        data = self.replicas.from_chief(path.read_bytes() if path and path.is_file() else b"")
        try:
            return FrameRecord.from_bytes(data, path) if data else None
        except DamagedArchiveError:
            self.console.warn(f"{path} is damaged, so that frame starts again.")
            return None

    def _save(self, frame: Frame, record: FrameRecord) -> None:
        if self.folder:
            self.folder.mkdir(exist_ok=True)
            folders.write_atomically(self.folder / f"{self.key(frame)}.npz", record.to_bytes())


def _round(sampler: Sampler, at: Parameters, walkers: Walkers) -> tuple[Walkers, Rows, Rows]:
    """On the replicas: the walkers after a round, and their mean energies `[W]` and forces."""
    (scene, walkers), moves = (
        sampler.scenes.of(at, walkers, redraw=True),
        _stretch_of_moves(sampler),
    )
    sweeps, is_thermal = [[moves]] * _MEASUREMENTS, scene.heat is not None
    if is_thermal:
        sweeps[0] = [5 * moves, moves]
    walkers, trail = sampler.electrons.sampled(at, scene, walkers, sweeps, displaced=is_thermal)
    energies = sampler.energies.of(at, scene, trail.electrons).total
    forces = sampler.forces(at, scene, trail.electrons, energies)
    heat = at.kt * scene.heat.entropy if scene.heat else 0  # the forces are the slope of E - TS
    return walkers, Rows(tf.reduce_mean(energies, axis=(1, 2)) - heat), Rows(forces)


def _progress(labels: Labels | None) -> str:
    if labels is None:
        return "settling"
    return f"E={labels.energy} Ha, forces ±{labels.sampling_error:.2g} Ha/bohr"


def _stretch_of_moves(sampler: Sampler) -> int:
    return math.ceil(relaxing_moves(sampler.model.system.electrons) / 5)
