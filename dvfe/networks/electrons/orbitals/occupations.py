"""The twist-dependent occupations λ_k of the geminal's plane waves."""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.networks.layers.weights import Linear, Network, Weights
from dvfe.physics.composition import box_length
from dvfe.physics.plane_waves import lowest_plane_waves


@keras.saving.register_keras_serializable("dvfe")
class Occupations(Network):
    """λ = [1, softplus(MLP(k_0))], for `n` electrons in `count` waves.

    The integer vectors n are the non-trainable weight `vectors`, so their order is stored with
    the model.
    """

    def __init__(self, n: int, count: int, width: int = 32, seed: int = 0, **kwargs: Any) -> None:
        super().__init__(dict(n=n, count=count, width=width, seed=seed), **kwargs)
        self.n = n
        self.vectors = self.add_weight((count, 3), "zeros", trainable=False, name="plane_waves")
        self.vectors.assign(lowest_plane_waves(count))
        self.hidden = Linear(3, width, 1.0, True, seed, name="occupation_hidden")
        self.last = Linear(width, count - 1, use_bias=True, name="occupation_last")

    def call(self, twist: tf.Tensor) -> tf.Tensor:
        return self.with_present_weights(self.apply, twist)

    def apply(self, weights: Weights, twist: tf.Tensor) -> tf.Tensor:
        """Twists `[B, 3]` to λ `[B, K]`."""
        output: tf.Tensor = self.last.apply(weights, self._hidden_features(weights, twist))
        learned = tf.pad(tf.nn.softplus(output[..., 0]), ((1, 0), (0, 0)), constant_values=1)
        return tf.transpose(learned)

    def wave_vectors(self, twist: tf.Tensor) -> tf.Tensor:
        """n + twist, `[B, K, 3]`, in units of 2π/L. The graph holds n as a constant."""
        with tf.init_scope():
            vectors = self.vectors.numpy()
        return tf.constant(vectors, twist.dtype) + twist[:, None]

    def start_from_fermi_sea(self, twists: np.ndarray, smearing: float) -> None:
        """Fills the lowest N/2 waves at each twist, with an edge `smearing` wide in |n + twist|².

        The last layer is fitted to that sea by least squares.
        """
        twist = tf.constant(twists)
        fermi = tf.sigmoid(-self._height_above_edge(twist) / smearing)
        target = np.log(np.expm1(np.maximum(fermi.numpy()[:, 1:], 1e-3)))
        hidden = self._hidden_features(self.present_weights(), twist).numpy()[..., 0].T
        centred = hidden - hidden.mean(axis=0)
        normal = centred.T @ centred + 1e-4 * len(twists) * np.eye(hidden.shape[1])
        kernel = np.linalg.solve(normal, centred.T @ target)
        self.last.set_weights([kernel, np.mean(target - hidden @ kernel, axis=0)])

    def _hidden_features(self, weights: Weights, twist: tf.Tensor) -> tf.Tensor:
        return tf.tanh(self.hidden.apply(weights, twist_features(twist, self.n)))

    def _height_above_edge(self, twist: tf.Tensor) -> tf.Tensor:
        """|n + twist|², less the mean of the last filled and the first empty level, `[B, K]`."""
        levels = tf.reduce_sum(self.wave_vectors(twist) ** 2, axis=-1)
        edge = tf.sort(levels, axis=-1)[:, self.n // 2 - 1 : self.n // 2 + 1]
        return levels - tf.reduce_mean(edge, axis=-1, keepdims=True)


def twist_features(twist: tf.Tensor, n: int) -> tf.Tensor:
    """k_0 = 2π·twist/L with L in units of rs, `[3, B, 1]`."""
    return tf.transpose(twist)[..., None] * (2 * math.pi / box_length(n, 1.0))
