"""The levels of thermal electrons learn by regression.

Those that minimise F leave no trace of the occupations in k_B T ln p + E_L less the surplus. The
regression's normal matrix is the Fisher matrix of p(n|S), so this is a natural gradient.
"""

from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.devices.collectives import own_shard
from dvfe.devices.moments import class_means, clipped, mean, own_classes, spread, valid_count
from dvfe.sampling.electrons.excitations import Heat
from dvfe.sampling.head_regression import (
    Sums,
    head_and_entropy_noise,
    ready_sums,
    with_entropy_slopes,
    with_step,
)
from dvfe.training.learners.protocol import Learner, Measurement, Outcome, State, all_finite, either


class LevelLearner(Learner):
    """`classes` is how many of those the walkers have."""

    def __init__(self, atoms: int, classes: int, clip: float) -> None:
        self._atoms, self._classes, self._clip = atoms, classes, clip

    def ready(self, state: State) -> State:
        sums = ready_sums(state.level_sums, state.at.vectors["levels"], self._classes)
        return state._replace(level_sums=sums)

    def learn(self, state: State, measured: Measurement) -> Outcome:
        old, counted = (state.at.vectors["levels"], state.level_sums), valid_count(measured.valid)
        assert measured.scene.heat
        heat, values = measured.scene.heat, measured.with_proton_entropy()
        samples = heat, values, measured.classes, measured.valid, measured.at.kt, self._clip
        *new, noise = refitted_levels(old[0], old[1], state.step, *samples)
        weights, sums = either(state.is_enough(counted) & all_finite(new), new, old)
        state = state._replace(at=state.at.with_vector("levels", weights), level_sums=sums)
        return Outcome(state, {}, counted, entropy_noise=noise / self._atoms)


def refitted_levels(
    weights: tf.Tensor,
    sums: Sums,
    step: Any,
    heat: Heat,
    free_energies: tf.Tensor,
    classes: np.ndarray,
    valid: tf.Tensor,
    kt: Any,
    clip: float,
) -> tuple[tf.Tensor, Sums, tf.Tensor]:
    """Adds one step's samples of F, `[w]` in hartree, which were drawn with these `weights`.

    Returns:
        The new weights, the sums, and the fit's error in the cell's entropy, in k_B.
    """
    misses = clipped(free_energies, classes, valid, clip)
    means, counts = (tf.gather(x, own_shard(classes)) for x in class_means(misses, classes, valid))
    noise = mean(tf.math.divide_no_nan(tf.square(misses - means) * counts, counts - 1), valid)
    noise = tf.where(noise > 0, noise, spread(misses, valid) ** 2) + 1e-12
    misses += tf.linalg.matvec(heat.slopes, weights - sums["start"])
    sums = with_step(sums, step, own_classes(classes), heat.slopes, misses, noise, valid)
    sums = with_entropy_slopes(
        sums, step, mean(heat.surplus[:, None] * heat.slopes, valid) / -(kt**2)
    )
    weights, noise = head_and_entropy_noise(sums)
    return weights, sums, noise
