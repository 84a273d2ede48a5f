"""ψ learns by the quantum Fisher matrix (Xie et al., Eq. S7) and its gradient (Eq. S4b).

Both are covariances over the B electron walkers that share protons. Helmert's B - 1 orthonormal
contrasts remove their mean and save a row, and dividing by B - 1 leaves no bias. Real and imaginary
parts are separate rows, which makes 2(B - 1) for each proton walker. A walker that is not valid, or
whose scores are not finite, gives rows of zeros.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import tensorflow as tf

from dvfe.config.motion import MotionKind
from dvfe.config.optimizer import Optimizer
from dvfe.devices.moments import clipped, masked, valid_count
from dvfe.networks.density_matrix import split_sites
from dvfe.networks.electrons.wavefunction import Sites, WaveFunction
from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.networks.layers.weights import Weights
from dvfe.physics.composition import HELIUM
from dvfe.sampling.electrons.scenes import Scene
from dvfe.sampling.portable import Parameters
from dvfe.sampling.sampler import Sampler
from dvfe.training.learners.protocol import Learner, Measurement, Outcome, State
from dvfe.training.learners.reconfiguration import (
    LeastSquares,
    descended,
    finite_rows,
    natural_gradient,
    signal_unit,
)


class WaveFunctionLearner(Learner):
    """For `batch` electron walkers.

    Attributes:
        rate_factor: what multiplies the optimizer's rate.
        free: 1 for each weight that learns and else 0, `[P]`; None if all do.
    """

    def __init__(self, sampler: Sampler, optimizer: Optimizer, batch: int) -> None:
        model, system, self._optimizer = sampler.portable.traced, sampler.model.system, optimizer
        self._psi, self._contrasts = model.wavefunction, scipy.linalg.helmert(batch)
        self.rate_factor, self.free = self._psi.parts.rate_factor(system.electrons, system.rs), None
        # A survey of one mixture must leave ψ as good as it was for pure hydrogen.
        if model.motion is MotionKind.SURVEYED and system.n_helium:
            own = {
                x.name: np.full(x.shape, x.name.startswith(HELIUM), float)
                for x in self._psi.trainable_weights
            }
            self.free = self._psi.as_vector(own)
        chunk = chunk_size(32 * batch * model.pair_elements)
        self._kernel = sampler.portable.kernel("scores of ψ", Chunked(self._contrasted, chunk))

    def learn(self, state: State, measured: Measurement) -> Outcome:
        at, rule = measured.at, self._optimizer.rule("wavefunction", state.step, state.rollbacks)
        scores, valid = self.scores(at, measured.scene, measured.walkers.electrons, measured.valid)
        # In a survey, each walker's energies are in the units of its own rs.
        unit = signal_unit(at) * tf.square(measured.scene.sites.stretch / at.scale)[:, None]
        parts = [
            clipped(x * unit, measured.classes, measured.valid, self._optimizer.clip)
            for x in (measured.free_energy, measured.energy.imaginary)
        ]
        signal = masked(tf.linalg.matvec(self._contrasts, 2 * tf.stack(parts, axis=1)), valid)
        counted = valid_count(valid)
        system = LeastSquares(
            scores if self.free is None else scores * self.free,
            tf.reshape(signal, [-1]),
            tf.maximum(counted, 1) * len(self._contrasts),
        )
        previous = rule.momentum * state.directions["wavefunction"]
        direction = natural_gradient(system, rule.damping, previous)
        rule = rule._replace(rate=rule.rate * self.rate_factor)
        return descended(state, "wavefunction", rule, direction, counted)

    def scores(
        self, at: Parameters, scene: Scene, electrons: tf.Tensor, valid: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The rows `[2(B - 1)w, P]` of `electrons` `[w, B, E, 3]`, and who is still `valid`."""
        vector = at.vectors["wavefunction"]
        rows = [electrons / at.scale, valid, *scene.sites, *scene.spectrum]
        scores, valid = self._kernel([vector], rows)
        return tf.reshape(scores, (-1, vector.shape[0])), valid

    def _contrasted(
        self, vector: tf.Tensor, electrons: tf.Tensor, valid: tf.Tensor, *rows: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        walkers, batch, *shape = electrons.shape
        sites, spectrum = split_sites([tf.repeat(x, batch, axis=0) for x in rows])
        parts = per_sample_scores(
            self._psi, vector, tf.reshape(electrons, (-1, *shape)), sites, spectrum
        )
        by_walker = (tf.reshape(tf.transpose(x), (walkers, batch, -1)) for x in parts)
        contrasted = [tf.reshape(self._contrasts @ x, (walkers, -1)) for x in by_walker]
        return finite_rows(tf.concat(contrasted, axis=1), valid)


def per_sample_scores(
    psi: WaveFunction,
    vector: tf.Tensor,
    electrons: tf.Tensor,
    sites: Sites,
    spectrum: Sequence[tf.Tensor],
) -> list[tf.Tensor]:
    """∂ ln|ψ|/∂θ and ∂ phase/∂θ, each `[P, S]`, for S samples."""
    copies = tf.tile(vector[:, None], (1, electrons.shape[0]))
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(copies)
        weights = Weights(psi, copies)
        around = psi.surroundings(weights, sites, psi.prepare_orbitals(weights, sites, spectrum))
        parts = tf.unstack(psi.log_psi(around, electrons))
    return [tape.gradient(part, copies) for part in parts]
