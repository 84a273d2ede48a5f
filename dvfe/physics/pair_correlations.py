"""The pair correlations g(r) of nuclei and electrons, which are 1 if those are uncorrelated."""

import numpy as np
import tensorflow as tf

from dvfe.physics.cell import squared_distances
from dvfe.physics.composition import Composition
from dvfe.physics.structure import BINS, PAIRS


def pairs_of(composition: Composition) -> list[str]:
    """Those of `PAIRS` that the cell has."""
    counts = {"p": composition.bonding, "He": composition.helium, "e": composition.electrons}
    return [name for name, (a, b) in PAIRS.items() if min(counts[a], counts[b]) > (a == b)]


def pair_correlations(
    composition: Composition, electrons: tf.Tensor, nuclei: tf.Tensor
) -> list[tf.Tensor]:
    """Each of `pairs_of`, `[B, BINS]`, from `[B, E, 3]` and `[B, N, 3]` in units of the box."""
    protons, alphas = tf.split(nuclei, [composition.bonding, composition.helium], axis=1)
    species, curves = {"p": protons, "He": alphas, "e": electrons}, []
    shells = 4 * np.pi / 3 * np.diff(np.linspace(0, 0.5, BINS + 1) ** 3)
    for a, b in map(PAIRS.__getitem__, pairs_of(composition)):
        scaled = 2 * BINS * tf.sqrt(squared_distances(species[a], species[b], 1.0))
        batch, *shape = scaled.shape
        distinct = 1 - np.eye(*shape) * (a == b)
        bins = tf.cast(tf.where(scaled < BINS, scaled, BINS), tf.int32)  # the last is for the rest
        bins += (BINS + 1) * tf.range(batch)[:, None, None]
        counts = tf.math.unsorted_segment_sum(
            tf.broadcast_to(distinct, scaled.shape), bins, batch * (BINS + 1)
        )
        curves.append(tf.reshape(counts, (batch, -1))[:, :BINS] / (distinct.sum() * shells))
    return curves
