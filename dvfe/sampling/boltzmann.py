"""Chains in the Boltzmann distribution exp(-λU/k_B T) of the learned energy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.devices.replicas import Replicas
from dvfe.errors import DvfeError
from dvfe.io.signals import Pause
from dvfe.layers.chunks import Chunked, chunk_size
from dvfe.physics.composition import Composition
from dvfe.physics.rigid_stretch import quiet_shifts
from dvfe.physics.system import System
from dvfe.protons.base import BoltzmannBase
from dvfe.protons.surroundings import SHELLS
from dvfe.sampling.hamiltonian import TARGET_ACCEPTANCE, Course, hamiltonian_chain

LONGEST_TRAJECTORY = 8
_RUNG_STEPS = 3  # on a ladder, many short trajectories lose less work than few long ones
SETTLING_MOVES, _MOST_SETTLING = 20, 24
_VOLUME_STEP = 0.02  # in ln V. It is long, since U may be in single precision
_HOTTEST = 0.02  # the λ below which steps stop growing

Energy = Callable[[tf.Tensor, tf.Tensor, tf.Tensor, Composition], tf.Tensor]  # as `base.potential`


class States(NamedTuple):
    """Each chain's rs in bohr and k_B T in hartree, `[W]`."""

    rs: np.ndarray
    kt: np.ndarray


def chain_kernel(energy: Energy, composition: Composition, dtype: tf.DType) -> Chunked:
    """`([weights, ends, moves, steps], [protons, rs, kt, width, seeds])` to a float64 `Course`.

    λ is the square of a number that runs evenly between the two `ends`. That spaces the rungs of
    a ladder from the ideal gas about evenly in the fluctuations of λU.
    """

    def kernel(*arguments: tf.Tensor) -> Course:
        *reals, seeds = arguments
        vector, ends, moves, steps, protons, rs, kt, width = (tf.cast(x, dtype) for x in reals)

        def schedule(move: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            progress = tf.cast(move, dtype) / tf.maximum(moves, 1)
            strength = tf.square(ends[0] + (ends[1] - ends[0]) * progress)
            return strength, width * (_HOTTEST + (1 - _HOTTEST) * strength) ** -0.2

        def potential(x: tf.Tensor) -> tf.Tensor:
            return energy(vector, x, rs, composition) / kt

        plan = composition.box(rs), schedule, moves, steps, seeds[0]
        course = hamiltonian_chain(potential, protons, *plan, helium=composition.helium)
        return Course(*(tf.cast(x, tf.float64) for x in course))

    return Chunked(kernel, chunk_size(3 * dtype.size * SHELLS * composition.nuclei**2))


class BoltzmannChains:
    """Moves protons `[W, N, 3]`, in bohr and each in its own cell, on all replicas.

    A `width` is the length of a leapfrog step in bohr, `[W]` or one for all. Positions come back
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
        """`key` is that of `Replicas.compile`."""
        self._composition, self.replicas = composition, replicas
        self._chains = replicas.map(chain_kernel(energy, composition, dtype), key)

    def run(
        self,
        vector: np.ndarray,
        protons: np.ndarray,
        states: States,
        width: Any,
        moves: int,
        random: np.random.Generator,
        ends: tuple[float, float] = (1.0, 1.0),
    ) -> Course:
        """Makes `moves` moves. Each trajectory has as many steps, up to a limit."""
        count, steps = len(protons), LONGEST_TRAJECTORY if ends[0] == ends[1] else _RUNG_STEPS
        inside = protons % self._composition.box(states.rs)[:, None, None]
        shared = [vector, np.array(ends, float), moves, min(moves, steps)]
        seeds = random.integers(2**30, size=(count, 2))
        rows = [inside, *states, np.full(count, width, float), seeds]
        course = finite_course(self._chains(shared, rows))
        return course._replace(positions=protons + (course.positions - inside))

    def volume_slope(
        self, vector: np.ndarray, protons: np.ndarray, system: System, random: np.random.Generator
    ) -> np.ndarray:
        """That of U/k_B T in ln V along `quiet_shifts`, less that of their Jacobian, `[W]`."""
        shifts = quiet_shifts(protons, system)

        def potential(stretch: float) -> np.ndarray:
            moved = shifts.moved(protons, stretch) * stretch
            course = self.run(vector, moved, states_of(system, len(moved), stretch), 0, 0, random)
            return course.potential - shifts.log_jacobian(stretch)

        return volume_slope(potential)

    def settle(
        self,
        vector: np.ndarray,
        protons: np.ndarray,
        states: States,
        width: Any,
        random: np.random.Generator,
    ) -> tuple[Course, Any]:
        """A stretch of moves that do not count, and the width that their acceptance asks for."""
        course = self.run(vector, protons, states, width, SETTLING_MOVES, random)
        return course, width * width_factor(course)

    def settled(
        self,
        vector: np.ndarray,
        protons: np.ndarray,
        states: States,
        width: Any,
        random: np.random.Generator,
        has_settled: Callable[[Course], bool],
        pause: Pause,
    ) -> tuple[np.ndarray, Any]:
        """The protons and their width once they have settled, and moved half as long again.

        That may be never, at a first-order transition, so there is a limit, as in time.
        """
        done, needed = 0, _MOST_SETTLING
        while done < needed:
            if pause() and done:
                break
            course, width = self.settle(vector, protons, states, width, random)
            protons, done = course.positions, done + 1
            if done > 1 and has_settled(course):
                needed = min(needed, math.ceil(1.5 * done))
        return protons, width


def chains_in(
    base: BoltzmannBase, composition: Composition, replicas: Replicas, dtype: tf.DType
) -> BoltzmannChains:
    """Those in the learned energy, whose kernel serves all weights and states."""
    key = f"chains in U {composition} {dtype.name} {base.energy.wide}"
    return BoltzmannChains(base.potential, composition, replicas, dtype, key)


def states_of(system: System, count: int, stretch: float = 1.0) -> States:
    return States(np.full(count, system.rs * stretch), np.full(count, system.kt))


def volume_slope(at_stretch: Callable[[float], np.ndarray]) -> np.ndarray:
    """The derivative in ln V of a function of the stretch of the cell's side."""
    wider, narrower = (at_stretch(math.exp(x / 6)) for x in (_VOLUME_STEP, -_VOLUME_STEP))
    return (wider - narrower) / _VOLUME_STEP


def finite_course(course: Course) -> Course:
    if not np.isfinite(course.potential).all():
        raise DvfeError(
            "the protons' energy U is not finite, so nothing can be sampled from it: go back "
            "to an earlier checkpoint, or start a new run with another --energy_from."
        )
    return course


def width_factor(course: Course) -> float:
    """The change of the width that the acceptance asks for."""
    return math.exp(np.mean(course.acceptance) - TARGET_ACCEPTANCE)


def starting_width(n: int, kt: Any) -> Any:
    """About the thermal spread of a bond, and less in a large cell, whose errors add up."""
    return (16 / max(n, 16)) ** 0.25 * np.minimum(np.sqrt(kt), 0.5)
