"""Sums of learned radial functions over each particle's neighbours.

Unlike means over the cell, these mean the same at every N, and turn with the particles.
"""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.layers import jets
from dvfe.layers.jets import Field, Jet
from dvfe.layers.pairs import Pairs
from dvfe.layers.weights import Linear, Network, Weights, project

_WAVES = 7
_CORE_BOHR = 2.0


@keras.saving.register_keras_serializable("dvfe")
class NeighbourSums(Network):
    """The scalars Σ_i f(r_ij) and the vectors Σ_i g(r_ij) x_ij of each target j.

    f and g are (1 - r²/R²)³ times a series much like cos mπξ, where ξ ∝ r/(r + 2 bohr) runs from 0
    to 1. Each of `kinds` kinds of pair has its own coefficients. Short waves are scaled down, since
    noise in them costs kinetic energy. f has no slope at r = 0, so it adds no cusp. g has a term
    with one, as the backflow of an exact ψ does; but not between like spins, whose cusp it would
    change.
    """

    def __init__(
        self, scalars: int, vectors: int, kinds: int = 1, seed: int = 0, **kwargs: Any
    ) -> None:
        super().__init__(dict(scalars=scalars, vectors=vectors, kinds=kinds, seed=seed), **kwargs)
        self._scalars, self._vectors, self._kinds = scalars, vectors, kinds
        outputs = kinds * (scalars + vectors)
        self.series = Linear(_WAVES + 1, outputs, 2.0, seed=seed, name=self.name)
        has_slope = np.arange(outputs) >= outputs - vectors
        decay = np.outer(1 / (1 + (np.arange(_WAVES) / 2) ** 2), np.ones(outputs))
        self._scales = np.concatenate([decay, [has_slope]])[..., None]

    def apply(
        self, weights: Weights, pairs: Pairs, reach: float, stretch: tf.Tensor
    ) -> tuple[Field, list[Field]]:
        """`[scalars, B, J]`, and `[vectors, B, J]` for each axis, in units of R/2 for `reach` R."""
        radial = self._radial(weights, pairs, reach, stretch)
        of_vectors = jets.features(radial, self._scalars, self._scalars + self._vectors)
        x = pairs.displacement * (2 / reach)
        vectors = [pairs.total(of_vectors * jets.features(x, a, a + 1)) for a in range(3)]
        return pairs.total(jets.features(radial, 0, self._scalars)), vectors

    def _radial(self, weights: Weights, pairs: Pairs, reach: float, stretch: tf.Tensor) -> Field:
        """f and then g, `[scalars + vectors, I, B, J]`. Their jets are first formed along r."""
        r: Field = tf.minimum(jets.value(pairs.distance), reach)
        if isinstance(pairs.distance, Jet):
            r = Jet(r, tf.ones_like(r)[:, None], tf.zeros_like(r))
        core = _CORE_BOHR / stretch
        xi = r * jets.reciprocal(r + core) * ((reach + core) / reach)
        waves = chebyshev(xi * xi * (xi * 4.0 + -6.0) + 1.0, _WAVES)
        envelope = jets.positive_cube(r * r * (-1 / reach**2) + 1.0) * pairs.off_diagonal
        basis = jets.concat([*waves, jets.square(xi + -1.0)]) * envelope
        series = project(weights[self.series.kernel] * self._scales, basis)
        masks, size = pairs.constant(pairs.masks(self._kinds)), self._scalars + self._vectors
        radial: Any = sum(
            jets.features(series, kind * size, (kind + 1) * size) * masks[kind]
            for kind in range(self._kinds)
        )
        if not isinstance(radial, Jet):
            return radial
        return jets.chain(pairs.distance, radial.value, radial.jacobian[:, 0], radial.laplacian)


def chebyshev(x: Field, count: int) -> list[Field]:
    """T_0(x) to T_{count-1}(x)."""
    terms = [x * 0.0 + 1.0, x]
    while len(terms) < count:
        terms.append(x * terms[-1] * 2.0 + terms[-2] * -1.0)
    return terms[:count]
