"""The orbitals of the geminal D: plane waves, alone or mixed into bands."""

import math
from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from dvfe.electrons.orbitals.bands import Bands
from dvfe.electrons.orbitals.geminal import band_matrix, plane_wave_matrix
from dvfe.electrons.orbitals.occupations import Occupations
from dvfe.electrons.parts import Factors, Nuclei
from dvfe.layers.determinant import complex_log_det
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
        shifted: bool = False,
        **kwargs: Any,
    ) -> None:
        arguments = dict(n=n, count=count, width=width, fermi_factor=fermi_factor, seed=seed)
        super().__init__({**arguments, "shifted": shifted}, **kwargs)
        self.occupations: Occupations | None = Occupations(
            n, count, width, fermi_factor, seed, shifted
        )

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


@keras.saving.register_keras_serializable("dvfe")
class BandOrbitals(Network):
    """D_ij = Σ_kk' Λ_kk' exp(ik·z↑_i - ik'·z↓_j), with the Λ that `Bands` makes of λ."""

    def __init__(self, n: int, rs: float, count: int, width: int, seed: int, **kwargs: Any) -> None:
        super().__init__(dict(n=n, rs=rs, count=count, width=width, seed=seed), **kwargs)
        self.waves = PlaneWaveOrbitals(n, count, width, True, seed, shifted=True)
        self.occupations = self.waves.occupations
        self.bands = Bands(n, rs)

    def hamiltonian(self, weights: Weights, nuclei: Nuclei) -> None:
        return None

    def prepare(
        self, weights: Weights, nuclei: Nuclei, spectrum: Sequence[tf.Tensor]
    ) -> list[tf.Tensor]:
        """k, and the real and imaginary parts of Λ."""
        k, filling = self.waves.prepare(weights, nuclei, spectrum)
        mixed = self.bands.apply(weights, nuclei.protons.positions, k, filling, nuclei.stretch)
        return [k, tf.math.real(mixed), tf.math.imag(mixed)]

    def log_det(self, prepared: Sequence[tf.Tensor], factors: Factors) -> Field:
        k, *parts = prepared
        matrix = band_matrix(factors.coordinates, k, tf.complex(*parts))
        return complex_log_det(matrix * factors.pairing)
