"""The learned energy U(S) of the protons, whose Boltzmann distribution is the flow's base."""

import functools
from typing import Any

import keras
import tensorflow as tf

from dvfe.config.architecture import LOCAL_RS_RANGE, WIDE_RS_RANGE
from dvfe.networks.layers.weights import Linear, Network, Weights
from dvfe.networks.protons.helium import HeliumEnergy, Screening
from dvfe.networks.protons.readout import DENSITY_FEATURES, Readout
from dvfe.networks.protons.spins import spin_entropy
from dvfe.networks.protons.surroundings import (
    SHELLS,
    WAVE_BANDS,
    Neighbours,
    quadrupoles,
    total,
    wave_sums,
)
from dvfe.physics.composition import Composition
from dvfe.physics.rpa import fermi_wave_number

SPIN = "spin"
_WIDTH, _LAST_WIDTH = 32, 24
_DIPOLES, _QUADRUPOLES, _MESSAGES = 6, 4, 6


@keras.saving.register_keras_serializable("dvfe")
class ProtonEnergy(Network):
    """U = core + trunk + head, in hartree for the cell, up to a constant at each density.

    - The core is Σ exp(-κr)/r, which is all of an untrained U. All else is bounded.
    - The trunk has pair terms in r and in k, and a perceptron of each proton's neighbours, which
      then pass it a message. That is what lets a bond saturate. Forces of a teacher train it.
    - The head is linear in features of the trunk, so that Monte Carlo energies fix it
      by regression. Its coefficients are in units of their expected size.

    All depend on rs, and nothing on N or T. The `wide` form follows rs further. It stops doing so
    where its terms in k have faded, so that a lone molecule has one curve in any larger cell. It
    also has the entropy of `spins.py`, times the weight `SPIN`, which a run sets to -k_B T.

    Those terms are hydrogen's. With `helium`, U also has those of `helium.py`, and a longer head.
    """

    def __init__(self, wide: bool = False, helium: bool = False, **kwargs: Any) -> None:
        super().__init__(dict(wide=wide, helium=helium), **kwargs)
        self.wide = wide
        self.spin = self.add_weight((), "zeros", name=SPIN) if wide else None
        self.dipoles = Linear(SHELLS // 2, _DIPOLES, 1.0, name="dipoles")
        self.quadrupoles = Linear(3, _QUADRUPOLES, 1.0, name="quadrupoles")
        invariants = SHELLS + _DIPOLES + _QUADRUPOLES + DENSITY_FEATURES
        self.first = Linear(invariants, _WIDTH, 1.0, name="first")
        self.messages = Linear(_WIDTH, _MESSAGES, 1.0, name="messages")
        self.filters = Linear(SHELLS, _MESSAGES, 2.0, name="filters")
        self.second = Linear(_WIDTH + 2 * _MESSAGES, _WIDTH, 1.0, True, name="second")
        self.last = Linear(_WIDTH + DENSITY_FEATURES, _LAST_WIDTH, 1.0, name="last")
        self.readout = Readout(SHELLS, WAVE_BANDS, _LAST_WIDTH, prefix="")
        self.helium = HeliumEnergy(_LAST_WIDTH) if helium else None

    @property
    def readouts(self) -> list[Readout]:
        """Their heads, in this order, are that of U."""
        return [self.readout, *([self.helium.readout] if self.helium else [])]

    def call(self, protons: tf.Tensor, rs: tf.Tensor, composition: Composition) -> tf.Tensor:
        return self.with_present_weights(
            functools.partial(self.apply, composition=composition), protons, rs
        )

    def apply(
        self, weights: Weights, protons: tf.Tensor, rs: tf.Tensor, composition: Composition
    ) -> tf.Tensor:
        """U, `[B]`, of protons `[B, N, 3]` in bohr, each in the cube that its `rs` `[B]` gives."""
        headless, features = self.headless_and_features(weights, protons, rs, composition)
        head = tf.concat([weights[x.head.kernel] for x in self.readouts], axis=0)
        return headless + tf.reduce_sum(features * head[:, 0, 0], axis=-1)

    def headless_and_features(
        self, weights: Weights, protons: tf.Tensor, rs: tf.Tensor, composition: Composition
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """U without its head, `[B]`, and what the head multiplies, `[B, K]`, in hartree."""
        rs = rs[:, None]
        near = Neighbours(protons, rs, composition)
        followed = tf.clip_by_value(rs, *(WIDE_RS_RANGE if self.wide else LOCAL_RS_RANGE))
        t, fading = tf.math.log(followed / 1.5), 1.0
        screening_rs = tf.minimum(rs, WIDE_RS_RANGE[1]) if self.wide else rs
        if self.wide:
            fading = (1 - (screening_rs[:, 0] / WIDE_RS_RANGE[1]) ** 2) ** 2
        waves = wave_sums(protons, rs, composition, 1 - composition.is_helium) * fading
        density = tf.stack([tf.ones_like(t), t, t * t])
        shells = self.helium.as_hydrogen_sees(weights, near) if self.helium else near.shells
        counts = total(near.of_hydrogen(near.shells))
        hidden = self._hidden(weights, near, shells, density * tf.ones_like(counts[0]))
        of_atoms = tf.reduce_sum(hidden[..., : composition.bonding], axis=-1)
        terms = tf.concat([tf.reduce_sum(counts, axis=-1) / 2, waves, of_atoms], axis=0)
        # 1.25 times the Thomas-Fermi wave number, as exchange and correlation add to the screening.
        kappa, r = 1.41 * tf.sqrt(fermi_wave_number(screening_rs)), near.distance
        core = near.of_hydrogen(tf.exp(-kappa * r) / r * near.envelope / 2)
        headless, features = self.readout.apply(weights, terms, core, r, density)
        if self.wide:
            headless += weights[self.spin] * spin_entropy(near)
        if self.helium:
            state = Screening(rs, density, kappa, fading)
            own, more = self.helium.headless_and_features(
                weights, protons, composition, state, hidden
            )
            headless, features = headless + own, tf.concat([features, more], axis=0)
        return headless, tf.transpose(features)

    def _hidden(
        self, weights: Weights, near: Neighbours, shells: tf.Tensor, density: tf.Tensor
    ) -> tf.Tensor:
        """Each proton's last features, `[_LAST_WIDTH, B, N]`."""
        counts, broad = total(shells), shells[::2] + shells[1::2]
        dipoles = [self.dipoles.apply(weights, total(broad * axis)) for axis in near.direction]
        broadest = tf.stack([broad[0] + broad[1], broad[2], broad[3] + broad[4]])
        squares = [
            tf.square(self.quadrupoles.apply(weights, total(broadest * harmonic)))
            for harmonic in quadrupoles(*near.direction)
        ]
        invariants = [counts, tf.add_n([x * x for x in dipoles]), tf.add_n(squares), density]
        hidden = tf.tanh(self.first.apply(weights, tf.concat(invariants, axis=0)))
        sent = near.of_neighbours(self.messages.apply(weights, hidden))
        arriving = self.filters.apply(weights, shells) * sent
        aligned = [total(arriving * a) * x for a, x in zip(near.direction, dipoles, strict=True)]
        heard = tf.concat([hidden, total(arriving), tf.add_n(aligned)], axis=0)
        hidden += tf.tanh(self.second.apply(weights, heard))
        return tf.tanh(self.last.apply(weights, tf.concat([hidden, density], axis=0)))
