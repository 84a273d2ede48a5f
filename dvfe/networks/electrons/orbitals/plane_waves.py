"""The paper's orbitals: plane waves, with occupations that depend on the twist."""

import math
from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from dvfe.networks.electrons.orbitals.geminal import plane_wave_matrix
from dvfe.networks.electrons.orbitals.occupations import Occupations
from dvfe.networks.electrons.parts import Factors, Nuclei
from dvfe.networks.layers.determinant import complex_log_det
from dvfe.networks.layers.jets import Field
from dvfe.networks.layers.weights import Network, Weights


@keras.saving.register_keras_serializable("dvfe")
class PlaneWaveOrbitals(Network):
    """D_ij = Σ_k λ_k exp(ik·(z↑_i - z↓_j)). The arguments are those of `Occupations`."""

    constant_parts = 2

    def __init__(self, n: int, count: int, width: int, seed: int, **kwargs: Any) -> None:
        super().__init__(dict(n=n, count=count, width=width, seed=seed), **kwargs)
        self.occupations: Occupations | None = self._new_occupations(n, count, width, seed)

    def _new_occupations(self, n: int, count: int, width: int, seed: int) -> Occupations:
        return Occupations(n, count, width, seed)

    def hamiltonian(self, weights: Weights, nuclei: Nuclei) -> None:
        return None

    def prepare(
        self, weights: Weights, nuclei: Nuclei, spectrum: Sequence[tf.Tensor]
    ) -> list[tf.Tensor]:
        """k `[B, K, 3]` in 1/bohr, and λ `[B, K]`."""
        assert self.occupations is not None
        k = self.occupations.wave_vectors(nuclei.twist) * (2 * math.pi / nuclei.box)
        return [k, self.occupations.apply(weights, nuclei.twist)]

    def log_det(self, prepared: Sequence[tf.Tensor], factors: Factors) -> Field:
        return complex_log_det(plane_wave_matrix(factors.coordinates, *prepared) * factors.pairing)
