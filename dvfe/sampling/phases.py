"""Atoms and molecules: protons of either phase to start from, and a measure of which it is."""

import itertools
import math
from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.physics.cell import squared_distances
from dvfe.physics.composition import Composition
from dvfe.physics.statistics import stratified_mean
from dvfe.physics.system import BOND_BOHR

_LONGEST_BOND_BOHR = 2.2
_ISOLATION = 1.3
_SETTLED_SIGMAS = 1.5


def phase_starts(
    composition: Composition, box: np.ndarray, molecular: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Protons `[W, N, 3]` in cubes of sides `box` `[W]`: lone, or bonded where `molecular` `[W]`.

    The atoms or molecules take random sites of a cubic grid, so that none overlap.
    """
    n, molecules = composition.nuclei, composition.bonding // 2

    def sites(count: int, side: float) -> tuple[np.ndarray, float]:
        per_axis = math.ceil(count ** (1 / 3) - 1e-9)
        grid = np.array(list(itertools.product(range(per_axis), repeat=3)), float)
        chosen = random.permutation(grid)[:count] + random.normal(0, 0.03, (count, 3))
        return chosen * side / per_axis, side / per_axis

    def start(side: float, bonded: bool) -> np.ndarray:
        if not bonded:
            return sites(n, side)[0] % side
        places, spacing = sites(n - molecules, side)
        centres, lone = np.split(places, [molecules])
        axes = random.standard_normal(centres.shape)
        axes *= min(BOND_BOHR, 0.6 * spacing) / 2 / np.linalg.norm(axes, axis=-1, keepdims=True)
        return np.concatenate([centres + axes, centres - axes, lone]) % side

    return np.array(list(map(start, box, molecular)))


def starts_molecular(count: int) -> np.ndarray:
    """Which of `count` chains start from molecules: the second half, which has the same twists."""
    return np.arange(count) >= count // 2


def phases_agree(*measures: np.ndarray) -> bool:
    """Whether the chains that started from atoms agree with those from molecules, in each `[W]`."""
    for values in measures:
        second = starts_molecular(len(values))
        error = 2 * stratified_mean(values, second).error
        if abs(np.mean(values[second]) - np.mean(values[~second])) > _SETTLED_SIGMAS * error:
            return False
    return True


def molecular_fraction(nuclei: tf.Tensor, composition: Composition, box: Any) -> tf.Tensor:
    """The share `[W]` of the protons among `nuclei` `[W, N, 3]` that are in a molecule.

    That is a pair within 2.2 bohr, with no third proton within 1.3 times that distance of either.
    Chance meetings count too, so an atomic liquid gives about 0.1. Pure helium gives 0. The `box`
    is one side for all, or `[W, 1, 1]`.
    """
    if not (n := composition.bonding):
        return tf.zeros(nuclei.shape[0], tf.float64)
    squares = squared_distances(nuclei[:, :n], nuclei[:, :n], box) + np.diag(np.full(n, np.inf))
    partner, nearest = tf.argmin(squares, 2, tf.int32), tf.reduce_min(squares, axis=2)
    is_partner = tf.range(n) == partner[..., None]
    second = tf.reduce_min(tf.where(is_partner, np.float64(np.inf), squares), axis=2)
    alone = (nearest < _LONGEST_BOND_BOHR**2) & (second > _ISOLATION**2 * nearest)
    chooses = is_partner & alone[..., None]
    bonded = tf.cast(chooses & tf.linalg.matrix_transpose(chooses), tf.float64)
    return tf.reduce_sum(bonded, axis=(1, 2)) / n
