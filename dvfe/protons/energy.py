"""The learned energy U(S) of the protons, whose Boltzmann distribution is the flow's base."""

import functools
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.config.architecture import LOCAL_RS_RANGE, WIDE_RS_RANGE
from dvfe.layers.weights import Linear, Network, Weights
from dvfe.physics.composition import Composition
from dvfe.physics.rpa import fermi_wave_number
from dvfe.protons.spins import spin_entropy
from dvfe.protons.surroundings import SHELLS, WAVE_BANDS, Neighbours, quadrupoles, total, wave_sums

SPIN = "spin"
_DENSITY_FEATURES = 3
_WIDTH, _LAST_WIDTH = 32, 24
_DIPOLES, _QUADRUPOLES, _MESSAGES = 6, 4, 6
_OUTPUT_HARTREE = 0.02  # the scale of the trunk's terms when its weights are of order 1
_BARE_CORE_BOHR = 0.5
# How far each feature's coefficient in the head is expected to be from its start.
_SHELL_HARTREE, _WAVE_HARTREE, _HIDDEN_HARTREE, _SCALE = 1e-3, 3e-4, 6e-4, 0.03
_HEAD_SCALES = np.repeat(
    [_SHELL_HARTREE, _WAVE_HARTREE, _HIDDEN_HARTREE, _SCALE], [SHELLS, WAVE_BANDS, _LAST_WIDTH, 1]
)
HEAD_SIZE = _DENSITY_FEATURES * len(_HEAD_SCALES)
HEAD_WAVES = np.tile(
    np.isin(range(len(_HEAD_SCALES)), range(SHELLS, SHELLS + WAVE_BANDS)), _DENSITY_FEATURES
)


