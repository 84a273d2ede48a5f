"""What the two kinds of motion in the learned energy U share."""

import abc
import dataclasses
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.devices.collectives import own_shard, repeated, replica_count
from dvfe.devices.moments import mean
from dvfe.devices.replicas import Replicas
from dvfe.devices.streams import Stream
from dvfe.devices.trees import Rows
from dvfe.io.console import Console
from dvfe.io.signals import Pause
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.networks.layers.weights import Weights
from dvfe.networks.protons.surroundings import SHELLS
from dvfe.sampling.boltzmann import States, chains_in, starting_width
from dvfe.sampling.carrying import carry, reseated
from dvfe.sampling.hamiltonian import TARGET_ACCEPTANCE
from dvfe.sampling.motion.protocol import Motion, Pace, Report, Vectors
from dvfe.sampling.phases import phase_starts, starts_molecular
from dvfe.sampling.portable import Parameters, Portable
from dvfe.sampling.walkers import Walkers
from dvfe.sampling.widths import Moves

LOST_MOVES = "lost_moves"  # the share of walkers whose ζ moved to where no preimage was found
LARGEST_LAG = 0.15  # of the walkers behind a step of U, in k_B T
_CHASING_MOVES, _MOST_CHASES = 16, 8
_FAR_BOHR = 2.0  # a proton that moves further may leave its electron behind


class Preimages(NamedTuple):
    """The nuclei `[W, N, 3]` once their ζ has moved, their shifts, and which could, `[W]`."""

    protons: tf.Tensor
    shifts: tf.Tensor
    found: tf.Tensor


