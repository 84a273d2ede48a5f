"""The weight that gives derivatives of the energy a finite variance.

A sample of such a derivative goes as 1/d² at a distance d from a node of ψ. So it is weighted by a
polynomial that falls to 0 there, as by Pathak and Wagner (2020). Ours cancels the leading bias at
the planar nodes of a real ψ, and at the linear ones of a complex ψ too.
"""

import numpy as np
import tensorflow as tf

from dvfe.networks.electrons.wavefunction import WaveFunction
from dvfe.physics.rpa import fermi_wave_number

_NODE_STEEPNESS = 25.0  # the weight acts where |∇ ln ψ|² is this many times its usual size
_POWERS = np.array([2, 4, 6, 8])
# g = Σ c x^p for x = d/ε has g(1) = 1 and g'(1) = 0, and g - 1 has no moment of order 0 or 1.
_COEFFICIENTS = np.linalg.solve(
    [_POWERS**0, _POWERS, 1 / (_POWERS + 1), 1 / (_POWERS + 2)], [1, 0, 1, 1 / 2]
)


def sample_weight(psi: WaveFunction, steepness: tf.Tensor, stretch: tf.Tensor) -> tf.Tensor:
    """`[B]`, from the `steepness` |∇ ln ψ|² in the unstretched cell."""
    usual = psi.composition.electrons * (0.6 * fermi_wave_number(psi.rs) ** 2 + stretch**2)
    return tf.stop_gradient(node_weight(_NODE_STEEPNESS * usual / steepness))


def node_weight(squared: tf.Tensor) -> tf.Tensor:
    """g at x² = `squared`, which is 1 from x = 1 on."""
    inside = tf.minimum(squared, 1)
    return sum(inside ** (p / 2) * c for p, c in zip(_POWERS, _COEFFICIENTS, strict=True))
