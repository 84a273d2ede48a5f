"""Draws from the protons' density as a TensorFlow function, for its TFP distribution."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp

from dvfe.layers.chunks import Chunked, chunk_size
from dvfe.physics.cell import wrap
from dvfe.sampling.hydrogen import Hydrogen
from dvfe.sampling.langevin import TARGET_ACCEPTANCE, langevin_chain
from dvfe.sampling.walkers import Walkers

_TUNING_ROUNDS, _TUNING_MOVES = 6, 5
_TRAVEL_RS2 = 3.0  # the sum of a proton's squared jumps that parts two copies of one walker
_LEAST_MOVES, _MOST_MOVES = 50, 2000


def proton_draws(
    model: Hydrogen, vector: tf.Tensor, walkers: Walkers, precision: str
) -> Callable[[tf.Tensor, tf.Tensor], tf.Tensor]:
    """A function of a count and a stateless seed that gives protons `[count, N, 3]` in bohr.

    Each draw is a Markov chain from one of the stored `walkers`. Inverting the flow would be
    quicker, but it is biased wherever the flow folds, if it converges at all.
    """
    density, dtype, system = model.protons, tf.as_dtype(precision), model.system
    assert density is not None

    def kernel(width: tf.Tensor, moves: tf.Tensor, protons: tf.Tensor, seeds: tf.Tensor) -> Any:
        weights = tf.cast(vector, dtype)
        return langevin_chain(
            lambda x: density.log_prob(weights, x), protons, width, moves, seeds[0]
        )

    chain = Chunked(kernel, chunk_size(dtype.size * model.flow_elements))

    @tf.function(autograph=False)
    def draw(count: tf.Tensor, seed: tf.Tensor) -> tf.Tensor:
        keys = tfp.random.split_seed(seed, _TUNING_ROUNDS + 2)
        stored = len(walkers.protons)
        order = tf.argsort(tf.random.stateless_uniform([stored], keys[-1]))
        protons = tf.cast(
            tf.gather(walkers.protons, tf.gather(order, tf.range(count) % stored)), dtype
        )
        width, moves = tf.constant(walkers.proton_width, dtype), tf.constant(_TUNING_MOVES)
        for index, key in enumerate(keys[:-1]):
            seeds = tf.random.stateless_uniform((count, 2), key, 0, 2**30, tf.int64)
            result = chain([width, moves], [protons, seeds])
            protons = result.positions
            if index < _TUNING_ROUNDS - 1:
                width *= tf.exp(2 * (tf.reduce_mean(result.acceptance) - TARGET_ACCEPTANCE))
                width = tf.minimum(width, system.box / 4)
            else:
                needed = _TRAVEL_RS2 * system.rs**2 / tf.reduce_mean(result.squared_jump)
                moves = tf.cast(tf.clip_by_value(needed, _LEAST_MOVES, _MOST_MOVES), tf.int32)
        return wrap(tf.cast(protons, tf.float64), system.box)

    return draw