class InEnergy(Motion):
    """Coordinates ζ make Hamiltonian moves in U, and the nuclei follow them.

    Walkers are in the model's cell, and ζ is in each walker's own.
    """

    _has_two_starts: bool  # whether the two halves of the walkers share a state to compare in

    def __init__(
        self, model: DensityMatrix, portable: Portable, replicas: Replicas, dtype: tf.DType
    ) -> None:
        self._system, self._base, self._form = model.system, model.base, model.architecture
        self._portable, self._traced = portable, portable.traced
        self.chains = chains_in(self._base, model.system.composition, replicas, dtype)
        self._chunk = chunk_size(8 * SHELLS * model.system.n**2)
        self._carriers = portable.kernel("carriers", Chunked(self._carry, self._chunk))
        self._terms = portable.kernel("terms of U", Chunked(self._energy_terms, self._chunk))

    @abc.abstractmethod
    def _sampled(self, vectors: Any) -> Any:
        """The weights of the energy that ζ moves in."""

    @abc.abstractmethod
    def _images(self, at: Parameters, protons: tf.Tensor) -> tf.Tensor:
        """ζ of the nuclei `[W, N, 3]`, in the model's cell."""

    @abc.abstractmethod
    def _preimages(
        self, at: Parameters, protons: tf.Tensor, start: tf.Tensor, end: tf.Tensor
    ) -> Preimages:
        """Once their ζ has gone from `start` to `end` in the model's cell."""

    def _warmths(self, count: int) -> np.ndarray:
        """The temperature of each of `count` walkers, over the model's."""
        return np.ones(count)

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

    def move(self, at: Parameters, walkers: Walkers, pace: Pace) -> tuple[Walkers, Report]:
        use, walkers = walkers.next_use()
        stream, vector = Stream.of(*use, walkers.protons.shape[0]), self._sampled(at.vectors)
        start, states, width = self._in_base(at, walkers)
        zeta = start
        if pace.lag is not None:
            zeta = self._caught_up(vector, start, states, width, pace.lag, stream.split(1))
        course = self.chains.course(vector, zeta, states, width, pace.moves, stream.split(0))
        walkers, found = self._followed(at, walkers, start, course.positions)
        share = tf.cast(found, tf.float64)
        moves = Moves.of(
            course.acceptance * share, walkers.proton_width, course.squared_jump * share
        )
        width = moves.next_width(TARGET_ACCEPTANCE, pace.adapt, at.box)
        report = moves.report("proton") | {LOST_MOVES: mean(1 - share)}
        return dataclasses.replace(walkers, proton_width=width), report

    def states(self, at: Parameters, count: int) -> States:
        """Those of this replica's `count` walkers."""
        whole = count * replica_count()
        return States(
            at.rs * own_shard(self.stretches(whole)), at.kt * own_shard(self._warmths(whole))
        )

    def energy_terms(
        self, vector: tf.Tensor, protons: tf.Tensor, states: States
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """`ProtonEnergy.headless_and_features` of nuclei `[W, ..., N, 3]` in their own cells."""
        *shape, n, _ = protons.shape
        headless, features = self._terms([vector], [tf.reshape(protons, (-1, n, 3)), states.rs])
        return tf.reshape(headless, shape), tf.reshape(features, (*shape, -1))

    def _caught_up(
        self,
        vector: tf.Tensor,
        zeta: tf.Tensor,
        states: States,
        width: tf.Tensor,
        lag: tf.Tensor,
        stream: Stream,
    ) -> tf.Tensor:
        """Moves ζ until it follows a step of the head, if the `lag` holds one.

        By linear response, the mean of the step's change δ of U/k_B T still has Cov(δ(0), δ(t)) to
        fall after a time t. A training step's own moves are too few for that in a slow fluid.
        """

        def chase(state: Any) -> tuple[Any, tf.Tensor]:
            done, zeta, first = state
            now = tf.linalg.matvec(self.energy_terms(vector, zeta, states)[1], lag)
            first = tf.where(done == 0, now - mean(now), first)
            covariance, variance = mean((first * now, first * first))
            go = (covariance > LARGEST_LAG * tf.sqrt(variance)) & (done < _MOST_CHASES)
            plan = width, tf.where(go, _CHASING_MOVES, 0), stream.split(done)
            return (done + 1, self.chains.course(vector, zeta, states, *plan).positions, first), go

        start = tf.constant(0), zeta, tf.zeros_like(width)
        return repeated(chase, start, tf.reduce_any(lag != 0))[1]

    def _from_phases(self, walkers: Walkers, molecular: np.ndarray) -> Walkers:
        """New nuclei, lone or, where `molecular` `[W]`, bonded, each in a neutral atom."""
        system, (random, walkers) = self._system, walkers.generator()
        stretches = self.stretches(len(molecular))
        protons = phase_starts(system.composition, system.box * stretches, molecular, random)
        return walkers.on_protons(protons / stretches[:, None, None], system, random)

    def _settled(self, vectors: Vectors, walkers: Walkers, pause: Pause) -> Walkers:
        (random, walkers), at = walkers.generator(), self._portable.parameters(vectors)
        start, states, first_width = self._fetched_base(vectors, walkers)
        zeta, width = self.chains.settled(
            self._sampled(vectors), start, states, first_width, random, pause, self._has_two_starts
        )
        scale = float(np.mean(width / first_width))
        walkers = dataclasses.replace(walkers, proton_width=walkers.proton_width * scale)
        follow = self._portable.program(f"follow {self.identity}", lambda *x: self._followed(*x)[0])
        return follow.fetched(at, walkers, Rows(start), Rows(zeta))

    def _fetched_base(self, vectors: Vectors, walkers: Walkers) -> tuple[np.ndarray, States, Any]:
        """`_in_base`, on the host."""
        program = self._portable.program(f"ζ {self.identity}", lambda *x: Rows(self._in_base(*x)))
        return program.fetched(self._portable.parameters(vectors), walkers)

    def _in_base(self, at: Parameters, walkers: Walkers) -> tuple[tf.Tensor, States, tf.Tensor]:
        """ζ, and each walker's state and width."""
        states = self.states(at, walkers.protons.shape[0])
        zeta = self._images(at, walkers.protons) * (states.rs / at.rs)[:, None, None]
        return zeta, states, walkers.proton_width * tf.sqrt(states.kt / at.kt)

    def _followed(
        self, at: Parameters, walkers: Walkers, start: tf.Tensor, end: tf.Tensor
    ) -> tuple[Walkers, tf.Tensor]:
        """The walkers once their ζ has gone from `start` to `end`, and which of them could."""
        (use, walkers), (count, batch, *shape) = walkers.next_use(), walkers.electrons.shape
        stretches = (self.states(at, count).rs / at.rs)[:, None, None]
        moved = self._preimages(at, walkers.protons, start / stretches, end / stretches)
        went_far = tf.reduce_max(tf.norm(end - start, axis=-1), axis=1) > _FAR_BOHR
        lengths = tf.reshape(walkers.electrons, (-1, *shape)), walkers.protons, moved.shifts
        rows = [x / at.scale for x in lengths]
        rows += [stretches * at.scale, went_far, Stream.of(*use, count * batch).keys]
        electrons = tf.reshape(self._carriers([], rows)[0], walkers.electrons.shape) * at.scale
        return dataclasses.replace(walkers, protons=moved.protons, electrons=electrons), moved.found

    def _carry(self, electrons: tf.Tensor, *rows: tf.Tensor) -> tf.Tensor:
        """A row is one electron walker, so that training and evaluation share the kernel."""
        (protons, shifts, stretch, went_far, keys), system = rows, self._traced.system
        carried = carry(electrons, protons, shifts, system.box)

        def with_seats() -> tf.Tensor:
            hosts = tf.gather(protons + shifts, system.composition.hosts, axis=1)
            seated = reseated(
                carried * stretch, hosts * stretch, system.box * stretch, Stream(keys)
            )
            return tf.where(went_far[:, None, None], seated / stretch, carried)

        return tf.cond(tf.reduce_any(went_far), with_seats, lambda: carried)

    def _energy_terms(self, vector: tf.Tensor, protons: tf.Tensor, rs: tf.Tensor) -> Any:
        weights, composition = Weights(self._base, vector), self._system.composition
        return self._base.energy.headless_and_features(weights, protons, rs, composition)
