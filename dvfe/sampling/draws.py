"""Draws from the protons' density as a TensorFlow function, for its TFP distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from dvfe.config.motion import MotionKind
from dvfe.devices.streams import Stream
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.networks.protons.density import Draw
from dvfe.physics.cell import wrap
from dvfe.sampling.boltzmann import LONGEST_TRAJECTORY, chain_kernel
from dvfe.sampling.langevin import TARGET_ACCEPTANCE, langevin_chain
from dvfe.sampling.walkers import Walkers

_TUNING_ROUNDS, _TUNING_MOVES = 6, 5
_TRAVEL_RS2 = 3.0  # the sum of a proton's squared jumps that parts two copies of one walker
_LEAST_MOVES, _MOST_MOVES = 50, 2000
_TRAJECTORIES = 60


def proton_draws(
    model: DensityMatrix, weights: Sequence[tf.Tensor], walkers: Walkers, precision: str
) -> Draw:
    """A function of a count and a stateless seed that gives protons `[count, N, 3]` in bohr.

    Each draw is a Markov chain from one of the stored `walkers`. Over the uniform base it runs in
    p itself, since inverting the flow is biased wherever that folds, if it converges at all.
    """
    density, dtype = model.density, tf.as_dtype(precision)
    if model.motion is MotionKind.LEARNED:
        return _through_base(model, weights, walkers, dtype)
    system = model.system

    def kernel(width: tf.Tensor, moves: tf.Tensor, protons: tf.Tensor, keys: tf.Tensor) -> Any:
        vector = tf.cast(weights[0], dtype)
        return langevin_chain(
            lambda x: density.log_prob(vector, x), protons, width, moves, Stream(keys)
        )

    chain = Chunked(kernel, chunk_size(dtype.size * model.flow_elements))

    @tf.function(autograph=False)
    def draw(count: tf.Tensor, seed: tf.Tensor) -> tf.Tensor:
        keys = tfp.random.split_seed(seed, _TUNING_ROUNDS + 2)
        protons = tf.cast(_stored(walkers, count, keys[-1]), dtype)
        width, moves = tf.constant(walkers.proton_width, dtype), tf.constant(_TUNING_MOVES)
        for index, key in enumerate(keys[:-1]):
            result = chain([width, moves], [protons, _chain_keys(count, key)])
            protons = result.positions
            if index < _TUNING_ROUNDS - 1:
                width *= tf.exp(2 * (tf.reduce_mean(result.acceptance) - TARGET_ACCEPTANCE))
                width = tf.minimum(width, system.box / 4)
            else:
                needed = _TRAVEL_RS2 * system.rs**2 / tf.reduce_mean(result.squared_jump)
                moves = tf.cast(tf.clip_by_value(needed, _LEAST_MOVES, _MOST_MOVES), tf.int32)
        return wrap(tf.cast(protons, tf.float64), system.box)

    return draw


def _through_base(
    model: DensityMatrix, weights: Sequence[tf.Tensor], walkers: Walkers, dtype: tf.DType
) -> Draw:
    system, bijector = model.system, model.density.distribution(*weights).bijector
    chain = chain_kernel(model.base.potential, system.composition, dtype)

    @tf.function(autograph=False)
    def draw(count: tf.Tensor, seed: tf.Tensor) -> tf.Tensor:
        first, second = tfp.random.split_seed(seed, 2)
        zeta = bijector.inverse(_stored(walkers, count, first))
        same = (system.rs, system.kt, walkers.proton_width)
        rows = [zeta, *(tf.fill([count], np.float64(x)) for x in same), _chain_keys(count, second)]
        shared = [weights[1], *map(tf.constant, ([1.0, 1.0], _TRAJECTORIES, LONGEST_TRAJECTORY))]
        return wrap(bijector.forward(chain(shared, rows).positions), system.box)

    return draw


def _stored(walkers: Walkers, count: tf.Tensor, seed: tf.Tensor) -> tf.Tensor:
    """`count` of the walkers' protons in random order, each as seldom as possible."""
    order = tf.argsort(tf.random.stateless_uniform([len(walkers.protons)], seed))
    return tf.gather(walkers.protons, tf.gather(order, tf.range(count) % len(walkers.protons)))


def _chain_keys(count: tf.Tensor, seed: tf.Tensor) -> tf.Tensor:
    return Stream.of(seed[0], seed[1], count).keys
