"""A cheap stand-in for the nuclei's energy surface, on which a uniform base's flow starts."""

import itertools

import numpy as np
import tensorflow as tf

from dvfe.physics.cell import charged, minimum_image
from dvfe.physics.rpa import thomas_fermi_wave_number
from dvfe.physics.system import System


def screened_coulomb_energy(protons: tf.Tensor, system: System) -> tf.Tensor:
    """Σ_{I<J} Z_I Z_J exp(-κr)/r over the 27 nearest images, in hartree: `[B, N, 3]` to `[B]`.

    κ is 1.25 times the Thomas-Fermi wave number. That theory leaves out exchange and correlation,
    so it screens too little and orders the protons too much.
    """
    kappa = 1.25 * thomas_fermi_wave_number(system.rs)
    first, second = zip(*itertools.combinations(range(system.n), 2), strict=True)
    pairs = tf.gather(protons, first, axis=1) - tf.gather(protons, second, axis=1)
    images = tf.constant(list(itertools.product((-1, 0, 1), repeat=3)), protons.dtype)
    displacements = minimum_image(pairs, system.box)[:, :, None] + system.box * images
    distance = tf.norm(displacements, axis=-1)
    products = np.prod(system.composition.charges[np.array([first, second])], axis=0)[:, None]
    return tf.reduce_sum(charged(tf.exp(-kappa * distance) / distance, products), axis=(1, 2))
