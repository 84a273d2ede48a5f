"""The entropy of the electrons' spins on lone atoms, which a singlet ground state lacks.

The spins of two atoms, whose triplet lies J above their singlet, have the free energy
-k_B T ln(1 + 3 exp(-J/k_B T)). That is k_B ln 2 of entropy for each once they are far apart, and
none in a molecule. A neighbour that is bonded elsewhere holds no spin, so each atom shares itself
among its neighbours in proportion to J², and an atom's J is the sum of the shares that it gets.
"""

import math

import tensorflow as tf

from dvfe.networks.protons.surroundings import Neighbours, total

# ln J in hartree, by falling powers of r in bohr: a fit to the curves of H₂ in `models/bond.py`.
_LOG_SPLITTING = (-0.117, -0.430, -0.166)
# The k_B T in the formula, here that of 6000 K. Lone atoms come within a factor of two of it, and J
# changes by that factor over half a bohr. With one k_B T for all, the term is an entropy alone.
_FREEING_HARTREE = 0.019


def spin_entropy(near: Neighbours) -> tf.Tensor:
    """In k_B for the cell, `[B]`. Helium has none."""
    r = near.distance
    splitting = tf.exp(tf.math.polyval([tf.constant(x, r.dtype) for x in _LOG_SPLITTING], r))
    couplings = near.of_hydrogen(splitting / _FREEING_HARTREE * near.distinct)
    shares = couplings**2 / (near.of_neighbours(total(couplings**2)[None])[0] + 1e-4)
    each = tf.math.softplus(math.log(3) - total(couplings * shares))
    return tf.reduce_sum(each[:, : near.composition.bonding], axis=-1) / 2
