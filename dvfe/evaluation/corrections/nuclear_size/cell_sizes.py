"""Cells of any size in an energy U: their means, and their ln Z from slow ladders.

A large cell's works are large but nearly Gaussian, so the mean of the two ways gives its ln Z at
a small share of the cost of making them overlap.
"""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import tensorflow as tf

from dvfe.devices.streams import Stream, seed_from
from dvfe.devices.trees import Rows
from dvfe.io.signals import Pause
from dvfe.physics.settling import drifts
from dvfe.physics.statistics import Estimate
from dvfe.physics.system import System
from dvfe.sampling.annealing import climbed
from dvfe.sampling.boltzmann import BoltzmannChains, States, check_finite, starting_width, states_of
from dvfe.sampling.phases import phase_starts, starts_molecular

# The chains' `positions` and `width`, and series `[T, W]` of what they have measured.
Samples: TypeAlias = Mapping[str, np.ndarray]

BATCH, MOVES = 32, 2  # the samples of each chain in a batch, and the moves between two
_ATOMS, _LEAST_CHAINS, _MOST_CHAINS = 1024, 8, 64  # the first is of all chains together
_RESETTLING = 12
_CLIMBERS = 2  # for a given cost, few slow ladders have the noise of many quick ones, and less bias
_FIRST_SEGMENTS, _THRIFTY_SEGMENTS, _MOST_SEGMENTS, _MOST_GROWTH = 32, 12, 1000, 8
_PROFILE_BINS = 16
_MOST_LOSS = 0.05  # of work on one way, in k_B T per atom


