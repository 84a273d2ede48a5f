"""Chains in the Boltzmann distribution exp(-λU/k_B T) of the learned energy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.devices.kernels import Kernel
from dvfe.devices.replicas import Program, Replicas
from dvfe.devices.streams import Stream, seed_from
from dvfe.devices.trees import Rows
from dvfe.errors import DvfeError
from dvfe.io.signals import Pause
from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.networks.protons.base import BoltzmannBase
from dvfe.networks.protons.surroundings import SHELLS
from dvfe.physics.composition import Composition
from dvfe.physics.rigid_stretch import quiet_shifts
from dvfe.physics.system import System
from dvfe.sampling.hamiltonian import TARGET_ACCEPTANCE, Course, hamiltonian_chain
from dvfe.sampling.phases import molecular_fraction, phases_agree

LONGEST_TRAJECTORY = 8
_RUNG_STEPS = 3  # on a ladder, many short trajectories lose less work than few long ones
SETTLING_MOVES, _MOST_SETTLING = 20, 24
_VOLUME_STEP = 0.02  # in ln V. It is long, since U may be in single precision
_HOTTEST = 0.02  # the λ below which steps stop growing

Energy = Callable[[tf.Tensor, tf.Tensor, tf.Tensor, Composition], tf.Tensor]  # as `base.potential`


class States(NamedTuple):
    """Each chain's rs in bohr and k_B T in hartree, `[W]`."""

    rs: Any
    kt: Any


class Progress(NamedTuple):
    """The `positions`, which stay on the replicas, and each chain's figures on the host, `[W]`.

    Those are as in a `Course`, and the share of the protons that are in `molecules`.
    """

    positions: Any
    acceptance: np.ndarray
    work: np.ndarray
    potential: np.ndarray
    molecules: np.ndarray


