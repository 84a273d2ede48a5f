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
from dvfe.model.portable import Parameters
from dvfe.sampling.electrons.excitations import with_occupations
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from dvfe.storage.archive import DamagedArchiveError
from dvfe.storage.live_model import restore_model
from dvfe.storage.snapshot import Snapshot

SAMPLES = "force_samples"
_ELECTRON_WALKERS = 2
_BURN_IN, _MEASUREMENTS = 16, 4  # in stretches of moves, five of which relax the electrons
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
        """The labels, which are None for frames that the time did not reach.

        `write` gets them after each frame that is sampled, and before a signal ends the work.
        """
        labels = [x.labels() if (x := self._stored(frame)) else None for frame in frames]
        for index, frame in enumerate(frames):
            if self._is_precise(labels[index]):
                continue
            if any(labels) and self.stopper.out_of_time():
                break
            labels[index] = self._sampled(frame, f"frame {index + 1} of {len(frames)}")
            write(labels)
            if self.stopper.signalled():
                raise self.stopper.interruption(_STOPPED)
        return labels

    def warnings(self, labels: Sequence[Labels | None]) -> list[str]:
        found = []
        if short := sum(not self._is_precise(x) for x in labels):
            found.append(
                f"time ran out before {short} of {len(labels)} frames had reached "
                "--target_force_error: run the same command again."
            )
        if swayed := [
            i + 1 for i, x in enumerate(labels) if x and x.leverage > x.typical_error / 2
        ]:
            found.append(
                f"one twist sways the forces of {len(swayed)} of {len(labels)} frames, such as "
                f"frame {swayed[0]}, so their errors may be too small: raise --twists."
            )
        return found

    def _is_precise(self, labels: Labels | None) -> bool:
        return labels is not None and labels.typical_error <= self.plan.target_force_error

    def _sampled(self, frame: Frame, name: str) -> Labels:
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
        with self.console.progress("round", int(record.rounds.max()), None) as show:
            while True:
                started = time.monotonic()
                record = record.with_round(*one_round.fetched(at, record.walkers))
                if np.mean(record.rounds > 0) <= 0.5:
                    raise DvfeError(f"the forces of {name} are not finite: use another model.")
                self._save(frame, record)
                labels = record.labels()
                text = f"E={labels.energy} Ha, forces ±{labels.typical_error:.2g} Ha/bohr"
                show(int(record.rounds.max()), text, self.stopper.seconds_left)
                if self._is_precise(labels) or self.stopper.signalled():
                    return labels
                if self.stopper.out_of_time(time.monotonic() - started):
                    return labels

    def _sampler(self, frame: Frame) -> Sampler:
        if frame.system not in self._samplers:
            model = restore_model(frame.model(self.snapshot))
            self._samplers = {frame.system: Sampler(model, self.replicas, self.precision)}
        return self._samplers[frame.system]

    def _fresh(self, frame: Frame) -> Walkers:
        """Each frame has its own seed, so that the errors of two frames are independent."""
        twists, count = self.plan.twists or frame.system.twists, self._chain_count(frame)
        system, seed = dataclasses.replace(frame.system, twists=twists), int(self._key(frame), 16)
        return Walkers.fresh(system, count, _ELECTRON_WALKERS, seed, frame.protons % system.box)

    def _chain_count(self, frame: Frame) -> int:
        twists = self.plan.twists or frame.system.twists
        return chain_count(0, twists, self.replicas.count)

    def _key(self, frame: Frame) -> str:
        """Stands for all that decides what is sampled."""
        plan = self.plan.seed, self.plan.twists, self.precision, self._chain_count(frame)
        digest = hashlib.sha256(repr((self._model, frame.system, plan)).encode())
        digest.update(np.ascontiguousarray(frame.protons).tobytes())
        return digest.hexdigest()[:15]

    def _stored(self, frame: Frame) -> FrameRecord | None:
        path = self.folder and self.folder / f"{self._key(frame)}.npz"
        data = self.replicas.from_chief(path.read_bytes() if path and path.is_file() else b"")
        try:
            return FrameRecord.from_bytes(data, path) if data else None
        except DamagedArchiveError:
            self.console.warn(f"{path} is damaged, so that frame starts again.")
            return None

    def _save(self, frame: Frame, record: FrameRecord) -> None:
        if self.folder:
            self.folder.mkdir(exist_ok=True)
            folders.write_atomically(self.folder / f"{self._key(frame)}.npz", record.to_bytes())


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


def _stretch_of_moves(sampler: Sampler) -> int:
    return math.ceil(relaxing_moves(sampler.model.system.electrons) / 5)
