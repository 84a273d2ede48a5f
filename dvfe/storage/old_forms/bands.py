"""Mixes the geminal's plane waves through the protons' screened potential.

A Jastrow factor and backflow give the response of waves that are far apart in energy. Near the
Fermi level, and within an open shell, the potential mixes them strongly and chooses which
combinations are filled. This layer supplies that part.
"""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.networks.layers.weights import Network, Weights
from dvfe.physics.composition import box_length
from dvfe.physics.rpa import fermi_wave_number, thomas_fermi_wave_number

_WIDTHS = (1.5, 4.0, 10.0)  # in units of the typical matrix element at 2 k_F
_SQUARINGS = 2
# By parity in Δ, range in q, and width: rounded from a short run at N=16, rs=1.25 and 6000 K.
_START = (((0.3, 1.2, 1.5), (-0.9, -0.3, 0.0)), ((-0.3, 0.4, 0.0), (-0.4, -0.3, -0.1)))


@keras.saving.register_keras_serializable("dvfe")
class Bands(Network):
    """Λ = A diag(λ) A† with A = (1 + T/4)⁴, which is close to exp T.

    For q = k' - k and Δ = (k'² - k²)/2, T_k'k = r(q, Δ) Σ_I exp(-iq·S_I)/L³ off the diagonal. The
    learned response r is a sum of γ/(Δ² + γ²) and Δ/(Δ² + γ²) for three widths γ, each times the
    Thomas-Fermi potential 4π/(q² + κ²), with and without a further κ²/(q² + κ²). The odd terms
    are perturbation theory; the even ones favour the lowest states of a degenerate shell.
    """

    def __init__(self, n: int, rs: float, **kwargs: Any) -> None:
        super().__init__(dict(n=n, rs=rs), **kwargs)
        self._volume, self._screening = box_length(n, rs) ** 3, thomas_fermi_wave_number(rs) ** 2
        element = math.pi * math.sqrt(n) / (fermi_wave_number(rs) ** 2 * self._volume)
        self._widths = [width * element for width in _WIDTHS]
        self.response = self.add_weight(np.shape(_START), "zeros", name="band_response")
        self.response.assign(np.array(_START))

    def call(self, protons: tf.Tensor, k: tf.Tensor, occupations: tf.Tensor) -> tf.Tensor:
        def mixed(weights: Weights, protons: tf.Tensor, *rows: tf.Tensor) -> tf.Tensor:
            by_axis = tf.transpose(protons, (2, 0, 1))
            return self.apply(weights, by_axis, rows[0], rows[1], tf.ones_like(protons[:, :1, 0]))

        return self.with_present_weights(mixed, protons, k, occupations)

    def apply(
        self,
        weights: Weights,
        protons: tf.Tensor,
        k: tf.Tensor,
        occupations: tf.Tensor,
        stretch: tf.Tensor,
    ) -> tf.Tensor:
        """Complex Λ `[B, K, K]`, from protons `[3, B, N]`, k `[B, K, 3]` and λ `[B, K]`."""
        angles = tf.einsum("abn,bka->bkn", protons, k)
        waves = tf.complex(tf.cos(angles), -tf.sin(angles))
        identity = tf.eye(k.shape[1], dtype=k.dtype)
        response = (
            self._response(weights, k, stretch[..., None])
            * (1 - identity)
            / (2**_SQUARINGS * self._volume)
        )
        mixing = tf.matmul(waves, waves, adjoint_b=True) * _complex(response) + _complex(identity)
        for _ in range(_SQUARINGS):
            mixing = mixing @ mixing
        return tf.matmul(mixing * _complex(occupations[:, None]), mixing, adjoint_b=True)

    def _response(self, weights: Weights, k: tf.Tensor, stretch: tf.Tensor) -> tf.Tensor:
        """r/stretch³, `[B, K, K]`. Beside q² and Δ, κ² and the widths grow as the stretch."""
        levels = tf.reduce_sum(k * k, axis=-1) / 2
        gap = (levels[:, :, None] - levels[:, None]) / stretch
        # q is the same at every twist.
        q_squared = tf.reduce_sum((k[:1, :, None] - k[:1, None]) ** 2, axis=-1)
        low_pass = self._screening / (q_squared / stretch + self._screening)
        coefficients = weights[self.response][..., None, None]
        total = 0
        for index, width in enumerate(self._widths):
            even, odd = (c[0, index] + c[1, index] * low_pass for c in tf.unstack(coefficients))
            total += (even * width + odd * gap) / (gap * gap + width**2)
        return total * low_pass * (4 * math.pi / self._screening) / stretch


def _complex(real: tf.Tensor) -> tf.Tensor:
    return tf.complex(real, tf.zeros_like(real))
