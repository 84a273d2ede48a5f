"""Path integrals of the nuclei in an energy U, at a continuous strength x of ħ²/m.

Each nucleus is a ring of P beads, at c + √(x ħ²/m k_B T) Σ_k C_jk ξ_k around its centroid c. The
modes ξ are standard normal for a free ring, so x enters only W = Σ_j U(bead j)/(P k_B T), and

    A = x ∂W/∂x = ½ ξ·∂W/∂ξ

is the quantum part of the kinetic energy over k_B T. Rings are never exchanged.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import tensorflow as tf

from dvfe.devices.replicas import Replicas
from dvfe.layers.chunks import Chunked, chunk_size
from dvfe.physics.composition import Composition
from dvfe.protons.surroundings import SHELLS
from dvfe.sampling.boltzmann import LONGEST_TRAJECTORY, Energy, States, finite_course
from dvfe.sampling.hamiltonian import Course, hamiltonian_chain

_MODE_STEP = 0.25  # of a leapfrog step in ξ, so that a trajectory renews it


class Rings(NamedTuple):
    """The centroids in bohr and then the modes, `[W, P, N, 3]`, and each chain's W and A, `[W]`."""

    coordinates: np.ndarray
    action: np.ndarray
    virial: np.ndarray
    course: Course


def mode_matrix(beads: int) -> np.ndarray:
    """C, `[P, P - 1]`: that of the primitive action, scaled so that a ring has its exact size.

    The term in ħ² is then exact at any P. An oscillator's Δf is too low by a share of
    (ħω/P k_B T)²/10.
    """
    springs = beads * scipy.linalg.circulant(np.eye(beads)[0] * 2 - np.eye(beads)[[1, -1]].sum(0))
    stiffness, modes = np.linalg.eigh(springs)
    return modes[:, 1:] / np.sqrt(stiffness[1:] * (1 - beads**-2.0))


class RingChains:
    """Moves rings of `beads` beads on all replicas. `key` is that of `Replicas.compile`."""

    def __init__(
        self,
        energy: Energy,
        composition: Composition,
        beads: int,
        replicas: Replicas,
        dtype: tf.DType,
        key: str = "",
    ) -> None:
        self._energy, self._composition, self._dtype = energy, composition, dtype
        self.beads, self.replicas = beads, replicas
        chunk = chunk_size(3 * dtype.size * SHELLS * beads * composition.nuclei**2)
        self._chains = replicas.map(Chunked(self._kernel, chunk), key)

    def free_rings(self, centroids: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Coordinates around `centroids` `[W, N, 3]`."""
        modes = random.standard_normal((len(centroids), self.beads - 1, *centroids.shape[1:]))
        return np.concatenate([centroids[:, None], modes], axis=1)

    def run(
        self,
        vector: np.ndarray,
        coordinates: np.ndarray,
        states: States,
        strengths: np.ndarray,
        width: float,
        moves: int,
        random: np.random.Generator,
    ) -> Rings:
        """Makes `moves` moves at each chain's x in `strengths`. `width` is the centroids' step."""
        count, shape = len(coordinates), coordinates.shape
        units = np.where(np.arange(self.beads) > 0, width / _MODE_STEP, 1)[:, None, None]
        scaled = coordinates * units
        scaled[:, 0] %= self._composition.box(states.rs)[:, None, None]
        rows = [scaled.reshape(count, -1, 3), *states, strengths]
        seeds = random.integers(2**30, size=(count, 2))
        course = finite_course(self._chains([vector, float(width), moves], [*rows, seeds]))
        moved, slope = course.positions.reshape(shape) / units, course.slope.reshape(shape) * units
        free = np.sum(moved[:, 1:] ** 2, axis=(1, 2, 3)) / 2
        virial = np.sum(moved[:, 1:] * (slope - moved)[:, 1:], axis=(1, 2, 3)) / 2
        return Rings(moved, course.potential - free, virial, course)

    def _kernel(self, *arguments: tf.Tensor) -> Course:
        *reals, seeds = arguments
        vector, width, moves, start, rs, kt, strengths = (tf.cast(x, self._dtype) for x in reals)
        composition, beads, n = self._composition, self.beads, self._composition.nuclei
        lengths = tf.sqrt(strengths / kt)[:, None, None, None] * composition.masses[:, None] ** -0.5
        matrix = tf.constant(mode_matrix(beads), self._dtype)

        def action(x: tf.Tensor) -> tf.Tensor:
            x = tf.reshape(x, (-1, beads, n, 3))
            modes = x[:, 1:] * (_MODE_STEP / width)
            places = x[:, :1] + lengths * tf.einsum("jk,bkna->bjna", matrix, modes)
            each = self._energy(
                vector, tf.reshape(places, (-1, n, 3)), tf.repeat(rs, beads), composition
            )
            free = tf.reduce_sum(modes * modes, axis=(1, 2, 3)) / 2
            return tf.reduce_mean(tf.reshape(each, (-1, beads)), axis=1) / kt + free

        def schedule(_: Any) -> tuple[tf.Tensor, tf.Tensor]:
            return tf.ones_like(width), width

        plan = composition.box(rs), schedule, moves, tf.constant(LONGEST_TRAJECTORY), seeds[0]
        course = hamiltonian_chain(action, start, *plan, n, composition.helium)
        return Course(*(tf.cast(x, tf.float64) for x in course))
