"""The local energy Hψ/ψ of the Born-Oppenheimer Hamiltonian."""

from typing import NamedTuple

import tensorflow as tf

from dvfe.electrons.wavefunction import Surroundings, WaveFunction


class LocalEnergy(NamedTuple):
    """Totals for the cell, in hartree, each `[B]`. Only the kinetic term is complex.

    `log_abs` is ln|ψ|, which comes with it.
    """

    kinetic: tf.Tensor
    imaginary: tf.Tensor
    log_abs: tf.Tensor
    v_pp: tf.Tensor
    v_ep: tf.Tensor
    v_ee: tf.Tensor

    @property
    def total(self) -> tf.Tensor:
        """The real part."""
        return self.kinetic + self.v_pp + self.v_ep + self.v_ee


def kinetic_energy(
    wavefunction: WaveFunction, around: Surroundings, electrons: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """Real and imaginary parts of -(∇² ln ψ + (∇ ln ψ)²)/2, and ln|ψ|, each `[B]`, in one pass."""
    jet = wavefunction.log_psi(around, electrons, order=2)
    real, imaginary = tf.unstack(jet.jacobian)
    squared = tf.reduce_sum(tf.stack([real**2 - imaginary**2, 2 * real * imaginary]), axis=1)
    kinetic = -(jet.laplacian + squared) / 2
    return kinetic[0], kinetic[1], jet.value[0]
