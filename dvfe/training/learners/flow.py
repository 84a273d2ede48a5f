"""The flow learns by its natural gradient, with the Fisher matrix Cov(∂ ln p/∂θ, ∂ ln p/∂θ).

Let R = k_B T ln p + E. At a fixed ζ, a change of the weights θ moves the nuclei by
∂S/∂θ = -(∂ζ/∂S)⁻¹ ∂ζ/∂θ. So the free energy has the pathwise gradient

    ∂F/∂θ = ⟨∇R · ∂S/∂θ⟩,

which needs the forces. Cov(∂ ln p/∂θ, R) (Xie et al., Eq. S4a) needs only energies and has the same
mean, but far more noise. Either is a sum over walkers. With random signs, the same sum is a draw of
its noise.
"""

from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.config.optimizer import Optimizer, UpdateRule
from dvfe.devices.collectives import SOLVE, all_sum, own_shard
from dvfe.devices.moments import (
    centred,
    class_means,
    clipped,
    clipped_about,
    masked,
    mean,
    valid_count,
)
from dvfe.devices.streams import Stream
from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.networks.layers.weights import Weights
from dvfe.networks.protons.flow import pulled_back
from dvfe.sampling.sampler import Sampler
from dvfe.storage.metrics import FLOW_NOISE
from dvfe.training.learners.protocol import Learner, Measurement, Outcome, State
from dvfe.training.learners.reconfiguration import (
    Direction,
    LeastSquares,
    descended,
    finite_rows,
    natural_gradient,
    signal_unit,
)

_BASELINE_MEMORY = 20
# In k_B T per atom: what the noise of steps at a --flow_rate of 1 may cost in f, once it is steady.
_NOISE_COST = 0.003


class PlainFlowLearner(Learner):
    """Over the uniform base, from energies alone."""

    def __init__(self, optimizer: Optimizer) -> None:
        self._optimizer = optimizer

    def learn(self, state: State, measured: Measurement) -> Outcome:
        assert measured.density
        signal, state = _energy_signal(state, measured, self._optimizer.clip)
        rule = self._optimizer.rule("flow", state.step, state.rollbacks)
        return plain_descent(state, rule, measured.density.scores, signal, measured.valid)


