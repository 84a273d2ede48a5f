"""Cheap stand-ins for the protons' energy surface, on which a uniform base's flow starts."""

import itertools

import numpy as np
import tensorflow as tf

from dvfe.physics.cell import minimum_image, squared_distances
from dvfe.physics.rpa import thomas_fermi_wave_number
from dvfe.physics.system import BOND_BOHR, System

# The Morse curve of H₂.
_DEPTH_HARTREE = 0.1745
_STIFFNESS_PER_BOHR = 1.028


def screened_coulomb_energy(protons: tf.Tensor, system: System) -> tf.Tensor:
    """Σ_{I<J} exp(-κr)/r over the 27 nearest images, in hartree: `[B, N, 3]` to `[B]`.

    κ is 1.25 times the Thomas-Fermi wave number. That theory leaves out exchange and correlation,
    so it screens too little and orders the protons too much.
    """
    kappa = 1.25 * thomas_fermi_wave_number(system.rs)
    first, second = zip(*itertools.combinations(range(system.n), 2), strict=True)
    pairs = tf.gather(protons, first, axis=1) - tf.gather(protons, second, axis=1)
    images = tf.constant(list(itertools.product((-1, 0, 1), repeat=3)), protons.dtype)
    displacements = minimum_image(pairs, system.box)[:, :, None] + system.box * images
    distance = tf.norm(displacements, axis=-1)
    return tf.reduce_sum(tf.exp(-kappa * distance) / distance, axis=(1, 2))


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
