"""The flow as a TensorFlow Probability bijector."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp

from dvfe.networks.layers.chunks import on_any_batch
from dvfe.networks.layers.weights import Weights
from dvfe.networks.protons import newton
from dvfe.networks.protons.flow import Image, ResidualFlow

_TOLERANCE_BOHR = 1e-10
_UNSOLVED = (
    "the search for the flow's inverse did not converge, most likely because the flow folds. "
    "Sample protons with a Markov chain instead."
)


class FlowBijector(tfp.bijectors.Bijector):
    """`inverse` maps protons `[..., N, 3]` to ζ; `forward` solves for the protons.

    The weights are fixed at construction, since bijectors cache their results. Where the flow
    folds, ζ has several preimages, and `forward` returns one of them or raises
    `tf.errors.InvalidArgumentError` if it finds none. Only a flow that is `near_identity` is
    solved as the sampler solves it; any other needs Newton's method.
    """

    def __init__(
        self,
        flow: ResidualFlow,
        weights: Weights,
        near_identity: bool = False,
        name: str = "residual_flow",
    ) -> None:
        self._network, self._values, self._near_identity = flow, weights, near_identity
        parameters = dict(flow=flow, weights=weights, near_identity=near_identity, name=name)
        super().__init__(
            forward_min_event_ndims=2, dtype=weights.dtype, parameters=parameters, name=name
        )

    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def inverse_and_log_det(self, protons: tf.Tensor) -> Image:
        """ζ and its determinant, from one pass."""
        return over_batch(lambda x: self._network.with_log_det(self._values, x), protons)

    def _inverse(self, protons: tf.Tensor) -> tf.Tensor:
        return over_batch(lambda x: self._network.apply(self._values, x), protons)

    def _inverse_log_det_jacobian(self, protons: tf.Tensor) -> tf.Tensor:
        return self.inverse_and_log_det(protons).log_det

    def _forward(self, zeta: tf.Tensor) -> tf.Tensor:
        return over_batch(self._solve, zeta)

    def _solve(self, zeta: tf.Tensor) -> tf.Tensor:
        solve = ResidualFlow.preimage if self._near_identity else newton.preimage
        protons, found = solve(self._network, self._values, zeta, zeta, _TOLERANCE_BOHR)
        with tf.control_dependencies([tf.debugging.Assert(tf.reduce_all(found), [_UNSOLVED])]):
            return tf.identity(protons)


def over_batch(function: Callable[[tf.Tensor], Any], x: tf.Tensor) -> Any:
    """Extends a function of `[B, N, 3]` to any number of leading axes, of known size or not."""

    def restored(y: tf.Tensor) -> tf.Tensor:
        shaped = tf.reshape(y, tf.concat([tf.shape(x)[:-2], tf.shape(y)[1:]], axis=0))
        return tf.ensure_shape(shaped, x.shape[:-2] + y.shape[1:])

    results = on_any_batch(function, tf.reshape(x, (-1, *x.shape[-2:])))
    return tf.nest.map_structure(restored, results)