class NoiseLimitedFlowLearner(Learner):
    """Over the learned base, by the share of Newton's step that the measured noise allows.

    Let ν be the squared norm of the noise alone in Newton's step. A share α of such steps leaves a
    steady variance of αν/2 in ln p, which costs k_B T αν/4 in F. ν falls as one over the number of
    samples, so α grows with it, up to 1.
    """

    def __init__(self, sampler: Sampler, optimizer: Optimizer) -> None:
        model, self._optimizer = sampler.portable.traced, optimizer
        self._flow, self._atoms = model.density.flow, model.system.n
        chunk = chunk_size(16 * model.flow_elements)
        self._paths = sampler.portable.kernel("paths of the flow", Chunked(self._path, chunk))

    def learn(self, state: State, measured: Measurement) -> Outcome:
        at, density, (use, walkers) = measured.at, measured.density, state.walkers.next_use()
        assert density
        rule = self._optimizer.rule("flow", state.step, state.rollbacks)
        scores, gradients, valid, state = self._rows(state._replace(walkers=walkers), measured)
        counted, signs = valid_count(valid), Stream.of(*use, valid.shape[0]).signs()
        weight = tf.maximum(counted - 1, 1)
        with tf.name_scope(SOLVE):
            gradient = mean(gradients, valid)
            deviations = masked(gradients - gradient, valid)
            noise = all_sum(tf.linalg.matvec(deviations, signs, transpose_a=True))
        noise /= tf.sqrt(weight * (weight + 1))
        # With no signal, the solve turns a `previous` of g/η into (F + η)⁻¹g.
        previous = rule.momentum * state.directions["flow"] + gradient / rule.damping
        system = LeastSquares(scores, tf.zeros_like(signs), weight)
        both = natural_gradient(system, rule.damping, tf.stack([previous, noise / rule.damping]))
        newton = 1 / (at.kt * signal_unit(at))
        variance, allowed = both.squared_norm[1] * newton**2, 4 * _NOISE_COST * self._atoms
        share = rule.rate * allowed / tf.maximum(variance, allowed)
        direction = Direction(both.vector[0], both.squared_norm[0], both.retries)
        outcome = descended(state, "flow", rule._replace(rate=share * newton), direction, counted)
        # What the noise of Newton's step does to the cell's entropy, up to the sign.
        changes = masked(density.value, valid) * tf.linalg.matvec(scores, both.vector[1])
        entropy = all_sum(tf.reduce_sum(changes)) / weight * newton
        return outcome._replace(
            report=outcome.report | {FLOW_NOISE: tf.sqrt(variance)},
            entropy_noise=tf.abs(entropy) / self._atoms * tf.sqrt(share / 2),
        )

    def _rows(self, state: State, measured: Measurement) -> tuple[Any, Any, Any, State]:
        """Each walker's centred scores and its gradient, `[w, P]`; who is valid; and the state."""
        at, density, clip = measured.at, measured.density, self._optimizer.clip
        assert density
        scores, valid = finite_rows(density.scores, measured.valid)
        if measured.forces is None:
            signal, state = _energy_signal(state, measured, clip)
            scores, counted = _centred_scores(scores, valid), valid_count(valid)
            unbiased = centred(signal, valid) * counted / tf.maximum(counted - 1, 1)
            return scores, scores * unbiased[:, None], valid, state
        slopes = clipped_about(0, at.kt * density.gradient - measured.forces, valid, clip)
        rows = [measured.scene.sites.protons, density.jacobian, slopes * signal_unit(at) * at.scale]
        gradients, valid = self._paths([at.vectors["flow"]], [*rows, valid])
        return _centred_scores(scores, valid), gradients, valid, state

    def _path(self, vector: tf.Tensor, *rows: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Each walker's ∇R · ∂S/∂θ, `[w, P]`, and which walkers are still valid."""
        protons, jacobian, slopes, valid = rows
        copies = tf.tile(vector[:, None], (1, protons.shape[0]))
        with tf.GradientTape() as tape:
            tape.watch(copies)
            zeta = self._flow.apply(Weights(self._flow, copies), protons)
        gradients = tape.gradient(zeta, copies, -pulled_back(jacobian, slopes))
        return finite_rows(tf.transpose(gradients), valid)


def plain_descent(
    state: State, rule: UpdateRule, scores: tf.Tensor, signal: tf.Tensor, valid: tf.Tensor
) -> Outcome:
    """Along Cov(∂ ln p/∂θ, `signal`), from `scores` `[w, P]` and a signal `[w]` in Ry·rs²."""
    scores, valid = finite_rows(scores, valid)
    counted, previous = valid_count(valid), rule.momentum * state.directions["flow"]
    weight = tf.maximum(counted - 1, 1)
    system = LeastSquares(_centred_scores(scores, valid), centred(signal, valid), weight)
    return descended(state, "flow", rule, natural_gradient(system, rule.damping, previous), counted)


def proton_signal(
    free_energy: tf.Tensor, classes: np.ndarray, valid: tf.Tensor, baselines: tf.Tensor, clip: float
) -> tuple[tf.Tensor, tf.Tensor]:
    """Each walker's k_B T ln p + E, `[w]`, less the baseline of its twist.

    Twists related by a symmetry of the cube have the same mean and form a class. Its baseline is
    a running mean over earlier steps, so it works with a single walker too. It is measured from
    the mean of the batch, which drifts during training and which the solve removes.

    Args:
        baselines: one for each of the `classes`; NaN before its first sample.

    Returns:
        The signal and the updated baselines.
    """
    deviation = centred(free_energy, valid)
    present, counts = class_means(deviation, classes, valid)
    baselines = tf.where(tf.math.is_nan(baselines), present, baselines)
    signal = clipped(deviation - tf.gather(baselines, own_shard(classes)), 0 * classes, valid, clip)
    change = class_means(signal, classes, valid)[0] / _BASELINE_MEMORY
    return signal, tf.where(counts > 0, baselines + change, baselines)


def _energy_signal(state: State, measured: Measurement, clip: float) -> tuple[tf.Tensor, State]:
    """`proton_signal` in Ry·rs², and the state with its baselines."""
    values, valid = measured.with_proton_entropy(), measured.valid
    signal, baselines = proton_signal(values, measured.classes, valid, state.baselines, clip)
    baselines = tf.where(state.is_enough(valid_count(valid)), baselines, state.baselines)
    return signal * signal_unit(measured.at), state._replace(baselines=baselines)


def _centred_scores(scores: tf.Tensor, valid: tf.Tensor) -> tf.Tensor:
    with tf.name_scope(SOLVE):
        return centred(scores, valid)
