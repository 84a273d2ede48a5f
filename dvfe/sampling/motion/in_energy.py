"""What the two kinds of motion in the learned energy U share."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.devices.replicas import Replicas
from dvfe.io.console import Console
from dvfe.io.signals import Pause
from dvfe.layers.chunks import Chunked, chunk_size
from dvfe.layers.weights import Weights
from dvfe.model.density_matrix import DensityMatrix
from dvfe.model.portable import Lengths, Portable
from dvfe.physics.statistics import clipped, clipped_together
from dvfe.protons.head_regression import Sums, with_forces, with_step
from dvfe.protons.surroundings import SHELLS
from dvfe.sampling.boltzmann import States, chains_in, starting_width
from dvfe.sampling.carrying import carry, reseated
from dvfe.sampling.hamiltonian import TARGET_ACCEPTANCE, Course
from dvfe.sampling.motion.protocol import Lesson, Motion, Report, Vectors
from dvfe.sampling.phases import phase_starts, starts_molecular
from dvfe.sampling.walkers import Walkers
from dvfe.sampling.widths import Moved, adapted

LOST_MOVES = "lost_moves"  # the share of walkers whose ζ moved to where no preimage was found
_FAR_BOHR = 2.0  # a proton that moves further may leave its electron behind
_PROBES, _PROBE_BOHR = 4, 1e-3


class InEnergy(Motion):
    """Coordinates ζ make Hamiltonian moves in U, and the nuclei follow them."""

    def __init__(
        self, model: DensityMatrix, portable: Portable, replicas: Replicas, dtype: tf.DType
    ) -> None:
        self._system, self._base, self._traced = model.system, model.base, portable.traced
        self._form = model.architecture
        self._chains = chains_in(self._base, model.system.composition, replicas, dtype)
        self._chunk = chunk_size(8 * SHELLS * model.system.n**2)
        self._carriers = portable.map("carriers", Chunked(self._carry, self._chunk))
        self._terms = portable.map("terms of U", Chunked(self._energy_terms, self._chunk))

    @abc.abstractmethod
    def _states(self, count: int) -> States: ...

    @abc.abstractmethod
    def _sampled(self, vectors: Vectors) -> np.ndarray:
        """The weights of the energy that ζ moves in."""

    @abc.abstractmethod
    def _images(self, vectors: Vectors, protons: np.ndarray) -> np.ndarray:
        """ζ of the nuclei `[W, N, 3]`."""

    @abc.abstractmethod
    def _preimages(
        self, vectors: Vectors, protons: np.ndarray, start: np.ndarray, end: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nuclei once their ζ has gone from `start` to `end`, their shifts, and which could."""

    @abc.abstractmethod
    def _has_settled(self, course: Course) -> bool: ...

    def stretches(self, count: int) -> np.ndarray:
        return self._states(count).rs / self._system.rs

    def first_walkers(self, walkers: Walkers) -> Walkers:
        """Half start from atoms, and half from molecules."""
        return self._from_phases(walkers, starts_molecular(len(walkers.protons)))

    def start(
        self, vectors: Vectors, walkers: Walkers, console: Console, pause: Pause
    ) -> tuple[Vectors, Walkers]:
        console.begin("settling the protons in U")
        width = starting_width(self._system.n, self._system.kt)
        walkers = dataclasses.replace(walkers, proton_width=width)
        return vectors, self._settled(vectors, walkers, pause)

    def move(
        self, vectors: Vectors, walkers: Walkers, moves: int, adapt: float = 0.0
    ) -> tuple[Walkers, Report]:
        random, walkers = walkers.generator()
        start, states, width = self._in_base(vectors, walkers)
        course = self._chains.run(self._sampled(vectors), start, states, width, moves, random)
        walkers, found = self._followed(vectors, walkers, start, course.positions, random)
        moved = Moved(walkers, course.acceptance * found, course.squared_jump * found)
        walkers, report = adapted(moved, "proton", TARGET_ACCEPTANCE, adapt, self._system.box)
        return walkers, report | {LOST_MOVES: float(np.mean(~found))}

    def energy_terms(self, vectors: Vectors, walkers: Walkers) -> tuple[np.ndarray, np.ndarray]:
        """`ProtonEnergy.headless_and_features` of the nuclei themselves."""
        return self._terms_of(vectors, self._in_own_cells(walkers.protons))

    def rehearsals(self, vectors: Vectors, walkers: Walkers) -> list[Callable[[], Any]]:
        return [*super().rehearsals(vectors, walkers), lambda: self.energy_terms(vectors, walkers)]

    def _with_lesson(
        self, vectors: Vectors, walkers: Walkers, sums: Sums, lesson: Lesson
    ) -> tuple[Sums, np.ndarray, np.ndarray]:
        """The sums with the lesson's rows, the head `[K]`, and the valid walkers' features."""
        head, labels = self._base.head(vectors["base"]), self.classes(walkers)
        headless, features = (x[lesson.valid] for x in self.energy_terms(vectors, walkers))
        sums = sums or {"start": head, "products": np.zeros(0)}
        classes = np.eye(labels.max() + 1)[labels[lesson.valid]]
        misses = lesson.energies - (headless + features @ head)[:, None]
        misses = clipped(misses, labels[lesson.valid], lesson.clip)
        noise = np.mean(np.var(misses, axis=1, ddof=1)) / misses.shape[1]
        misses = misses.mean(axis=1) + features @ (head - sums["start"])
        sums = with_step(sums, lesson.step, classes, features, misses, noise)
        if lesson.forces is not None:
            sums = self._with_forces(vectors, walkers, sums, lesson)
        return sums, head, features

    def _with_forces(self, vectors: Vectors, walkers: Walkers, sums: Sums, lesson: Lesson) -> Sums:
        """The sums with the lesson's forces. The features' slopes are finite differences.

        They are long, so that they do not magnify rounding, and central where a bias would last.
        """
        protons, valid = self._in_own_cells(walkers.protons), lesson.valid
        states, random = self._states(len(valid)), walkers.side_stream()
        course = self._chains.run(vectors["base"], protons, states, 0.0, 0, random)
        directions = np.zeros((3 + _PROBES, *protons.shape))
        directions[1, valid] = misses = clipped_together(
            -(states.kt[:, None, None] * course.slope)[valid] - lesson.forces, lesson.clip
        )
        directions[2] = -directions[1]
        directions[3:] = random.choice([-1.0, 1.0], (_PROBES, *protons.shape))
        features = self._terms_of(vectors, protons + _PROBE_BOHR * directions)[1]
        slopes = (features[1:, valid] - features[0, valid]) / _PROBE_BOHR
        head = self._base.head(vectors["base"])
        along, noise = (slopes[0] - slopes[1]) / 2, np.mean(misses**2)
        return with_forces(sums, lesson.step, head, along, slopes[2:], noise)

    def _terms_of(self, vectors: Vectors, protons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `energy_terms`, of nuclei `[..., W, N, 3]` in their own cells."""
        shape = protons.shape[:-2]
        rs = np.broadcast_to(self._states(shape[-1]).rs, shape).ravel()
        rows = [protons.reshape(-1, *protons.shape[-2:]), rs]
        headless, features = self._terms([vectors["base"]], rows)
        return headless.reshape(shape), features.reshape(*shape, -1)

    def _in_own_cells(self, protons: np.ndarray) -> np.ndarray:
        return protons * self.stretches(len(protons))[:, None, None]

    def _from_phases(self, walkers: Walkers, molecular: np.ndarray) -> Walkers:
        """New nuclei, lone or, where `molecular` `[W]`, bonded, each in a neutral atom."""
        system, (random, walkers) = self._system, walkers.generator()
        stretches = self.stretches(len(molecular))
        protons = phase_starts(system.composition, system.box * stretches, molecular, random)
        return walkers.on_protons(protons / stretches[:, None, None], system, random)

    def _settled(self, vectors: Vectors, walkers: Walkers, pause: Pause) -> Walkers:
        random, walkers = walkers.generator()
        start, states, first_width = self._in_base(vectors, walkers)
        zeta, width = self._chains.settled(
            self._sampled(vectors), start, states, first_width, random, self._has_settled, pause
        )
        scale = float(np.mean(width / first_width))
        walkers = dataclasses.replace(walkers, proton_width=walkers.proton_width * scale)
        return self._followed(vectors, walkers, start, zeta, random)[0]

    def _in_base(self, vectors: Vectors, walkers: Walkers) -> tuple[np.ndarray, States, np.ndarray]:
        """ζ in each walker's true cell, its state, and its width."""
        count, zeta = len(walkers.protons), self._images(vectors, walkers.protons)
        states = self._states(count)
        width = walkers.proton_width * np.sqrt(states.kt / self._system.kt)
        return self._in_own_cells(zeta), states, width

    def _followed(
        self,
        vectors: Vectors,
        walkers: Walkers,
        start: np.ndarray,
        end: np.ndarray,
        random: np.random.Generator,
    ) -> tuple[Walkers, np.ndarray]:
        """The walkers once their ζ has gone from `start` to `end`, and which of them could."""
        stretches, shape = self.stretches(len(start))[:, None, None], walkers.electrons.shape
        ends = start / stretches, end / stretches
        protons, shifts, found = self._preimages(vectors, walkers.protons, *ends)
        rows = [walkers.electrons.reshape(-1, 1, *shape[2:])]
        rows += [x.repeat(shape[1], axis=0) for x in (walkers.protons, shifts)]
        electrons = self._carriers([], [*map(Lengths, rows)]).reshape(shape)
        box, hosts = self._system.box, self._system.composition.hosts
        for w in np.flatnonzero(np.linalg.norm(end - start, axis=-1).max(axis=1) > _FAR_BOHR):
            size = stretches[w, 0, 0]
            true = reseated(electrons[w] * size, protons[w, hosts] * size, box * size, random)
            electrons[w] = true / size
        return dataclasses.replace(walkers, protons=protons, electrons=electrons), found

    def _carry(self, electrons: tf.Tensor, protons: tf.Tensor, shifts: tf.Tensor) -> Lengths:
        """A row is one electron walker, so that training and evaluation share the kernel."""
        return Lengths(carry(electrons, protons, shifts, self._traced.system.box))

    def _energy_terms(self, vector: tf.Tensor, protons: tf.Tensor, rs: tf.Tensor) -> Any:
        weights, composition = Weights(self._base, vector), self._system.composition
        return self._base.energy.headless_and_features(weights, protons, rs, composition)
