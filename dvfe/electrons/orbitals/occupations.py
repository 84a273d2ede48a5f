"""The twist-dependent occupations λ_k of the geminal's plane waves."""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.layers.weights import Linear, Network, Weights
from dvfe.physics.plane_waves import lowest_plane_waves
from dvfe.physics.system import box_length

_OBLIQUE = np.array([0.8, 0.58, 0.15])
_TILT = 4.0
_STARTING_SHIFT = 4.0


@keras.saving.register_keras_serializable("dvfe")
class Occupations(Network):
    """λ = [1, softplus(MLP(k_0))], times a Fermi function of |n + twist|² if `fermi_factor`.

    With `shifted`, that function's edge lies a learned number of widths below the Fermi level.
    An open shell then starts far below the filled ones, and stays there when bands amplify it.

    The integer vectors n are the non-trainable weight `vectors`, so their order is stored with
    the model.
    """

    def __init__(
        self,
        n: int,
        count: int,
        width: int = 32,
        fermi_factor: bool = True,
        seed: int = 0,
        shifted: bool = False,
        **kwargs: Any,
    ) -> None:
        arguments = dict(n=n, count=count, width=width, fermi_factor=fermi_factor, seed=seed)
        super().__init__({**arguments, "shifted": shifted}, **kwargs)
        self.n = n
        self.vectors = self.add_weight((count, 3), "zeros", trainable=False, name="plane_waves")
        self.vectors.assign(lowest_plane_waves(count))
        self.hidden = Linear(3, width, 1.0, True, seed, name="occupation_hidden")
        self.last = Linear(width, count - 1, use_bias=True, name="occupation_last")
        self.log_smearing = None
        if fermi_factor:
            self.log_smearing = self.add_weight((), "zeros", name="log_smearing")
        self.fermi_shift = None
        if shifted:
            self.fermi_shift = self.add_weight((), "zeros", name="fermi_shift")
            self.fermi_shift.assign(_STARTING_SHIFT)

    def call(self, twist: tf.Tensor) -> tf.Tensor:
        return self.with_present_weights(self.apply, twist)

    def apply(self, weights: Weights, twist: tf.Tensor) -> tf.Tensor:
        """Twists `[B, 3]` to λ `[B, K]`."""
        output: tf.Tensor = self.last.apply(weights, self._hidden_features(weights, twist))
        learned = tf.pad(tf.nn.softplus(output[..., 0]), ((1, 0), (0, 0)), constant_values=1)
        if self.log_smearing is None:
            return tf.transpose(learned)
        smearing = tf.exp(weights[self.log_smearing])[:, None]
        shift = 0.0 if self.fermi_shift is None else weights[self.fermi_shift][:, None]
        fermi = tf.sigmoid(-self._height_above_edge(twist) / smearing - shift)
        return tf.transpose(learned) * fermi

    def wave_vectors(self, twist: tf.Tensor) -> tf.Tensor:
        """n + twist, `[B, K, 3]`, in units of 2π/L. The graph holds n as a constant."""
        with tf.init_scope():
            vectors = self.vectors.numpy()
        return tf.constant(vectors, twist.dtype) + twist[:, None]

    def start_from_fermi_sea(self, twists: np.ndarray, smearing: float) -> None:
        """Fills the lowest N/2 waves at each twist, with an edge `smearing` wide in |n + twist|².

        Without the Fermi factor, the last layer is fitted to that sea by least squares.
        """
        if self.log_smearing is not None:
            self.log_smearing.assign(np.log(smearing))
            kernel, bias = np.zeros(self.last.kernel.shape), np.log(np.e - 1)
        else:
            twist = tf.constant(twists)
            fermi = tf.sigmoid(-self._height_above_edge(twist) / smearing)
            sea = np.maximum(fermi.numpy()[:, 1:], 1e-3)
            target = np.log(np.expm1(sea))
            hidden = self._hidden_features(self.present_weights(), twist).numpy()[..., 0].T
            centred = hidden - hidden.mean(axis=0)
            normal = centred.T @ centred + 1e-4 * len(twists) * np.eye(hidden.shape[1])
            kernel = np.linalg.solve(normal, centred.T @ target)
            bias = np.mean(target - hidden @ kernel, axis=0)
        self.last.set_weights([kernel, bias + np.zeros(kernel.shape[1])])

    def lift_degeneracy(self) -> None:
        """Tilts λ within the open shell at zero twist, along a direction of no symmetry.

        A crystal may leave several waves of that shell equivalent. Filling them all alike is a
        saddle point of the energy, which training is slow to leave. n and -n stay alike.
        """
        vectors = self.vectors.numpy()[1:]
        height = self._height_above_edge(tf.zeros((1, 3), tf.float64)).numpy()[0, 1:]
        alignment = (vectors @ _OBLIQUE) ** 2 / np.sum(vectors**2, axis=-1)
        wanted = np.exp(_TILT * (alignment - 1) * (height == 0))
        self.last.set_weights([np.zeros(self.last.kernel.shape), np.log(np.expm1(wanted))])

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
