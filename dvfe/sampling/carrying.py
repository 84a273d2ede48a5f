"""Where electrons start after the protons have moved. Their own chain then has to relax them."""

import numpy as np
import scipy.optimize
import tensorflow as tf

from dvfe.physics.cell import squared_distances, wrap
from dvfe.physics.structure import distances

_STRANDED_BOHR = 4.0
_ATOM_BOHR = 0.8  # the spread along each axis of an electron on its proton


def carry(electrons: tf.Tensor, protons: tf.Tensor, shifts: tf.Tensor, box: float) -> tf.Tensor:
    """Moves electrons `[W, B, N, 3]` by the protons' `shifts` `[W, N, 3]`, weighted by 1/r⁴."""
    flat = tf.reshape(electrons, (electrons.shape[0], -1, 3))
    weights = 1 / (squared_distances(flat, protons, box) ** 2 + 1e-12)
    moved = flat + weights @ shifts / tf.reduce_sum(weights, axis=-1, keepdims=True)
    return tf.reshape(wrap(moved, box), electrons.shape)


def reseated(
    electrons: np.ndarray, protons: np.ndarray, box: float, random: np.random.Generator
) -> np.ndarray:
    """Electrons `[B, N, 3]`, such that each of `protons` has one, and every bond both spins.

    `protons` lists a nucleus once for each unit of its charge, so a closed shell counts as a bond.
    Only electrons that are stranded move, which none are in a dense fluid. In a dilute one, a
    Langevin chain would never carry an electron from one molecule to another.
    """
    pairs, result = protons[_pairs(protons, box)], electrons.copy()
    rows = np.arange(len(pairs))
    for sample in result:
        up, down = np.split(sample, 2)
        apart = distances(pairs.reshape(-1, 3), up, box).reshape(len(pairs), 2, -1)
        _, guests = scipy.optimize.linear_sum_assignment(apart.min(axis=1) ** 2)
        side = apart[rows, :, guests].argmin(axis=1)
        for spin, seats in ((up, pairs[rows, side]), (down, pairs[rows, 1 - side])):
            away = distances(seats, spin, box)
            _, guests = scipy.optimize.linear_sum_assignment(away**2)
            far = away[rows, guests] > _STRANDED_BOHR
            spin[guests[far]] = random.normal(seats[far], _ATOM_BOHR) % box
    return result


def _pairs(protons: np.ndarray, box: float) -> np.ndarray:
    """Indices `[N/2, 2]`: the closest two protons, then the closest two of the rest, and so on."""
    r, pairs = distances(protons, protons, box) + np.diag(np.full(len(protons), np.inf)), []
    for _ in range(len(protons) // 2):
        pair = list(np.unravel_index(np.argmin(r), r.shape))
        r[pair], r[:, pair] = np.inf, np.inf
        pairs.append(pair)
    return np.array(pairs)
