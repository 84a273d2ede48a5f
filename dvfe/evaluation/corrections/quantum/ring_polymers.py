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

from dvfe.devices.kernels import Kernel
from dvfe.devices.replicas import Replicas
from dvfe.devices.streams import Stream
from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.networks.protons.surroundings import SHELLS
from dvfe.physics.composition import Composition
from dvfe.sampling.boltzmann import LONGEST_TRAJECTORY, Energy, States
from dvfe.sampling.hamiltonian import Course, hamiltonian_chain

_MODE_STEP = 0.25  # of a leapfrog step in ξ, so that a trajectory renews it


class Rings(NamedTuple):
    """The centroids in bohr and then the modes, `[W, P, N, 3]`, and each chain's figures, `[W]`."""

    coordinates: tf.Tensor
    action: tf.Tensor  # W
    virial: tf.Tensor  # A
    acceptance: tf.Tensor


def mode_matrix(beads: int) -> np.ndarray:
    """C, `[P, P - 1]`: that of the primitive action, scaled so that a ring has its exact size.

    The term in ħ² is then exact at any P. An oscillator's Δf is too low by a share of
    (ħω/P k_B T)²/10.
    """
    springs = beads * scipy.linalg.circulant(np.eye(beads)[0] * 2 - np.eye(beads)[[1, -1]].sum(0))
    stiffness, modes = np.linalg.eigh(springs)
    return modes[:, 1:] / np.sqrt(stiffness[1:] * (1 - beads**-2.0))


class RingChains:
    """Moves rings of `beads` beads, as a part of programs. `key` is that of a `Kernel`."""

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
        self.beads, self.replicas, self.key = beads, replicas, key
        chunk = chunk_size(3 * dtype.size * SHELLS * beads * composition.nuclei**2)
        self._chains = Kernel(Chunked(self._kernel, chunk), key)

    def free_rings(self, centroids: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Coordinates around `centroids` `[W, N, 3]`."""
        modes = random.standard_normal((len(centroids), self.beads - 1, *centroids.shape[1:]))
        return np.concatenate([centroids[:, None], modes], axis=1)

    def moved(
        self,
        vector: tf.Tensor,
        coordinates: tf.Tensor,
        states: States,
        strengths: tf.Tensor,
        width: tf.Tensor,
        moves: Any,
        stream: Stream,
    ) -> Rings:
        """Makes `moves` moves at each chain's x in `strengths`. `width` is the centroids' step."""
        shape, unit = coordinates.shape, width / _MODE_STEP
        inside = coordinates[:, :1] % self._composition.box(states.rs)[:, None, None, None]
        start = tf.reshape(
            tf.concat([inside, coordinates[:, 1:] * unit], axis=1), (shape[0], -1, 3)
        )
        rows = [start, *states, strengths, stream.keys]
        course = Course(*self._chains([vector, width, moves], rows))
        centroids, modes = tf.split(tf.reshape(course.positions, shape), [1, -1], axis=1)
        modes, slope = modes / unit, tf.reshape(course.slope, shape)[:, 1:] * unit
        free = tf.reduce_sum(modes * modes, axis=(1, 2, 3)) / 2
        virial = tf.reduce_sum(modes * (slope - modes), axis=(1, 2, 3)) / 2
        moved = tf.concat([centroids, modes], axis=1)
        return Rings(moved, course.potential - free, virial, course.acceptance)

    def _kernel(self, *arguments: tf.Tensor) -> Course:
        *reals, keys = arguments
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

        plan = composition.box(rs), schedule, moves, tf.constant(LONGEST_TRAJECTORY), Stream(keys)
        course = hamiltonian_chain(action, start, *plan, n, composition.helium)
        return Course(*(tf.cast(x, tf.float64) for x in course))
