"""Correlations beyond the reach of the local terms, as sums over the cell's longest waves."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from dvfe.networks.electrons.parts import DENSITY_FEATURES, Factors, Nuclei
from dvfe.networks.layers import jets
from dvfe.networks.layers.determinant import split_parts
from dvfe.networks.layers.jets import Field, Jet
from dvfe.networks.layers.pairs import Particles
from dvfe.networks.layers.weights import Linear, Network, Weights
from dvfe.physics import rpa
from dvfe.physics.cell import charged
from dvfe.physics.composition import HELIUM
from dvfe.physics.plane_waves import fermi_radius, half_space_waves
from dvfe.physics.waves import cos_sin

_CUTOFF_IN_KF = 1.7
_POWERS = 2
_GAIN = 10.0  # makes the scores of these weights as large as the others', so they learn as fast


@keras.saving.register_keras_serializable("dvfe")
class LongRangeTerm(Network):
    """J_j = Σ_k Re[e^{ik·r_j} σ_k*]/N and a backflow of that form, for σ = α ρ_e + β ρ_p.

    In J, α and β are the RPA's, which hold the plasmon, times 1 plus a learned series in k² and
    rs. In the backflow they are learned alone. All fall smoothly to 0 at 1.7 k_F. They are
    functions of k/k_F, so they serve any N. ρ_p is the nuclei's charge, and `helium` adds a
    learned β of its own.
    """

    def __init__(self, n: int, helium: bool = False, **kwargs: Any) -> None:
        super().__init__(dict(n=n, helium=helium), **kwargs)
        self._n, fermi = n, fermi_radius(n)
        self._waves = half_space_waves(max(_CUTOFF_IN_KF * fermi, 1.0))
        self._lengths = np.linalg.norm(self._waves, axis=-1) / fermi
        self.series = Linear(DENSITY_FEATURES, 4 * _POWERS, name="long_range")
        self.helium = (
            Linear(DENSITY_FEATURES, 2 * _POWERS, name=f"{HELIUM}long_range") if helium else None
        )

    def prepare(self, weights: Weights, nuclei: Nuclei) -> Any:
        """α and βρ_p of J and of the three components of the backflow, each `[4, B, K]`."""
        dtype = nuclei.stretch.dtype
        x = tf.constant(np.minimum(self._lengths / _CUTOFF_IN_KF, 1) ** 2, dtype)

        def series_of(layer: Linear) -> list[tf.Tensor]:
            learned = jets.value(layer.apply(weights, nuclei.density_features() * _GAIN))
            parts = tf.split(learned, learned.shape[0] // _POWERS)
            return [(part[0] + part[1] * (2 * x - 1)) * (1 - x) ** 2 for part in parts]

        series = series_of(self.series)
        electrons, protons = rpa.jastrow_per_electron(
            tf.constant(self._lengths, dtype), nuclei.rs * nuclei.stretch
        )
        # The half space counts twice, and a pair of electrons is shared by the two.
        jastrow = (
            -electrons * ((1 - x) ** 2 + x * series[0]),
            -2 * protons * ((1 - x) ** 2 + x * series[1]),
        )
        directions = self._waves.T[:, None] * nuclei.rs / fermi_radius(self._n)
        directions = tf.constant(directions / (self._lengths**2 + 0.5), dtype)

        def amplitudes(j: tf.Tensor, s: tf.Tensor) -> tf.Tensor:
            parts = tf.complex(j, 0 * j)[None], tf.complex(0 * directions * s, directions * s)
            return tf.concat(parts, axis=0) / self._n

        alpha, beta = map(amplitudes, jastrow, series[2:])
        phases = self._phases(nuclei.protons, nuclei.box)
        of_protons = tf.reduce_sum(charged(phases, nuclei.composition.charges[:, None]), axis=1)
        of_nuclei = beta * tf.math.conj(of_protons)
        if self.helium:
            in_jastrow, in_backflow = series_of(self.helium)
            of_helium = tf.reduce_sum(phases[:, nuclei.composition.bonding :], axis=1)
            own = amplitudes(-2 * protons * x * in_jastrow, in_backflow)
            of_nuclei += own * tf.math.conj(of_helium)
        return nuclei.box, alpha, of_nuclei

    def apply(
        self, weights: Weights, prepared: Any, electrons: Particles, factors: Factors
    ) -> Factors:
        box, alpha, of_protons = prepared
        phases = self._phases(electrons, box)
        of_electrons = alpha * tf.math.conj(tf.reduce_sum(phases, axis=1))

        def field(amplitudes: tf.Tensor) -> tf.Tensor:
            return tf.math.real(tf.einsum("bjk,...bk->...bj", phases, amplitudes))

        result: Field = field(of_electrons + of_protons)
        if electrons.order:
            k = tf.constant(2 * np.pi / box * self._waves.T[:, None], phases.dtype)
            own = field(1j * k * (of_electrons + of_protons)[:, None])
            others = _pair_sums(-1j * k * alpha[:, None], phases)
            jacobian = others + own[:, :, None] * tf.eye(self._n, dtype=own.dtype)[:, None]
            squared = tf.reduce_sum(k * k, axis=0)
            self_term = 2 * tf.math.real(tf.reduce_sum(squared * alpha, axis=-1, keepdims=True))
            laplacian = self_term - field(squared * (2 * of_electrons + of_protons))
            result = Jet(result, tf.reshape(jacobian, (4, -1, *own.shape[-2:])), laplacian)
        return factors._replace(
            jastrow=factors.jastrow + jets.features(result, 0, 1),
            coordinates=factors.coordinates + jets.features(result, 1, 4),
        )

    def cell_bound_weights(self) -> list[str]:
        return []

    def _phases(self, particles: Particles, box: float) -> tf.Tensor:
        """e^{ik·r}, `[B, N, K]`."""
        waves = tf.constant(self._waves.T / box, particles.positions.dtype)
        return tf.complex(*cos_sin(tf.transpose(particles.positions, (1, 2, 0)) @ waves))


def _pair_sums(amplitudes: tf.Tensor, phases: tf.Tensor) -> tf.Tensor:
    """Re Σ_k w_k e^{ik·(r_j - r_i)} for w `[F, 3, B, K]`, as `[F, 3, I, B, J]`."""
    real, imaginary = tf.unstack(split_parts(amplitudes)[..., None, :])
    cos, sin = tf.math.real(phases), tf.math.imag(phases)
    factors = ((real * cos + imaginary * sin, cos), (real * sin - imaginary * cos, sin))
    return sum(tf.einsum("fabik,bjk->faibj", *pair) for pair in factors)