def chain_kernel(energy: Energy, composition: Composition, dtype: tf.DType) -> Chunked:
    """`([weights, ends, moves, steps], [protons, rs, kt, width, keys])` to a float64 `Course`.

    λ is the square of a number that runs evenly between the two `ends`. That spaces the rungs of
    a ladder from the ideal gas about evenly in the fluctuations of λU.
    """

    def kernel(*arguments: tf.Tensor) -> Course:
        *reals, keys = arguments
        vector, ends, moves, steps, protons, rs, kt, width = (tf.cast(x, dtype) for x in reals)

        def schedule(move: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            progress = tf.cast(move, dtype) / tf.maximum(moves, 1)
            strength = tf.square(ends[0] + (ends[1] - ends[0]) * progress)
            return strength, width * (_HOTTEST + (1 - _HOTTEST) * strength) ** -0.2

        def potential(x: tf.Tensor) -> tf.Tensor:
            return energy(vector, x, rs, composition) / kt

        plan = composition.box(rs), schedule, moves, steps, Stream(keys)
        course = hamiltonian_chain(potential, protons, *plan, helium=composition.helium)
        return Course(*(tf.cast(x, tf.float64) for x in course))

    return Chunked(kernel, chunk_size(3 * dtype.size * SHELLS * composition.nuclei**2))


class BoltzmannChains:
    """Moves protons `[W, N, 3]`, in bohr and each in its own cell.

    `course`, `at_rest` and `volume_slope` are parts of programs. The host calls the others. A
    `width` is the length of a leapfrog step in bohr, `[W]` or one for all. Positions come back
    unwrapped.
    """

    def __init__(
        self,
        energy: Energy,
        composition: Composition,
        replicas: Replicas,
        dtype: tf.DType,
        key: str = "",
    ) -> None:
        """`key` is that of a `Kernel`."""
        self._composition, self.replicas, self._key = composition, replicas, key
        self._kernel = Kernel(chain_kernel(energy, composition, dtype), key)
        self._run = self.program("run", self._progress)

    def program(self, name: str, function: Callable[..., Any]) -> Program:
        """One that depends on nothing but its arguments, its `name` and these chains."""
        return self.replicas.program(function, self._key and f"{name} {self._key}")

    def course(
        self,
        vector: tf.Tensor,
        protons: tf.Tensor,
        states: States,
        width: Any,
        moves: Any,
        stream: Stream,
        ends: Any = (1.0, 1.0),
    ) -> Course:
        """Makes `moves` moves. Each trajectory has as many steps, up to a limit."""
        ends, moves = tf.convert_to_tensor(ends, tf.float64), tf.cast(moves, tf.int32)
        steps = tf.minimum(moves, tf.where(ends[0] == ends[1], LONGEST_TRAJECTORY, _RUNG_STEPS))
        inside = protons % self._composition.box(states.rs)[:, None, None]
        rows = [inside, *states, width * tf.ones_like(states.rs), stream.keys]
        course = Course(*self._kernel([vector, ends, moves, steps], rows))
        return course._replace(positions=protons + (course.positions - inside))

    def at_rest(self, vector: tf.Tensor, protons: tf.Tensor, states: States) -> Course:
        """For the `potential` and its `slope`."""
        unused = Stream(tf.zeros(protons.shape[0], tf.uint64))
        return self.course(vector, protons, states, 0.0, 0, unused)

    def volume_slope(
        self, vector: tf.Tensor, protons: tf.Tensor, states: States, is_dilute: bool
    ) -> tf.Tensor:
        """That of U/k_B T in ln V along `quiet_shifts`, less that of their Jacobian, `[W]`.

        The chains must share one rs.
        """
        shifts = quiet_shifts(protons, self._composition.box(states.rs[0]), is_dilute)

        def potential(stretch: float) -> tf.Tensor:
            moved, wider = shifts.moved(protons, stretch), States(states.rs * stretch, states.kt)
            course = self.at_rest(vector, moved * stretch, wider)
            return course.potential - shifts.log_jacobian(stretch)

        return volume_slope(potential)

    def molecules(self, protons: tf.Tensor, states: States) -> tf.Tensor:
        """`molecular_fraction`."""
        boxes = self._composition.box(states.rs)[:, None, None]
        return molecular_fraction(protons, self._composition, boxes)

    def run(
        self,
        vector: Any,
        protons: Any,
        states: States,
        width: Any,
        moves: int,
        random: np.random.Generator,
        ends: tuple[float, float] = (1.0, 1.0),
    ) -> Progress:
        """`course`, for `protons` that are on the host or on the replicas."""
        rows = Rows((protons, states, np.full(len(states.rs), width, float)))
        positions, figures = self._run(
            vector, rows, moves, seed_from(random), np.array(ends, float)
        )
        progress = Progress(positions, *self.replicas.fetched(figures))
        check_finite(progress.potential)
        return progress

    def settle(
        self, vector: Any, protons: Any, states: States, width: Any, random: np.random.Generator
    ) -> tuple[Progress, Any]:
        """A stretch of moves that do not count, and the width that their acceptance asks for."""
        progress = self.run(vector, protons, states, width, SETTLING_MOVES, random)
        return progress, width * width_factor(progress.acceptance)

    def settled(
        self,
        vector: Any,
        protons: Any,
        states: States,
        width: Any,
        random: np.random.Generator,
        pause: Pause,
        has_two_starts: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """The protons and their width once their two starts agree, and moved half as long again.

        That may be never, at a first-order transition, so there is a limit, as in time.
        """
        done, needed = 0, _MOST_SETTLING
        while done < needed:
            if pause() and done:
                break
            progress, width = self.settle(vector, protons, states, width, random)
            protons, done = progress.positions, done + 1
            if done > 1 and has_two_starts and phases_agree(progress.potential, progress.molecules):
                needed = min(needed, math.ceil(1.5 * done))
        return self.replicas.fetched(protons), width

    def _progress(
        self, vector: tf.Tensor, rows: Any, moves: tf.Tensor, seed: tf.Tensor, ends: tf.Tensor
    ) -> Any:
        protons, states, width = rows
        stream = Stream.of(seed, 0, protons.shape[0])
        course = self.course(vector, protons, states, width, moves, stream, ends)
        molecules = self.molecules(course.positions, states)
        return Rows(
            (course.positions, (course.acceptance, course.work, course.potential, molecules))
        )


def chains_in(
    base: BoltzmannBase, composition: Composition, replicas: Replicas, dtype: tf.DType
) -> BoltzmannChains:
    """Those in the learned energy, whose kernel serves all weights and states."""
    key = f"chains in U {composition} {dtype.name} {base.energy.wide}"
    return BoltzmannChains(base.potential, composition, replicas, dtype, key)


def states_of(system: System, count: int) -> States:
    return States(np.full(count, system.rs, float), np.full(count, system.kt))


def volume_slope(at_stretch: Callable[[float], tf.Tensor]) -> tf.Tensor:
    """The derivative in ln V of a function of the stretch of the cell's side."""
    wider, narrower = (at_stretch(math.exp(x / 6)) for x in (_VOLUME_STEP, -_VOLUME_STEP))
    return (wider - narrower) / _VOLUME_STEP


def check_finite(potential: np.ndarray) -> None:
    if not np.isfinite(potential).all():
        raise DvfeError(
            "the protons' energy U is not finite, so nothing can be sampled from it: go back "
            "to an earlier checkpoint, or start a new run with another --energy_from."
        )


def width_factor(acceptance: np.ndarray) -> float:
    """The change of the width that the chains' acceptances ask for."""
    return math.exp(np.mean(acceptance) - TARGET_ACCEPTANCE)


def starting_width(n: int, kt: Any) -> Any:
    """About the thermal spread of a bond, and less in a large cell, whose errors add up."""
    return (16 / max(n, 16)) ** 0.25 * np.minimum(np.sqrt(kt), 0.5)
