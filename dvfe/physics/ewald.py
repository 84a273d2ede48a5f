"""Coulomb energies of the periodic cell, by Ewald's sum over structure factors.

Each pair interacts through its two charges times the potential of zero mean,

    φ(r) = erfc(κr)/r + (4π/L³) Σ_{k≠0} exp(-k²/4κ²) cos(k·r)/k² - π/(κ²L³),

with κ so large that only the nearest image counts in the first term.
"""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.physics.cell import charged, squared_distances
from dvfe.physics.composition import Composition
from dvfe.physics.waves import cos_sin

_TOLERANCE_HARTREE = 2e-7


class CoulombEnergy(NamedTuple):
    """Totals for the cell in hartree, each `[B]`. `v_pp` and `v_ee` hold their Madelung terms."""

    v_pp: tf.Tensor
    v_ep: tf.Tensor
    v_ee: tf.Tensor


class Ewald:
    """The sum for the nuclei and electrons of `composition`, in a cube of side `box` bohr."""

    def __init__(self, composition: Composition, box: float) -> None:
        n, self._box = composition.electrons, box
        self._nuclei, self._electrons = composition.charges.astype(float), np.ones(n)
        # Both tails fall as erfc(κL/2). The worst case has all n² pairs at a corner of the
        # cell, where eight images are equally near, or on a face, where two are.
        reach = 3.0
        while 4 * n * n * math.erfc(reach) / box > _TOLERANCE_HARTREE:
            reach += 0.05
        self._kappa = 2 * reach / box
        self._harmonics = np.arange(math.ceil(2 * reach**2 / math.pi) + 1.0)
        self._weights = self._reciprocal_weights()

    def __call__(self, protons: tf.Tensor, electrons: tf.Tensor) -> CoulombEnergy:
        """Energies of positions `[B, N, 3]`, in or out of the box."""
        rho_p = self._structure_factor(protons, self._nuclei)
        rho_e = self._structure_factor(electrons, self._electrons)
        unlike = self._short_range(squared_distances(protons, electrons, self._box))
        short_range = tf.reduce_sum(charged(unlike, self._nuclei[:, None]), axis=(1, 2))
        return CoulombEnergy(
            v_pp=self._like_charges(protons, self._nuclei, rho_p),
            v_ep=-short_range - self._long_range(rho_p, rho_e),
            v_ee=self._like_charges(electrons, self._electrons, rho_e),
        )

    def _like_charges(self, positions: tf.Tensor, charges: np.ndarray, rho: tf.Tensor) -> tf.Tensor:
        diagonal = np.eye(len(charges))
        pairs = self._short_range(squared_distances(positions, positions, self._box) + diagonal)
        products = np.outer(charges, charges) * (1 - diagonal)
        short_range = tf.reduce_sum(pairs * products, axis=(1, 2))
        self_term = charges @ charges * self._kappa / math.sqrt(math.pi)
        return (short_range + self._long_range(rho, rho)) / 2 - self_term

    def _short_range(self, squared: tf.Tensor) -> tf.Tensor:
        distance = tf.sqrt(squared)
        return tf.math.erfc(self._kappa * distance) / distance

    def _long_range(self, first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(first * second * self._weights, axis=(1, 2))

    def _structure_factor(self, positions: tf.Tensor, charges: np.ndarray) -> tf.Tensor:
        """Σ_j q_j f_a(x_j) f_b(y_j) f_c(z_j) over the cosines and sines f of each axis.

        The weights are even in each component of k, so this real basis holds what half of
        k-space does, and it comes from one matrix product, as `[B, K, K²]`.
        """
        cos, sin = cos_sin(
            tf.transpose(positions, (2, 0, 1))[..., None] * self._harmonics / self._box
        )
        x, y, z = tf.unstack(tf.concat([cos, sin[..., 1:]], axis=-1))
        plane = tf.reshape(x[..., None] * y[..., None, :], (-1, len(charges), x.shape[-1] ** 2))
        return tf.matmul(charged(z, charges[:, None]), plane, transpose_a=True)

    def _reciprocal_weights(self) -> np.ndarray:
        axis = np.concatenate([self._harmonics, self._harmonics[1:]]) * (2 * np.pi / self._box)
        k = np.stack(np.meshgrid(axis, axis, axis, indexing="ij")).reshape(3, -1)
        squared = np.sum(k[:, 1:] ** 2, axis=0)
        signs = 2.0 ** np.count_nonzero(k[:, 1:], axis=0)
        waves = signs * 4 * np.pi * np.exp(-squared / (4 * self._kappa**2)) / squared
        weights = np.concatenate([[-np.pi / self._kappa**2], waves]) / self._box**3
        return weights.reshape(len(axis), -1)
