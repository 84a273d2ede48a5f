"""The protons' density p(S) = q(ζ(S)) |det ∂ζ/∂S|, in bohr^(-3N): a base q under the flow."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from dvfe.networks.layers.weights import Weights
from dvfe.networks.protons.base import Boltzmann, BoltzmannBase, uniform_distribution
from dvfe.networks.protons.bijector import FlowBijector
from dvfe.networks.protons.flow import Image, ResidualFlow
from dvfe.physics.system import System

Draw: TypeAlias = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]  # a count and a seed to protons


class ProtonDensity:
    """The one p that sampling, scores, evaluation and the export all use.

    Its methods take the flow's weights as a vector, `[P]` or `[P, B]`, and work in the precision
    of that vector. Unless `base` is None, which is the uniform base, they take its weights next,
    and then rs and k_B T.
    """

    def __init__(self, flow: ResidualFlow, base: BoltzmannBase | None, system: System) -> None:
        self.flow, self.base, self._system = flow, base, system

    def parameters(self, vectors: Mapping[str, Any]) -> list[Any]:
        """What the other methods take first, for a model with the weights `vectors`."""
        state = np.array([self._system.rs, self._system.kt])
        return [vectors["flow"], *([vectors["base"], state] if self.base else [])]

    def log_prob_and_sign(self, *weights_and_protons: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """ln p and the sign of det ∂ζ/∂S, each `[B]`, of protons `[B, N, 3]` in bohr."""
        *weights, protons = weights_and_protons
        log_prob, image = self.distribution(*weights).log_prob_and_image(protons)
        return log_prob, image.sign

    def log_prob(self, *weights_and_protons: tf.Tensor) -> tf.Tensor:
        return self.log_prob_and_sign(*weights_and_protons)[0]

    def distribution(self, *weights: tf.Tensor, draw: Draw | None = None) -> "FlowDistribution":
        flow, system = weights[0], self._system
        base = (
            Boltzmann(self.base, weights[1], weights[2], system)
            if self.base
            else uniform_distribution(system, flow.dtype)
        )
        bijector = FlowBijector(self.flow, Weights(self.flow, flow), self.base is not None)
        return FlowDistribution(base, bijector, draw)


class FlowDistribution(tfp.distributions.TransformedDistribution):
    """A base distribution under a `FlowBijector`, whose log-density takes one pass of the flow.

    `sample` calls `draw`. Without one it inverts the flow, which is right only if nothing folds.
    """

    def __init__(
        self,
        distribution: Any,
        bijector: FlowBijector,
        draw: Draw | None = None,
        name: str = "protons",
    ) -> None:
        parameters = dict(distribution=distribution, bijector=bijector, draw=draw, name=name)
        self._draw = draw
        super().__init__(distribution, bijector, parameters=parameters, name=name)

    @classmethod
    def _parameter_properties(cls, dtype: Any, num_classes: Any = None) -> Any:
        return super()._parameter_properties(dtype, num_classes)

    def _call_sample_n(self, sample_shape: Any, seed: Any, **kwargs: Any) -> tf.Tensor:
        if self._draw is None:
            return super()._call_sample_n(sample_shape, seed, **kwargs)
        shape = tf.reshape(tf.cast(sample_shape, tf.int32), [-1])
        protons = self._draw(tf.reduce_prod(shape), tfp.random.sanitize_seed(seed))
        return tf.reshape(protons, tf.concat([shape, self.event_shape], axis=0))

    def _sample_and_log_prob(self, sample_shape: Any, seed: Any, **kwargs: Any) -> Any:
        protons = self.sample(sample_shape, seed, **kwargs)
        return protons, self.log_prob(protons)

    def log_prob_and_image(self, protons: tf.Tensor) -> tuple[tf.Tensor, Image]:
        image = self.bijector.inverse_and_log_det(protons)
        return self.distribution.log_prob(image.zeta) + image.log_det, image

    def _log_prob(self, protons: tf.Tensor) -> tf.Tensor:
        return self.log_prob_and_image(protons)[0]
