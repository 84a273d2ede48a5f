"""The orbitals of the geminal D: plane waves, alone or mixed into bands."""

import math
from typing import Any

import keras
import tensorflow as tf

from dvfe.electrons.bands import Bands
from dvfe.electrons.geminal import band_matrix, plane_wave_matrix
from dvfe.electrons.occupations import Occupations
from dvfe.electrons.parts import Nuclei
from dvfe.layers.jets import Field
from dvfe.layers.weights import Network, Weights


@keras.saving.register_keras_serializable("dvfe")
class PlaneWaveOrbitals(Network):
    """D_ij = Σ_k λ_k exp(ik·(z↑_i - z↓_j)). The arguments are those of `Occupations`."""

    def __init__(
        self,
        n: int,
        count: int,
        width: int,
        fermi_factor: bool,
        seed: int,
        **kwargs: Any,
    ) -> None:
        arguments = dict(n=n, count=count, width=width, fermi_factor=fermi_factor, seed=seed)
        super().__init__(arguments, **kwargs)
        self.occupations = Occupations(n, count, width, fermi_factor, seed)

    def prepare(self, weights: Weights, nuclei: Nuclei) -> tuple[tf.Tensor, tf.Tensor]:
        return _occupied_waves(self.occupations, weights, nuclei)

    def matrix(self, prepared: tuple[tf.Tensor, tf.Tensor], coordinates: Field) -> Field:
        return plane_wave_matrix(coordinates, *prepared)


@keras.saving.register_keras_serializable("dvfe")
class BandOrbitals(Network):
    """D_ij = Σ_kk' Λ_kk' exp(ik·z↑_i - ik'·z↓_j), with the Λ that `Bands` makes of λ."""

    def __init__(self, n: int, rs: float, count: int, width: int, seed: int, **kwargs: Any) -> None:
        super().__init__(dict(n=n, rs=rs, count=count, width=width, seed=seed), **kwargs)
        self.occupations = Occupations(n, count, width, True, seed, shifted=True)
        self.bands = Bands(n, rs)

    def prepare(self, weights: Weights, nuclei: Nuclei) -> tuple[tf.Tensor, tf.Tensor]:
        k, filling = _occupied_waves(self.occupations, weights, nuclei)
        return k, self.bands.apply(weights, nuclei.protons.positions, k, filling)

    def matrix(self, prepared: tuple[tf.Tensor, tf.Tensor], coordinates: Field) -> Field:
        return band_matrix(coordinates, *prepared)


def _occupied_waves(
    occupations: Occupations, weights: Weights, nuclei: Nuclei
) -> tuple[tf.Tensor, tf.Tensor]:
    """k `[B, K, 3]` in 1/bohr, and λ `[B, K]`."""
    k = occupations.wave_vectors(nuclei.twist) * (2 * math.pi / nuclei.box)
    return k, occupations.apply(weights, nuclei.twist)
