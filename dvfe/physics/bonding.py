"""A cheap stand-in for the energy surface of the molecular fluid, for pretraining the flow."""

import numpy as np
import tensorflow as tf

from dvfe.physics.cell import squared_distances
from dvfe.physics.system import BOND_BOHR, System

# The Morse curve of H₂.
_DEPTH_HARTREE = 0.1745
_STIFFNESS_PER_BOHR = 1.028


def bonding_energy(protons: tf.Tensor, system: System) -> tf.Tensor:
    """D Σ_{I<J} (m² - 2bm) with m = exp(-a(r - r₀)), in hartree: `[B, N, 3]` to `[B]`.

    The bond order b_IJ is the product of each atom's share of its Σ m⁴ that goes to the other. A
    lone pair has b = 1 and the Morse curve, and an atom that has a partner only repels the rest.
    """
    diagonal = np.eye(system.n)
    distance = tf.sqrt(squared_distances(protons, protons, system.box) + diagonal)
    morse = tf.exp(-_STIFFNESS_PER_BOHR * (distance - BOND_BOHR)) * (1 - diagonal)
    share = tf.math.divide_no_nan(morse**4, tf.reduce_sum(morse**4, axis=-1, keepdims=True))
    order = share * tf.linalg.matrix_transpose(share)
    return _DEPTH_HARTREE / 2 * tf.reduce_sum(morse**2 - 2 * order * morse, axis=(1, 2))