class Cell:
    """Chains in U, of the weights `vector`, at the size and the state of `system`.

    `plain` are those weights without what the run has added to U's terms in k. If `thrifty`, the
    chains are few and the first ladders short.
    """

    def __init__(
        self,
        chains: BoltzmannChains,
        vector: np.ndarray,
        plain: np.ndarray,
        system: System,
        thrifty: bool = False,
    ) -> None:
        self._chains, self._system, self._replicas = chains, system, chains.replicas
        self._vector, self._plain = self._replicas.placed((vector, plain))
        self._measure = chains.program(
            f"a cell's means {system.is_dilute}", self._moved_and_measured
        )
        self._count = _chain_count(0 if thrifty else _ATOMS / system.n, chains.replicas.count)
        self._first = {"segments": np.array(_THRIFTY_SEGMENTS)} if thrifty else {}

    def settled(self, random: np.random.Generator, pause: Pause) -> Samples:
        """Half of the chains start from atoms, and half from molecules."""
        system, count = self._system, self._count
        boxes, width = np.full(count, system.box), starting_width(system.n, system.kt)
        start = phase_starts(system.composition, boxes, starts_molecular(count), random)
        states = states_of(system, count)
        positions, width = self._chains.settled(self._vector, start, states, width, random, pause)
        return {"positions": positions, "width": np.array(width)}

    def resettled(self, samples: Samples, random: np.random.Generator, pause: Pause) -> Samples:
        """Drops what has been measured, moves on, and counts that in `restarts`."""
        x, width = samples["positions"], samples["width"]
        states = states_of(self._system, len(x))
        for _ in range(_RESETTLING):
            pause()
            progress, width = self._chains.settle(self._vector, x, states, width, random)
            x = progress.positions
        x, restarts = self._replicas.fetched(x), np.array(samples.get("restarts", 0) + 1)
        return {"positions": x, "width": np.array(width), "restarts": restarts}

    def with_batch(self, samples: Samples, random: np.random.Generator, pause: Pause) -> Samples:
        """Adds U/k_B T per atom, its slope in ln V, the part that `plain` lacks, and |∇|² of it.

        Also the share of the protons that are bonded.
        """
        x, rows = samples["positions"], []
        states = states_of(self._system, len(x))
        for _ in range(BATCH):
            pause()
            x, row = self._measured(x, states, samples["width"], MOVES, random)
            rows.append(row)
        return with_rows(samples, rows) | {
            "positions": self._replicas.fetched(x) % self._system.box
        }

    def at_frames(self, frames: np.ndarray, random: np.random.Generator, pause: Pause) -> Samples:
        """The series of `with_batch` at `frames` `[T, W, N, 3]`, which other chains have drawn."""
        states = states_of(self._system, frames.shape[1])
        return with_rows({}, [self._measured(x, states, 0.0, 0, random)[1] for x in frames])

    def with_ladders(self, samples: Samples, random: np.random.Generator, pause: Pause) -> Samples:
        """Adds a few chains' works `there` from the ideal gas and `back`, and each segment's loss.

        Ladders that lost much work give way to slower ones, since their mean has a bias.
        """
        system, cold, width = self._system, samples["positions"], float(samples["width"])
        marks = _marks({**self._first, **samples})
        if _is_hurried(samples):
            marks = _slower(samples)
            samples = {k: x for k, x in samples.items() if k not in ("there", "back")}
        count = math.lcm(_CLIMBERS, self._chains.replicas.count)
        turn, states = np.size(samples.get("there", ())) // count, states_of(system, count)
        cold = cold[(np.arange(count) * len(cold) // count + turn) % len(cold)]

        def works(start: np.ndarray, marks: np.ndarray) -> np.ndarray:
            chains, vector = self._chains, self._vector
            return climbed(chains, vector, start, states, width, marks, random, pause)[1] / system.n

        there = works(random.uniform(0, system.box, cold.shape), marks)
        back = -works(cold, marks[::-1])[::-1]
        ways = {"there": there, "back": back}
        return {**samples, "marks": marks, "losses": np.mean(there - back, axis=1) / 2} | {
            name: np.append(samples.get(name, ()), x.sum(axis=0)) for name, x in ways.items()
        }

    def _measured(
        self, x: Any, states: States, width: Any, moves: int, random: np.random.Generator
    ) -> tuple[Any, dict[str, np.ndarray]]:
        """The nuclei after those `moves`, still on the replicas, and a row of each series."""
        plan = float(width), moves, seed_from(random)
        x, row = self._measure(self._vector, self._plain, Rows(x), Rows(states), *plan)
        check_finite((row := self._replicas.fetched(row))["potential"])
        return x, row

    def _moved_and_measured(
        self, vector: tf.Tensor, plain: tf.Tensor, x: tf.Tensor, states: States, *plan: tf.Tensor
    ) -> Rows:
        (width, moves, seed), chains, (count, n, _) = plan, self._chains, x.shape
        course = chains.course(vector, x, states, width, moves, Stream.of(seed, 0, count))
        x = course.positions
        row = {
            "potential": course.potential / n,
            "slope": chains.volume_slope(vector, x, states, self._system.is_dilute) / n,
            "waves": (course.potential - chains.at_rest(plain, x, states).potential) / n,
            "stiffness": tf.reduce_sum(course.slope**2, axis=(1, 2)) / n,
            "molecules": chains.molecules(x, states),
        }
        return Rows((x, row))


def has_drifted(samples: Samples) -> bool:
    """Of a cell or of rings, if they have chains of their own."""
    watched = [samples[x] for x in ("potential", "molecules", "virial") if x in samples]
    return "positions" in samples and any(map(drifts, watched))


def steadied(chains: Any, samples: Samples, random: np.random.Generator, pause: Pause) -> Samples:
    """Its series start again, and are as long as before. The ladders from its start go too."""
    length = len(samples.get("potential", samples.get("virial", ())))
    samples = {x: samples[x] for x in ("positions", "width", "restarts", "marks") if x in samples}
    for _ in range(length // BATCH):
        samples = chains.with_batch(samples, random, pause)
    return samples


def log_z(samples: Samples) -> Estimate:
    """Per atom. Gaussian works have a variance of twice their loss, which few chains may hide."""
    there, back, n = samples["there"], samples["back"], samples["positions"].shape[1]
    variance = max((np.var(there, ddof=1) + np.var(back, ddof=1)) / 2, 2 * lost_work(samples) / n)
    return Estimate(-float(there.mean() + back.mean()) / 2, math.sqrt(variance / (2 * there.size)))


def lost_work(samples: Samples) -> float:
    """The mean loss of one way, in k_B T per atom; 0 before the first ladders."""
    return float(np.mean(samples["there"] - samples["back"])) / 2 if "there" in samples else 0.0


def needs_ladders(samples: Samples, error: float, pooled: float = 1) -> bool:
    """Whether ln Z per atom is not yet known to `error`, with a bias that is well below it.

    The noise, but not the bias, may be that of one among `pooled` states. Their fit carries ln Z
    from each to the next by its slopes, which are the cell's means.
    """
    if "there" not in samples:
        return True
    is_biased = _is_hurried(samples) and 2 * ladder_bias(samples) > error
    return is_biased or log_z(samples).error > error * math.sqrt(pooled)


def ladder_bias(samples: Samples) -> float:
    """In ln Z per atom. The lags of the two ways cancel in first order, which is their loss."""
    return lost_work(samples) ** 2


def _is_hurried(samples: Samples) -> bool:
    return lost_work(samples) > _MOST_LOSS and len(_marks(samples)) <= _MOST_SEGMENTS


def _marks(samples: Samples) -> np.ndarray:
    """The √λ between the segments. Where only their number is given, they are even."""
    return samples.get(
        "marks", np.linspace(0, 1, int(samples.get("segments", _FIRST_SEGMENTS)) + 1)
    )


def _slower(samples: Samples) -> np.ndarray:
    """Marks that should lose less than `_MOST_LOSS`.

    A part of the way loses work in proportion to its speed, so it best gets segments as the root
    of its loss. That crowds them where molecules form. A floor guards against the losses' noise.
    """
    marks = _marks(samples)
    old, losses = len(marks) - 1, samples.get("losses", np.ones(len(marks) - 1))
    edges = np.linspace(0, old, _PROFILE_BINS + 1)
    shares = np.diff(np.interp(edges, np.arange(old + 1), np.cumsum([0, *losses]))) / losses.sum()
    roots = np.sqrt(np.maximum(shares, 0.1 / _PROFILE_BINS))
    expected = lost_work(samples) * roots.sum() ** 2 / _PROFILE_BINS
    growth = np.clip(1.3 * expected / _MOST_LOSS, 1.5, _MOST_GROWTH)
    lengths = np.linspace(0, roots.sum(), min(math.ceil(old * growth), _MOST_SEGMENTS) + 1)
    return np.interp(np.interp(lengths, np.cumsum([0, *roots]), edges), np.arange(old + 1), marks)


def _chain_count(wanted: float, unit: int) -> int:
    """A multiple of `unit`."""
    return unit * math.ceil(np.clip(wanted, _LEAST_CHAINS, _MOST_CHAINS) / unit)


def with_rows(samples: Samples, rows: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {**samples} | {
        name: np.array([*samples.get(name, ()), *(row[name] for row in rows)]) for name in rows[0]
    }
