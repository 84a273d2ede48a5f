"""A flow block that stretches each proton's bond with its nearest neighbour, and no other."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.networks.layers import jets
from dvfe.networks.layers.jets import Field
from dvfe.networks.layers.pairs import Pairs
from dvfe.networks.layers.weights import Linear, Network, Weights, project

_CENTRES_BOHR = np.array([0.3, 0.7, 1.0, 1.3, 1.6, 1.9, 2.3, 2.8, 3.5, 4.4, 5.6])
_DECAY_BOHR = 0.5
_WIDTHS_BOHR = np.gradient(_CENTRES_BOHR)
_REACH_BOHR = 4.5


@keras.saving.register_keras_serializable("dvfe")
class BondShift(Network):
    """Σ_i w_ij η(r_ij) x_ij / (1 + Σ_i w_ij), with η a sum of Gaussians around the bond length.

    The weight w falls by e in half a bohr, so the nearest neighbour takes nearly all of it. A
    plain pair shift that stretched bonds so far would also push the other molecules away.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__({}, **kwargs)
        self.radial = Linear(len(_CENTRES_BOHR), 1, name=f"{self.name}.radial")

    def shift(self, weights: Weights, pairs: Pairs) -> Field:
        """`[3, B, N]`, in bohr."""
        squared = jets.sum_features(pairs.displacement * pairs.displacement)
        r = pairs.length(squared)
        centres, widths = (pairs.constant(x[:, None, None]) for x in (_CENTRES_BOHR, _WIDTHS_BOHR))
        scaled = (jets.value(r) - centres) / widths
        gaussians = tf.exp(-scaled * scaled / 2)
        factors = (1.0, -scaled / widths, (scaled * scaled - 1) / widths**2)
        eta = jets.chain(r, *(project(weights[self.radial.kernel], gaussians * f) for f in factors))
        envelope = jets.positive_cube(squared * (-4 / pairs.box**2) + 1.0) * pairs.off_diagonal
        w = jets.exp((r + -_REACH_BOHR) * (-1 / _DECAY_BOHR)) * envelope
        return pairs.total(pairs.displacement * (w * eta)) * jets.reciprocal(pairs.total(w) + 1.0)
