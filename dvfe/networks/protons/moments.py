"""Blocks of the flow that shift each nucleus by moments of its neighbours' positions."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.networks.layers import jets
from dvfe.networks.layers.jets import Field
from dvfe.networks.layers.pair_terms import LONG_WAVES, wave_shifts
from dvfe.networks.layers.pairs import Pairs
from dvfe.networks.layers.weights import Linear, Network, Weights

_SHELLS_IN_RS = (0.6, 0.85, 1.2, 1.7)
_HELIUM_SHELLS_IN_RS = (0.85, 1.2, 1.7, 2.1)
# These give the terms Fisher norms of one order, so that one damping suits them all.
_GAIN, _WAVE_GAIN = 2.0, 10.0


@keras.saving.register_keras_serializable("dvfe")
class MomentShift(Network):
    """Σ_a c_a D_a + Σ_ab (c'_ab n_a + c''_ab Q_a) D_b, plus the cell's longest waves.

    n, D and Q are the count, dipole and traceless quadrupole of the neighbours in a shell. A pair
    shift D alone also moves a nucleus against its other neighbours, and the products undo that.
    The shift is linear in the weights, and starts at 0.
    """

    def __init__(self, rs: float, **kwargs: Any) -> None:
        super().__init__(dict(rs=rs), **kwargs)
        self.rs, shells = rs, len(_SHELLS_IN_RS)
        self.dipoles = Linear(shells, 1, name=f"{self.name}.dipoles")
        self.waves = Linear(LONG_WAVES, 1, name=f"{self.name}.waves")
        # The innermost shell is mostly empty, and has no part in the products.
        self.counts = Linear(shells - 1, shells - 1, name=f"{self.name}.counts")
        self.quadrupoles = Linear(shells - 1, shells - 1, name=f"{self.name}.quadrupoles")

    def shift(self, weights: Weights, pairs: Pairs) -> Field:
        """`[3, B, J]`, in bohr."""
        x, squared, shells = _shells(pairs, self.rs, _SHELLS_IN_RS)
        outer = jets.features(shells, 1, len(_SHELLS_IN_RS))
        waves = weights[self.waves.kernel][..., None] * (_WAVE_GAIN / _GAIN / pairs.sources.count)
        direct = pairs.total(x * self.dipoles.apply(weights, shells) + wave_shifts(pairs, waves))
        of_quadrupoles = self.quadrupoles.apply(weights, outer)
        scalars = self.counts.apply(weights, outer) + of_quadrupoles * squared * (-1 / 3)
        tensors = pairs.total(_products(x, _products(x, of_quadrupoles)))
        dipoles = pairs.total(_products(x, outer))
        total = direct + _by_axis(dipoles * _tiled(pairs.total(scalars), 3))
        return (total + _by_axis(tensors * _tiled(dipoles, 3))) * (_GAIN * self.rs)


@keras.saving.register_keras_serializable("dvfe")
class HeliumShift(Network):
    """The dipoles D_a and the longest waves again, for the pairs that hold helium.

    Those are of three kinds: hydrogen beside helium, helium beside hydrogen, and two of helium.
    The last `count` nuclei are helium.
    """

    def __init__(self, rs: float, count: int, **kwargs: Any) -> None:
        super().__init__(dict(rs=rs, count=count), **kwargs)
        self.rs, self.count = rs, count
        self.dipoles = Linear(len(_HELIUM_SHELLS_IN_RS), 3, name=f"{self.name}.dipoles")
        self.waves = Linear(LONG_WAVES, 3, name=f"{self.name}.waves")

    def shift(self, weights: Weights, pairs: Pairs) -> Field:
        """`[3, B, J]`, in bohr."""
        x, _, shells = _shells(pairs, self.rs, _HELIUM_SHELLS_IN_RS)
        n = pairs.sources.count
        helium = np.arange(n) >= n - self.count
        ends = (helium, ~helium), (~helium, helium), (helium, helium)
        kinds = pairs.constant(np.array([np.outer(*pair) for pair in ends], float))
        radial = jets.sum_features(self.dipoles.apply(weights, shells) * kinds)
        waves = tf.reduce_sum(weights[self.waves.kernel][:, :, None, :, None] * kinds, axis=1)
        shifts = x * radial + wave_shifts(pairs, waves * (_WAVE_GAIN / _GAIN / n))
        return pairs.total(shifts) * (_GAIN * self.rs)


def _shells(pairs: Pairs, rs: float, radii: Sequence[float]) -> tuple[Field, Field, Field]:
    """Each pair's displacement and its square in units of rs, and its shells at the `radii`."""
    x = pairs.displacement * (1 / rs)
    squared = jets.sum_features(x * x)
    scaled = jets.concat([squared * radius**-2 for radius in radii])
    envelope = jets.positive_cube(jets.square(squared * (2 * rs / pairs.box) ** 2) * -1 + 1)
    return x, squared, jets.square(scaled) * jets.exp(scaled * -2 + 2) * envelope


def _tiled(field: Field, times: int) -> Field:
    return jets.linear(lambda part: tf.concat([part] * times, axis=0), field)


def _products(vector: Field, field: Field) -> Field:
    """Each of the three components times every feature, `[3·F, ...]`."""
    return jets.concat([jets.features(vector, axis, axis + 1) * field for axis in range(3)])


def _by_axis(field: Field) -> Field:
    """Sums `[3·F, ...]` to `[3, ...]`."""
    return jets.linear(lambda x: tf.reduce_sum(tf.reshape(x, (3, -1, *x.shape[1:])), axis=1), field)