@keras.saving.register_keras_serializable("dvfe")
class ProtonEnergy(Network):
    """U = core + trunk + head, in hartree for the cell, up to a constant at each density.

    - The core is Σ Z_I Z_J exp(-κr)/r, which is all of an untrained U. All else is bounded.
    - The trunk has pair terms in r and in k, and a perceptron of each proton's neighbours, which
      then pass it a message. That is what lets a bond saturate. Forces of a teacher train it.
    - The head is linear in `HEAD_SIZE` features of the trunk, so that Monte Carlo energies fix it
      by regression. Its coefficients are in units of their expected size.

    All depend on rs, and nothing on N or T. The `wide` form follows rs further. It stops doing so
    where its terms in k have faded, so that a lone molecule has one curve in any larger cell. It
    also has the entropy of `spins.py`, times the weight `SPIN`, which a run sets to -k_B T.
    """

    def __init__(self, wide: bool = False, **kwargs: Any) -> None:
        super().__init__(dict(wide=wide), **kwargs)
        self.wide = wide
        self.spin = self.add_weight((), "zeros", name=SPIN) if wide else None
        self.dipoles = Linear(SHELLS // 2, _DIPOLES, 1.0, name="dipoles")
        self.quadrupoles = Linear(3, _QUADRUPOLES, 1.0, name="quadrupoles")
        invariants = SHELLS + _DIPOLES + _QUADRUPOLES + _DENSITY_FEATURES
        self.first = Linear(invariants, _WIDTH, 1.0, name="first")
        self.messages = Linear(_WIDTH, _MESSAGES, 1.0, name="messages")
        self.filters = Linear(SHELLS, _MESSAGES, 2.0, name="filters")
        self.second = Linear(_WIDTH + 2 * _MESSAGES, _WIDTH, 1.0, True, name="second")
        self.last = Linear(_WIDTH + _DENSITY_FEATURES, _LAST_WIDTH, 1.0, name="last")
        self.trunk = Linear(_DENSITY_FEATURES, len(_HEAD_SCALES) - 1, name="trunk")
        self.head = Linear(HEAD_SIZE, 1, name="head")

    def call(self, protons: tf.Tensor, rs: tf.Tensor, composition: Composition) -> tf.Tensor:
        return self.with_present_weights(
            functools.partial(self.apply, composition=composition), protons, rs
        )

    def apply(
        self, weights: Weights, protons: tf.Tensor, rs: tf.Tensor, composition: Composition
    ) -> tf.Tensor:
        """U, `[B]`, of protons `[B, N, 3]` in bohr, each in the cube that its `rs` `[B]` gives."""
        headless, features = self.headless_and_features(weights, protons, rs, composition)
        return headless + tf.reduce_sum(features * weights[self.head.kernel][:, 0, 0], axis=-1)

    def headless_and_features(
        self, weights: Weights, protons: tf.Tensor, rs: tf.Tensor, composition: Composition
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """U without its head, `[B]`, and what the head multiplies, `[B, HEAD_SIZE]`, in hartree."""
        rs = rs[:, None]
        near = Neighbours(protons, rs, composition)
        followed = tf.clip_by_value(rs, *(WIDE_RS_RANGE if self.wide else LOCAL_RS_RANGE))
        t, waves = tf.math.log(followed / 1.5), wave_sums(protons, rs, composition)
        if self.wide:
            rs = tf.minimum(rs, WIDE_RS_RANGE[1])
            waves *= (1 - (rs[:, 0] / WIDE_RS_RANGE[1]) ** 2) ** 2
        density = tf.stack([tf.ones_like(t), t, t * t])
        counts = total(near.shells)
        hidden = self._hidden(weights, near, counts, density * tf.ones_like(counts[0]))
        of_pairs, of_atoms = (tf.reduce_sum(x, axis=-1) for x in (counts, hidden))
        terms = tf.concat([of_pairs / 2, waves, of_atoms], axis=0)
        coefficients = tf.squeeze(self.trunk.apply(weights, density), -1) * _OUTPUT_HARTREE
        trunk = tf.reduce_sum(terms * coefficients, axis=0)
        # 1.25 times the Thomas-Fermi wave number, as exchange and correlation add to the screening.
        kappa, r = 1.41 * tf.sqrt(fermi_wave_number(rs)), near.distance
        core = near.charged(tf.exp(-kappa * r) / r * near.envelope / 2)
        soft = core * (1 - tf.exp(-tf.square(r / _BARE_CORE_BOHR)))
        core, soft = (tf.reduce_sum(total(x), axis=-1) for x in (core, soft))
        # The last feature scales all of U but its singular part. The entropy hangs on that scale.
        features = tf.concat([terms, (trunk + soft)[None]], axis=0) * _HEAD_SCALES[:, None]
        features = tf.reshape(features * tf.transpose(density, (0, 2, 1)), (HEAD_SIZE, -1))
        spins = weights[self.spin] * spin_entropy(near) if self.wide else 0.0
        return core + trunk + spins, tf.transpose(features)

    def _hidden(
        self, weights: Weights, near: Neighbours, counts: tf.Tensor, density: tf.Tensor
    ) -> tf.Tensor:
        """Each proton's last features, `[_LAST_WIDTH, B, N]`."""
        broad = near.shells[::2] + near.shells[1::2]
        dipoles = [self.dipoles.apply(weights, total(broad * axis)) for axis in near.direction]
        broadest = tf.stack([broad[0] + broad[1], broad[2], broad[3] + broad[4]])
        squares = [
            tf.square(self.quadrupoles.apply(weights, total(broadest * harmonic)))
            for harmonic in quadrupoles(*near.direction)
        ]
        invariants = [counts, tf.add_n([x * x for x in dipoles]), tf.add_n(squares), density]
        hidden = tf.tanh(self.first.apply(weights, tf.concat(invariants, axis=0)))
        sent = near.of_neighbours(self.messages.apply(weights, hidden))
        arriving = self.filters.apply(weights, near.shells) * sent
        aligned = [total(arriving * a) * x for a, x in zip(near.direction, dipoles, strict=True)]
        heard = tf.concat([hidden, total(arriving), tf.add_n(aligned)], axis=0)
        hidden += tf.tanh(self.second.apply(weights, heard))
        return tf.tanh(self.last.apply(weights, tf.concat([hidden, density], axis=0)))
