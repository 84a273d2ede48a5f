"""The base distribution q under the flow: uniform, or the Boltzmann distribution of U."""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from dvfe.networks.layers.weights import Network, Weights
from dvfe.networks.protons.bijector import over_batch
from dvfe.networks.protons.energy import ProtonEnergy
from dvfe.physics.composition import Composition
from dvfe.physics.system import System

LOG_Z = "log_z"


@keras.saving.register_keras_serializable("dvfe")
class BoltzmannBase(Network):
    """The weights of q = exp(-U/k_B T)/(L^3N Z): those of U, and ln Z.

    Z is the mean of exp(-U/k_B T) over the cell, so it belongs to one N, rs and T.
    """

    def __init__(self, wide: bool = False, helium: bool = False, **kwargs: Any) -> None:
        super().__init__(dict(wide=wide, helium=helium), **kwargs)
        self.energy = ProtonEnergy(wide, helium, name="energy")
        self.log_z = self.add_weight((), "zeros", name=LOG_Z)

    def potential(
        self, vector: tf.Tensor, protons: tf.Tensor, rs: tf.Tensor, composition: Composition
    ) -> tf.Tensor:
        """U in hartree, `[B]`, of protons `[B, N, 3]` in bohr and each one's rs, `[B]`."""
        return self.energy.apply(Weights(self, vector), protons, rs, composition)

    def replaced(self, vector: np.ndarray, name: str, value: Any) -> np.ndarray:
        """`vector` with another value for one variable."""
        named = self.by_name(vector)
        return self.as_vector(named | {name: np.broadcast_to(value, named[name].shape)})

    def head(self, vector: np.ndarray) -> np.ndarray:
        """The coefficients of U's features, `[K]`."""
        named = self.by_name(vector)
        return np.concatenate([named[x.head.kernel.name][:, 0] for x in self.energy.readouts])

    def places(self) -> tuple[np.ndarray, int]:
        """Where in the vector the head is, `[K]`, and ln Z."""
        indices = np.arange(sum(math.prod(x.shape) for x in self.trainable_weights))
        return self.head(indices), int(self.by_name(indices)[LOG_Z])

    def with_head(self, vector: np.ndarray, head: np.ndarray | float) -> np.ndarray:
        changed = vector.copy()
        changed[self.places()[0]] = head
        return changed

    def without_head_waves(self, vector: np.ndarray) -> np.ndarray:
        """`vector` with U's terms in k as its teacher left them, before any cell's electrons."""
        of_waves = np.concatenate([x.of_waves for x in self.energy.readouts])
        return self.with_head(vector, self.head(vector) * ~of_waves)


def uniform_distribution(system: System, dtype: tf.DType) -> Any:
    circle = _UniformOnCircle(tf.zeros((system.n, 3), dtype), tf.constant(system.box, dtype))
    return tfp.distributions.Independent(circle, 2)


class Boltzmann(tfp.distributions.Distribution):
    """q on the periodic cell, in bohr^(-3N). Only Markov chains can sample it.

    It is that of the rs and k_B T in `state`, for positions scaled to the cell of `system`.
    """

    def __init__(
        self,
        base: BoltzmannBase,
        vector: tf.Tensor,
        state: tf.Tensor,
        system: System,
        name: str = "boltzmann",
    ) -> None:
        self._base, self._vector, self._state, self._system = base, vector, state, system
        super().__init__(
            dtype=vector.dtype,
            reparameterization_type=tfp.distributions.NOT_REPARAMETERIZED,
            validate_args=False,
            allow_nan_stats=True,
            parameters=dict(base=base, vector=vector, state=state, system=system, name=name),
            name=name,
        )

    @classmethod
    def _parameter_properties(cls, dtype: Any, num_classes: Any = None) -> Any:
        return {}

    def _event_shape(self) -> tf.TensorShape:
        return tf.TensorShape((self._system.n, 3))

    def _log_prob(self, zeta: tf.Tensor) -> tf.Tensor:
        base, system, (rs, kt) = self._base, self._system, tf.unstack(self._state)
        stretch = rs / system.rs

        def potential(x: tf.Tensor) -> tf.Tensor:
            each_rs = tf.zeros_like(x[:, 0, 0]) + rs
            return base.potential(self._vector, x * stretch, each_rs, system.composition)

        energy = over_batch(potential, zeta)
        log_z = Weights(base, self._vector)[base.log_z][0]
        return -energy / kt - log_z - 3 * system.n * tf.math.log(system.box * stretch)


class _UniformOnCircle(tfp.distributions.Uniform):
    """Uniform on [low, high), with every other point taken as its periodic image."""

    def _log_prob(self, x: tf.Tensor) -> tf.Tensor:
        return tf.zeros_like(x) - tf.math.log(self.high - self.low)
