"""Plane waves under a Fermi factor, alone or mixed into bands."""

from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from dvfe.networks.electrons.orbitals.geminal import metrics, spin_waves
from dvfe.networks.electrons.orbitals.occupations import Occupations
from dvfe.networks.electrons.orbitals.plane_waves import PlaneWaveOrbitals
from dvfe.networks.electrons.parts import Factors, Nuclei
from dvfe.networks.layers import jets
from dvfe.networks.layers.determinant import complex_log_det, split_parts
from dvfe.networks.layers.jets import Field, Jet
from dvfe.networks.layers.weights import Network, Weights
from dvfe.storage.old_forms.bands import Bands
from dvfe.storage.old_forms.fermi_occupations import FermiOccupations


@keras.saving.register_keras_serializable("dvfe")
class FermiSeaOrbitals(PlaneWaveOrbitals):
    def _new_occupations(self, n: int, count: int, width: int, seed: int) -> Occupations:
        return FermiOccupations(n, count, width, seed)


class _ShiftedSeaOrbitals(PlaneWaveOrbitals):
    def _new_occupations(self, n: int, count: int, width: int, seed: int) -> Occupations:
        return FermiOccupations(n, count, width, seed, shifted=True)


@keras.saving.register_keras_serializable("dvfe")
class BandOrbitals(Network):
    """D_ij = Σ_kk' Λ_kk' exp(ik·z↑_i - ik'·z↓_j), with the Λ that `Bands` makes of λ."""

    constant_parts = 1

    def __init__(self, n: int, rs: float, count: int, width: int, seed: int, **kwargs: Any) -> None:
        super().__init__(dict(n=n, rs=rs, count=count, width=width, seed=seed), **kwargs)
        self.waves = _ShiftedSeaOrbitals(n, count, width, seed)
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


def band_matrix(z: Field, k: tf.Tensor, occupations: tf.Tensor) -> Field:
    """D_ij = Σ_kk' Λ_kk' exp(i k·z↑_i - i k'·z↓_j), for complex `occupations` Λ `[B, K, K]`.

    The rest is as in `plane_wave_matrix`, but each spin has its own moments of k.
    """
    cos, sin = spin_waves(z, k)
    k = tf.transpose(k, (2, 0, 1))
    up, down = tf.complex(cos[0], sin[0]), tf.complex(cos[1], -sin[1])
    mixed_up = up @ occupations
    matrix = split_parts(tf.matmul(mixed_up, down, transpose_b=True))
    if not isinstance(z, Jet):
        return matrix

    factors = tf.concat([k, tf.reshape(k[:, None] * k, (9, *k.shape[1:]))], axis=0)[:, :, None]
    ups = tf.complex(factors * cos[0], factors * sin[0])
    downs = tf.complex(factors * cos[1], -factors * sin[1])
    of_up = tf.einsum("mbik,bjk->mbij", ups, tf.matmul(down, occupations, transpose_b=True))
    of_down = tf.einsum("bik,mbjk->mbij", mixed_up, downs)
    of_both = tf.einsum(
        "abik,cbjk->acbij", tf.einsum("abik,bkl->abil", ups[:3], occupations), downs[:3]
    )
    up_slopes, down_slopes = split_parts(1j * of_up[:3]), split_parts(-1j * of_down[:3])

    up_jacobian, down_jacobian = tf.split(z.jacobian, 2, axis=-1)
    jacobian = jets.short_sum(
        up_slopes[:, :, None] * up_jacobian[..., :, None]
        + down_slopes[:, :, None] * down_jacobian[..., None, :],
        axis=1,
    )
    up_laplacian, down_laplacian = tf.split(z.laplacian, 2, axis=-1)
    laplacian = jets.short_sum(
        up_slopes * up_laplacian[..., :, None] + down_slopes * down_laplacian[..., None, :], axis=1
    )
    own_up, own_down, cross = metrics(z)
    curvature = 2 * split_parts(tf.reshape(of_both, cross.shape)) * cross
    curvature -= split_parts(of_up[3:]) * own_up + split_parts(of_down[3:]) * own_down
    return Jet(matrix, jacobian, laplacian + tf.reduce_sum(curvature, axis=1))
