"""The electrons' structure factor S at 2π/L, about their mean density at fixed nuclei.

Electrons are `[W, B, E, 3]`: B independent walkers around each of W sets of nuclei.
"""

import math
from typing import Any

import tensorflow as tf


def fluctuation(electrons: tf.Tensor, box: Any) -> tf.Tensor:
    """S, `[W]`."""
    phases = _phases(electrons, box)
    return _covariance(phases, phases)


def sum_rule_miss(electrons: tf.Tensor, drift: tf.Tensor, box: Any) -> tf.Tensor:
    """A quantity `[W]` with no mean, which shares much of the noise of S.

    With the `drift` b = ∇ ln|ψ| and y = Σ_i (k²/2 - ik·b_i) exp(ik·r_i), an integration by parts
    gives Cov(ρ_k, y) = Nk²/2 for any ψ. Where one mode holds the f-sum, y goes as δρ_k.
    """
    phases = _phases(electrons, box)
    turned = tf.stack([phases[1], -phases[0]])  # times -i
    return _covariance(phases, phases + turned * drift * box / math.pi) - 1


def _phases(positions: tf.Tensor, box: Any) -> tf.Tensor:
    """The two parts of exp(ik·r) for the shortest k along each axis."""
    angles = 2 * math.pi / box * positions
    return tf.stack([tf.cos(angles), tf.sin(angles)])


def _covariance(first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
    """Its real part for the sums over electrons of `[2, W, B, E, 3]`, per electron and axis."""
    _, _, batch, count, axes = first.shape
    first, second = (tf.reduce_sum(x, axis=3) for x in (first, second))
    products = (first - tf.reduce_mean(first, axis=2, keepdims=True)) * second
    return tf.reduce_sum(products, axis=(0, 2, 3)) / ((batch - 1) * count * axes)
