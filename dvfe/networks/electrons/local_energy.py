"""The local energy Hψ/ψ of the Born-Oppenheimer Hamiltonian."""

from typing import NamedTuple, Self

import tensorflow as tf

from dvfe.networks.electrons.frames import unrotated
from dvfe.networks.electrons.wavefunction import Surroundings, WaveFunction


class LocalEnergy(NamedTuple):
    """Totals for the cell, in hartree, each `[B]`. Only the kinetic term is complex.

    With it come `log_abs`, which is ln|ψ|; its gradient in the unstretched cell, the `drift`
    `[B, E, 3]`; and the `node_weight` of `nodes.py`.
    """

    kinetic: tf.Tensor
    imaginary: tf.Tensor
    log_abs: tf.Tensor
    drift: tf.Tensor
    node_weight: tf.Tensor
    v_pp: tf.Tensor
    v_ep: tf.Tensor
    v_ee: tf.Tensor

    @property
    def total(self) -> tf.Tensor:
        """The real part."""
        return self.kinetic + self.v_pp + self.v_ep + self.v_ee

    def stretched(self, stretch: tf.Tensor) -> Self:
        """With the energies of a cell, and of positions, that are `stretch` times as large."""
        powers = dict(kinetic=2, imaginary=2, v_pp=1, v_ep=1, v_ee=1)
        return self._replace(**{k: getattr(self, k) / stretch**x for k, x in powers.items()})


def kinetic_energy(
    wavefunction: WaveFunction, around: Surroundings, electrons: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor, tf.Tensor]:
    """Real and imaginary parts of -(∇² ln ψ + (∇ ln ψ)²)/2, and ln|ψ|, each `[B]`, in one pass.

    The last result holds the gradients of ln|ψ| and of the phase, `[B, 2, E, 3]`.
    """
    jet = wavefunction.log_psi(around, electrons, order=2)
    real, imaginary = tf.unstack(jet.jacobian)
    squared = tf.reduce_sum(tf.stack([real**2 - imaginary**2, 2 * real * imaginary]), axis=1)
    kinetic = -(jet.laplacian + squared) / 2
    by_axis = (tf.reshape(x, (3, electrons.shape[1], -1)) for x in (real, imaginary))
    gradients = [unrotated(tf.transpose(x, (0, 2, 1)), around.rotation) for x in by_axis]
    return kinetic[0], kinetic[1], jet.value[0], tf.stack(gradients, axis=1)
