"""The slope of the electrons' energy in the volume, by correlated sampling.

The same weights give ψ in a slightly wider cell, on scaled coordinates, so that

    ∂E = ⟨∂E_L⟩ + 2 Cov(E_L, ∂ ln|ψ|)    at each configuration of the protons.

The cusps stay exact there, so the 1/r terms that make the virial noisy cancel. Both slopes diverge
at a node of ψ, where a weight damps them. Among dilute molecules the stretch is that of
`rigid_stretch.py`, which has far less noise there.
"""

import math

import tensorflow as tf

from dvfe.devices.moments import median
from dvfe.networks.electrons.local_energy import LocalEnergy
from dvfe.physics.thermodynamics import STRETCH


def energy_slope(here: LocalEnergy, wider: LocalEnergy) -> tf.Tensor:
    """∂E/∂ln V in hartree for the cell, `[W]`, from samples `[W, measurements, B]`.

    The measurements are correlated, so the covariance pairs only different electron walkers.
    """

    def damped(change: tf.Tensor) -> tf.Tensor:
        """The weights act on the distance from the median, so a large mean adds no noise."""
        slope = change / (3 * math.log(STRETCH))
        centre = median(slope)
        return centre + here.node_weight * (slope - centre)

    slope, score = damped(wider.total - here.total), damped(wider.log_abs - here.log_abs)
    energy = here.total - tf.reduce_mean(here.total, axis=(1, 2), keepdims=True)
    same_walker = tf.reduce_mean(tf.reduce_mean(energy, 1) * tf.reduce_mean(score, 1), axis=1)
    covariance = tf.reduce_mean(energy * score, axis=(1, 2)) + same_walker / (energy.shape[2] - 1)
    return tf.reduce_mean(slope, axis=(1, 2)) + 2 * covariance
