"""The learned energies of the orbitals, in which thermal electrons are distributed."""

from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from dvfe.networks.layers.weights import Linear, Network, Weights
from dvfe.physics.rpa import fermi_wave_number

FEATURES = 7
_SCALE = 0.1  # how far each feature's coefficient is expected to be from zero
_NEAR, _FAR = 0.06, 0.25  # widths about the Fermi level, in k_F²


@keras.saving.register_keras_serializable("dvfe")
class Levels(Network):
    """ε_a = k_F² (x_a + Σ_f w_f φ_f(a)), in hartree and up to a constant.

    x_a is an eigenvalue of ψ's one-body Hamiltonian, measured from the middle of the gap above the
    `filled` lowest. The features change the effective mass, open a gap, and weigh the orbital's
    potential energy anew. They are linear, so that a regression fits them, and serve any N.
    """

    def __init__(self, filled: int, **kwargs: Any) -> None:
        super().__init__(dict(filled=filled), **kwargs)
        self._filled = filled
        self.head = Linear(FEATURES, 1, name="levels")

    def call(self, hamiltonian: tf.Tensor, rs: tf.Tensor) -> tf.Tensor:
        return self.apply(self.present_weights(), hamiltonian, tf.linalg.eigh(hamiltonian), rs)[0]

    def apply(
        self, weights: Weights, hamiltonian: tf.Tensor, spectrum: Sequence[tf.Tensor], rs: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """ε `[B, K]` and its slopes in w, `[B, K, FEATURES]`, in cells of that `rs` `[B]`."""
        own, states = tf.math.real(spectrum[0]), spectrum[1]
        free = tf.math.real(tf.linalg.diag_part(hamiltonian))
        potential = own - tf.linalg.matvec(tf.abs(states) ** 2, free, transpose_a=True)
        x = own - tf.reduce_mean(own[:, self._filled - 1 : self._filled + 1], 1, keepdims=True)
        side = tf.tanh(x / _FAR)
        features = [x, x * side, _FAR * side, _NEAR * tf.tanh(x / _NEAR), _NEAR * tf.sign(x)]
        unit = fermi_wave_number(rs)[:, None] ** 2
        slopes = tf.stack([*features, potential, potential * side], -1) * _SCALE * unit[..., None]
        return unit * x + tf.linalg.matvec(slopes, weights[self.head.kernel][:, 0, 0]), slopes
