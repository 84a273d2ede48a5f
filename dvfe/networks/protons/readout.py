"""The last stage of U: from sums over the cell to its energy, and to the features of its head."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.networks.layers.weights import Linear, Network, Weights
from dvfe.networks.protons.surroundings import total

DENSITY_FEATURES = 3
_OUTPUT_HARTREE = 0.02  # the scale of the trunk's terms when its weights are of order 1
_BARE_CORE_BOHR = 0.5
# How far each feature's coefficient in the head is expected to be from its start.
_SHELL_HARTREE, _WAVE_HARTREE, _HIDDEN_HARTREE, _SCALE = 1e-3, 3e-4, 6e-4, 0.03


@keras.saving.register_keras_serializable("dvfe")
class Readout(Network):
    """For so many terms of pairs in r, of pairs in k, and of atoms. Names start with `prefix`.

    Attributes:
        of_waves: which coefficients of the head are those of the terms in k.
    """

    def __init__(self, shells: int, waves: int, hidden: int, prefix: str, **kwargs: Any) -> None:
        super().__init__(dict(shells=shells, waves=waves, hidden=hidden, prefix=prefix), **kwargs)
        counts = [shells, waves, hidden, 1]
        self._scales = np.repeat([_SHELL_HARTREE, _WAVE_HARTREE, _HIDDEN_HARTREE, _SCALE], counts)
        self.of_waves = np.tile(np.repeat([False, True, False, False], counts), DENSITY_FEATURES)
        self.trunk = Linear(DENSITY_FEATURES, sum(counts) - 1, name=f"{prefix}trunk")
        self.head = Linear(len(self.of_waves), 1, name=f"{prefix}head")

    def apply(
        self, weights: Weights, terms: tf.Tensor, core: tf.Tensor, r: tf.Tensor, density: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The core plus the trunk, `[B]`, and what the head multiplies, `[K, B]`, in hartree.

        Args:
            terms: the sums over the cell, `[F, B]`.
            core: that of each pair, at the distances `r`.
            density: the features of rs, `[3, B, 1]`.
        """
        coefficients = tf.squeeze(self.trunk.apply(weights, density), -1) * _OUTPUT_HARTREE
        trunk = tf.reduce_sum(terms * coefficients, axis=0)
        soft = core * (1 - tf.exp(-tf.square(r / _BARE_CORE_BOHR)))
        core, soft = (tf.reduce_sum(total(x), axis=-1) for x in (core, soft))
        # The last feature scales all of U but its singular part. The entropy hangs on that scale.
        features = tf.concat([terms, (trunk + soft)[None]], axis=0) * self._scales[:, None]
        features *= tf.transpose(density, (0, 2, 1))
        return core + trunk, tf.reshape(features, (len(self.of_waves), -1))
