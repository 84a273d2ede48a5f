"""Per-sample scores, and the least-squares systems that they form.

For each network the result is a matrix O and a vector ε such that OᵀO is the Fisher matrix and
Oᵀε the gradient. Rows stay on the replica that made them. A walker that is not valid, or whose
scores are not finite, gives rows of zeros.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import tensorflow as tf

from dvfe.devices.collectives import all_sum
from dvfe.electrons.wavefunction import Sites
from dvfe.layers.chunks import Chunked, chunk_size, xla
from dvfe.layers.weights import Weights
from dvfe.model.density_matrix import DensityMatrix
from dvfe.physics.composition import HELIUM


class LeastSquares(NamedTuple):
    """This replica's rows: the Fisher matrix is Σ scoresᵀscores/weight over all replicas."""

    scores: tf.Tensor  # [r, P]
    signal: tf.Tensor  # [r]
    weight: tf.Tensor
    walkers: tf.Tensor  # how many counted, on all replicas


class FlowScores:
    """The classical Fisher matrix Cov(∂ ln p, ∂ ln p), and Cov(∂ ln p, signal)."""

    def __init__(self, model: DensityMatrix) -> None:
        self._density = model.density
        self.rows = Chunked(self._rows, chunk_size(16 * model.flow_elements))

    def __call__(self, *arguments: tf.Tensor) -> LeastSquares:
        """Takes the density's weights, and then the protons, the signal and which are valid."""
        *weights, protons, signal, valid = arguments
        scores, valid = self.rows(weights, [protons, valid])
        table, _, count = centred(tf.concat([scores, signal[:, None]], axis=1), valid)
        return LeastSquares(table[:, :-1], table[:, -1], tf.maximum(count - 1, 1), count)

    def _rows(self, *arguments: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        vector, *base, protons, valid = arguments
        copies = tf.tile(vector[:, None], (1, protons.shape[0]))
        with tf.GradientTape() as tape:
            tape.watch(copies)
            log_prob = self._density.log_prob(copies, *base, protons)
        return finite_rows(tf.transpose(tape.gradient(log_prob, copies)), valid)


class WaveFunctionScores:
    """The quantum Fisher matrix (Xie et al., Eq. S7) and the gradient (Eq. S4b).

    Both are covariances over the B electron walkers that share protons. Helmert's B - 1
    orthonormal contrasts remove their mean and save a row, and dividing by B - 1 leaves no bias.
    Real and imaginary parts are separate rows, which makes 2(B - 1) for each proton walker.
    With `helium_alone`, all other weights have no scores, and so stay as they are.
    """

    def __init__(self, model: DensityMatrix, batch: int, helium_alone: bool = False) -> None:
        self._model, self._psi = model, model.wavefunction
        variables = self._psi.trainable_weights
        free = {x.name: np.full(x.shape, x.name.startswith(HELIUM), float) for x in variables}
        self._free = self._psi.as_vector(free) if helium_alone else None
        self._contrasts = scipy.linalg.helmert(batch)
        self._contrasted = xla(self._contrasted_scores)
        self.rows = Chunked(self._rows, chunk_size(32 * batch * model.pair_elements), False)

    def __call__(self, vector: tf.Tensor, electrons: tf.Tensor, *rows: tf.Tensor) -> LeastSquares:
        """Takes `electrons` `[W, B, N, 3]`, `Sampler.states`, the signal `[W, 2, B]`, `valid`."""
        *states, signal, valid = rows
        scores, valid = self.rows([vector], [electrons, valid, *states])
        mask = tf.cast(valid, tf.float64)
        count = all_sum(tf.reduce_sum(mask))
        signal = tf.linalg.matvec(self._contrasts, signal) * mask[:, None, None]
        scores = tf.reshape(scores, (-1, vector.shape[0]))
        return LeastSquares(
            scores if self._free is None else scores * self._free,
            tf.reshape(signal, [-1]),
            tf.maximum(count, 1) * len(self._contrasts),
            count,
        )

    def per_sample(
        self, vector: tf.Tensor, electrons: tf.Tensor, sites: Sites, spectrum: Sequence[tf.Tensor]
    ) -> list[tf.Tensor]:
        """∂ ln|ψ|/∂θ and ∂ phase/∂θ, each `[P, S]`, for S samples."""
        copies = tf.tile(vector[:, None], (1, electrons.shape[0]))
        with tf.GradientTape(persistent=True) as tape:
            tape.watch(copies)
            weights = Weights(self._psi, copies)
            orbitals = self._psi.prepare_orbitals(weights, sites, spectrum)
            around = self._psi.surroundings(weights, sites, orbitals)
            parts = tf.unstack(self._psi.log_psi(around, electrons))
        return [tape.gradient(part, copies) for part in parts]

    def _rows(
        self, vector: tf.Tensor, electrons: tf.Tensor, valid: tf.Tensor, *rows: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        sites = Sites(*rows[:3])
        spectrum = [*self._model.spectrum(vector, sites), *rows[3:]]
        return self._contrasted(vector, electrons, valid, sites, spectrum)

    def _contrasted_scores(
        self,
        vector: tf.Tensor,
        electrons: tf.Tensor,
        valid: tf.Tensor,
        sites: Sites,
        spectrum: Sequence[tf.Tensor],
    ) -> tuple[tf.Tensor, tf.Tensor]:
        walkers, batch = electrons.shape[:2]
        repeated = tf.nest.map_structure(lambda x: tf.repeat(x, batch, axis=0), (sites, spectrum))
        parts = self.per_sample(
            vector, tf.reshape(electrons, (-1, *electrons.shape[2:])), *repeated
        )
        contrasts = np.kron(np.eye(walkers), self._contrasts)
        rows = [tf.matmul(contrasts, _zero_if_not_finite(part), transpose_b=True) for part in parts]
        finite = tf.reshape(tf.math.is_finite(tf.reduce_sum(sum(parts), axis=0)), (walkers, batch))
        scores = tf.concat([tf.reshape(part, (walkers, -1)) for part in rows], axis=1)
        return finite_rows(scores, valid & tf.reduce_all(finite, axis=1))


def _zero_if_not_finite(x: tf.Tensor) -> tf.Tensor:
    return tf.where(tf.math.is_finite(x), x, tf.zeros_like(x))


def centred(rows: tf.Tensor, valid: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The valid `rows` less their mean over all replicas, that mean, and how many they are."""
    mask = tf.cast(valid, tf.float64)[:, None]
    count = all_sum(tf.reduce_sum(mask))
    mean = all_sum(tf.reduce_sum(rows * mask, axis=0)) / tf.maximum(count, 1)
    return (rows - mean) * mask, mean, count


def finite_rows(rows: tf.Tensor, valid: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The rows, with zeros for those that are not valid or not finite, and which are left."""
    valid &= tf.math.is_finite(tf.reduce_sum(rows * rows, axis=1))
    return tf.where(valid[:, None], rows, tf.zeros_like(rows)), valid
