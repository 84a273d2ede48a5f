"""The flow as a TensorFlow Probability bijector."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp

from dvfe.layers.chunks import on_any_batch
from dvfe.layers.determinant import invert
from dvfe.layers.weights import Weights
from dvfe.protons.flow import ResidualFlow

_NEWTON_ITERATIONS = 200
_NEWTON_TOLERANCE_BOHR = 1e-10


class FlowBijector(tfp.bijectors.Bijector):
    """`inverse` maps protons `[..., N, 3]` to ζ; `forward` solves for the protons.

    The weights are fixed at construction, since bijectors cache their results. Where the flow
    folds, ζ has several preimages, and `forward` returns one of them or raises
    `tf.errors.InvalidArgumentError` if Newton's method does not converge.
    """

    def __init__(self, flow: ResidualFlow, weights: Weights, name: str = "residual_flow") -> None:
        self._network, self._values = flow, weights
        parameters = dict(flow=flow, weights=weights, name=name)
        super().__init__(
            forward_min_event_ndims=2, dtype=weights.dtype, parameters=parameters, name=name
        )

    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def inverse_and_log_det(self, protons: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """ζ, ln|det ∂ζ/∂S| and that determinant's sign, from one pass."""
        return over_batch(lambda x: self._network.with_log_det(self._values, x), protons)

    def _inverse(self, protons: tf.Tensor) -> tf.Tensor:
        return over_batch(lambda x: self._network.apply(self._values, x), protons)

    def _inverse_log_det_jacobian(self, protons: tf.Tensor) -> tf.Tensor:
        return self.inverse_and_log_det(protons)[1]

    def _forward(self, zeta: tf.Tensor) -> tf.Tensor:
        return over_batch(self._solve, zeta)

    def _solve(self, zeta: tf.Tensor) -> tf.Tensor:
        """Damped Newton: each sample halves its step until its residual falls."""

        def residual(protons: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            difference = self._network.apply(self._values, protons) - zeta
            return difference, tf.sqrt(tf.reduce_sum(difference**2, axis=(1, 2), keepdims=True))

        def iterate(protons: tf.Tensor, size: tf.Tensor, damping: tf.Tensor) -> Any:
            by_axis = tf.linalg.matrix_transpose(residual(protons)[0])
            inverse, _, _ = invert(self._network.jacobian(self._values, protons))
            step = tf.linalg.matvec(inverse, tf.reshape(by_axis, (by_axis.shape[0], -1)))
            trial = protons - damping * tf.linalg.matrix_transpose(tf.reshape(step, by_axis.shape))
            _, trial_size = residual(trial)
            better = trial_size < size
            damping = tf.where(better, tf.minimum(2 * damping, 1), damping / 2)
            return tf.where(better, trial, protons), tf.where(better, trial_size, size), damping

        def unconverged(_: tf.Tensor, size: tf.Tensor, *__: tf.Tensor) -> tf.Tensor:
            return ~tf.reduce_all(size < _NEWTON_TOLERANCE_BOHR)

        _, size = residual(zeta)
        protons, size, _ = tf.while_loop(
            unconverged,
            iterate,
            (zeta, size, tf.ones_like(size)),
            maximum_iterations=_NEWTON_ITERATIONS,
        )
        message = (
            "Newton's method did not converge on the flow's inverse, most likely because the flow "
            "folds. Sample protons with a Markov chain instead. Largest residual, in bohr:"
        )
        check = tf.debugging.Assert(~unconverged(protons, size), [message, tf.reduce_max(size)])
        with tf.control_dependencies([check]):
            return tf.identity(protons)


def over_batch(function: Callable[[tf.Tensor], Any], x: tf.Tensor) -> Any:
    """Extends a function of `[B, N, 3]` to any number of leading axes, of known size or not."""

    def restored(y: tf.Tensor) -> tf.Tensor:
        shaped = tf.reshape(y, tf.concat([tf.shape(x)[:-2], tf.shape(y)[1:]], axis=0))
        return tf.ensure_shape(shaped, x.shape[:-2] + y.shape[1:])

    results = on_any_batch(function, tf.reshape(x, (-1, *x.shape[-2:])))
    return tf.nest.map_structure(restored, results)
