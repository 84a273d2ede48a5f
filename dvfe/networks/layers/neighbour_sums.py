"""Sums of learned radial functions over each particle's neighbours.

Unlike means over the cell, these mean the same at every N, and turn with the particles.
"""

import itertools
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.networks.layers import jets
from dvfe.networks.layers.jets import Field
from dvfe.networks.layers.pairs import Particles
from dvfe.networks.layers.radial_sums import Sums, radial_sums
from dvfe.networks.layers.weights import Linear, Network, Weights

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
        self,
        weights: Weights,
        sources: Particles,
        targets: Particles,
        box: float,
        reach: float,
        stretch: tf.Tensor,
    ) -> Sums:
        """The vectors are in units of R/2, for the `reach` R."""
        core = _CORE_BOHR / stretch[..., None]

        def basis(r: Field) -> list[Field]:
            r = jets.at_most(r, reach)
            xi = r * jets.reciprocal(r + core) * ((reach + core) / reach)
            waves = chebyshev(xi * xi * (xi * 4.0 + -6.0) + 1.0, _WAVES)
            envelope = jets.positive_cube(r * r * (-1 / reach**2) + 1.0)
            return [wave * envelope for wave in (*waves, jets.square(xi + -1.0))]

        kernel = weights[self.series.kernel] * self._scales
        kernel = tf.stack(tf.split(kernel, self._kinds, axis=1), axis=1)
        units = np.repeat([1, 2 / reach], [self._scalars, self._vectors])[:, None]
        return radial_sums(sources, targets, box, basis, kernel * units, self._scalars)

    def parts(self, features: Field) -> tuple[Field, list[Field]]:
        """`[scalars, B, J]`, and `[vectors, B, J]` for each axis."""
        marks = [self._scalars + self._vectors * axis for axis in range(4)]
        vectors = [jets.features(features, *ends) for ends in itertools.pairwise(marks)]
        return jets.features(features, 0, self._scalars), vectors


def chebyshev(x: Field, count: int) -> list[Field]:
    """T_0(x) to T_{count-1}(x)."""
    terms = [x * 0.0 + 1.0, x]
    while len(terms) < count:
        terms.append(x * terms[-1] * 2.0 + terms[-2] * -1.0)
    return terms[:count]
