"""Sines and cosines that vectorise. XLA calls the scalar library for `tf.sin` on a CPU."""

import math
from typing import Any

import tensorflow as tf

_TAYLOR_TERMS = {tf.float32: 9, tf.float64: 15}  # enough for each precision up to half a turn


@tf.custom_gradient
def cos_sin(turns: tf.Tensor) -> Any:
    """cos and sin of 2π·turns, to rounding."""
    angle = 2 * math.pi * (turns - tf.round(turns))
    square, cos, sin = angle * angle, 0.0, 0.0
    for term in reversed(range(_TAYLOR_TERMS[turns.dtype])):
        cos = cos * square + (-1) ** term / math.factorial(2 * term)
        sin = sin * square + (-1) ** term / math.factorial(2 * term + 1)

    def gradient(of_cos: tf.Tensor, of_sin: tf.Tensor) -> tf.Tensor:
        cos, sin = cos_sin(turns)  # called again, so that higher derivatives follow
        return 2 * math.pi * (of_sin * cos - of_cos * sin)

    return (cos, sin * angle), gradient
