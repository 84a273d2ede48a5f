"""The inverse of a flow over the uniform base, for `bijector.forward`. No sampler needs it."""

from typing import Any

import tensorflow as tf

from dvfe.networks.layers.determinant import invert
from dvfe.networks.layers.weights import Weights
from dvfe.networks.protons.flow import ResidualFlow

_ITERATIONS = 200


def preimage(
    flow: ResidualFlow, weights: Weights, zeta: tf.Tensor, guess: tf.Tensor, tolerance: float
) -> tuple[tf.Tensor, tf.Tensor]:
    """As `ResidualFlow.preimage`, by damped Newton: a step is halved until the residual falls."""

    def residual(protons: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        difference = flow.apply(weights, protons) - zeta
        return difference, tf.sqrt(tf.reduce_sum(difference**2, axis=(1, 2), keepdims=True))

    def iterate(protons: tf.Tensor, size: tf.Tensor, damping: tf.Tensor) -> Any:
        by_axis = tf.linalg.matrix_transpose(residual(protons)[0])
        inverse, _, _ = invert(flow.jacobian(weights, protons))
        step = tf.linalg.matvec(inverse, tf.reshape(by_axis, (by_axis.shape[0], -1)))
        trial = protons - damping * tf.linalg.matrix_transpose(tf.reshape(step, by_axis.shape))
        _, trial_size = residual(trial)
        better = trial_size < size
        damping = tf.where(better, tf.minimum(2 * damping, 1), damping / 2)
        return tf.where(better, trial, protons), tf.where(better, trial_size, size), damping

    _, size = residual(guess)
    protons, size, _ = tf.while_loop(
        lambda _, size, __: ~tf.reduce_all(size < tolerance),
        iterate,
        (guess, size, tf.ones_like(size)),
        maximum_iterations=_ITERATIONS,
    )
    return protons, size[:, 0, 0] < tolerance
