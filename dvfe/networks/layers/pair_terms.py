"""Sums over pairs with few weights: pair shifts, and the two-body Jastrow factor.

Both expand a pair function in Gaussians of r, cut off smoothly at L/2, and in the three
longest waves of the cell. The first part carries the short range and the second the long.
"""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.networks.layers import jets
from dvfe.networks.layers.jets import Field
from dvfe.networks.layers.pairs import Pairs, cusp
from dvfe.networks.layers.weights import Linear, Network, Weights, project

_WIDTHS_IN_RS = (0.25, 0.4, 0.6, 0.9, 1.4, 2.5)
LONG_WAVES = 3


@keras.saving.register_keras_serializable("dvfe")
class PairTerms(Network):
    """The expansion's coefficients, with one set for each of `kinds` kinds of pair."""

    def __init__(self, rs: float, kinds: int = 1, **kwargs: Any) -> None:
        super().__init__(dict(rs=rs, kinds=kinds), **kwargs)
        self.rs, self.kinds = rs, kinds
        self.radial = Linear(len(_WIDTHS_IN_RS), kinds, name=f"{self.name}.radial")
        self.waves = Linear(LONG_WAVES, kinds, name=f"{self.name}.waves")

    def shift(self, weights: Weights, pairs: Pairs) -> Field:
        """Σ_i [η(r_ij) x_ij + rs·`wave_shifts`/N] for each target j, `[3, B, J]`, in bohr."""
        waves = self._by_kind(pairs, tf.transpose(weights[self.waves.kernel], (1, 0, 2)))
        long_range = wave_shifts(pairs, waves * (self.rs / pairs.sources.count))
        return pairs.total(pairs.displacement * self._radial(weights, pairs) + long_range)

    def jastrow(
        self,
        weights: Weights,
        pairs: Pairs,
        cusps: tuple[float, ...],
        stretch: tf.Tensor | float = 1.0,
    ) -> Field:
        """Σ_i u(x_ij) for each target j, `[1, B, J]`, with slope u'(0) = stretch·cusps[kind].

        The learned terms have no slope.
        """
        slopes = pairs.constant(np.tensordot(cusps, pairs.masks(len(cusps)), 1)[None])
        peak = cusp(pairs.distance, pairs.box / 2) * slopes * stretch
        waves = self._by_kind(pairs, tf.transpose(weights[self.waves.kernel], (1, 0, 2)))
        a, b, c = tf.split(waves / pairs.sources.count, LONG_WAVES)
        cosines = jets.sum_features(pairs.cos)
        long_range = cosines * (cosines * b + a) + jets.sum_features(pairs.cos * pairs.cos) * c
        return pairs.total((peak + self._radial(weights, pairs) + long_range) * pairs.off_diagonal)

    def _radial(self, weights: Weights, pairs: Pairs) -> Field:
        """(1 - 4r²/L²)³ Σ_k c_k exp(-r²/2w_k²), `[1, I, B, J]`."""
        squared = jets.sum_features(pairs.displacement * pairs.displacement)
        r2 = jets.value(squared)
        rates = pairs.constant(-0.5 / (self.rs * np.reshape(_WIDTHS_IN_RS, (-1, 1, 1))) ** 2)
        gaussians, masks = tf.exp(rates * r2), pairs.constant(pairs.masks(self.kinds))
        derivatives = (
            jets.sum_features(project(weights[self.radial.kernel] * scale, gaussians) * masks)
            for scale in (1.0, rates[..., 0], rates[..., 0] ** 2)
        )
        envelope = jets.positive_cube(squared * (-4 / pairs.box**2) + 1.0)
        return jets.chain(squared, *derivatives) * envelope

    def _by_kind(self, pairs: Pairs, coefficients: tf.Tensor) -> tf.Tensor:
        """`[kinds, F, 1 or B]` to each pair's coefficients, `[F, I, 1 or B, J]`."""
        masks = pairs.constant(pairs.masks(self.kinds))
        return jets.short_sum(coefficients[:, :, None, :, None] * masks[:, None], axis=0)


def wave_shifts(pairs: Pairs, coefficients: tf.Tensor) -> Field:
    """sin(2πx/L)[a + b Σ_axes cos(2πx/L) + c cos(2πx/L)] for each pair and axis, `[3, I, B, J]`."""
    a, b, c = tf.split(coefficients, LONG_WAVES)
    return pairs.sin * (pairs.cos * c + jets.sum_features(pairs.cos) * b + a)
