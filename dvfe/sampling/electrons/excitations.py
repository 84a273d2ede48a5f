"""Thermal electrons: each walker's occupations n, and their entropy.

Each spin fills the levels ε(S) as independent fermions do, so p(n|S) is normalised exactly and
needs no Markov chain. The free energy is the mean of E_L + k_B T ln p(S) + k_B T ln p(n|S), where

    k_B T ln p(n|S) = -T S_e - Σ_a (n_a - ⟨n_a⟩) ε_a.

The sum is the `surplus`. It has no mean and follows E_L, so E_L less it is the quieter energy.
"""

import dataclasses
from typing import Any, NamedTuple, Self

import numpy as np
import tensorflow as tf

from dvfe.devices.streams import Stream
from dvfe.networks.density_matrix import DensityMatrix, split_sites
from dvfe.networks.electrons.wavefunction import Sites
from dvfe.networks.layers.chunks import Chunked
from dvfe.physics.fermions import Fermions, lowest_filled
from dvfe.sampling.portable import Parameters, Portable
from dvfe.sampling.walkers import Walkers


class Heat(NamedTuple):
    """Of W walkers.

    Attributes:
        entropy: S_e in k_B, `[W]`.
        surplus: in hartree, `[W]`.
        slopes: those of the surplus in the levels' weights, `[W, F]`.
        levels: in hartree, `[W, K]`.
    """

    entropy: tf.Tensor
    surplus: tf.Tensor
    slopes: tf.Tensor
    levels: tf.Tensor

    @classmethod
    def of(
        cls, fermions: Fermions, levels: tf.Tensor, slopes: tf.Tensor, occupations: tf.Tensor
    ) -> Self:
        """Of `occupations` `[W, 2, K]` of `levels` that have the `slopes` `[W, K, F]`."""
        excess = tf.reduce_sum(occupations, axis=1) - 2 * fermions.mean
        surplus = tf.reduce_sum(excess * levels, axis=1)
        return cls(2 * fermions.entropy, surplus, tf.einsum("wk,wkf->wf", excess, slopes), levels)


class Excitations:
    """The occupations of a model whose electrons are thermal, as a part of programs."""

    def __init__(self, portable: Portable) -> None:
        self._model, self._count = portable.traced, portable.traced.system.electrons // 2
        self._kernel = portable.kernel("heat", Chunked(self._heat, self._model.spectra.chunk))

    def __call__(
        self,
        at: Parameters,
        walkers: Walkers,
        sites: Sites,
        spectrum: list[tf.Tensor],
        redraw: bool,
    ) -> tuple[Heat, Walkers]:
        """If told to `redraw`, the walkers get new occupations, to which they have yet to relax."""
        use, walkers = with_occupations(walkers, self._model).next_use()
        keys = Stream.of(*use, walkers.protons.shape[0]).keys
        shared = [at.vectors["wavefunction"], at.vectors["levels"], at.kt, redraw]
        rows = [keys, tf.convert_to_tensor(walkers.occupations), *sites, *spectrum]
        occupations, *heat = self._kernel(shared, rows)
        return Heat(*heat), dataclasses.replace(walkers, occupations=occupations)

    def _heat(self, vector: tf.Tensor, own: tf.Tensor, *arguments: tf.Tensor) -> Any:
        kt, redraw, keys, occupations, *rows = arguments
        levels, slopes = self._model.levels_of(vector, own, *split_sites(rows))
        # A walker that is not finite shows that in its energy.
        fermions = Fermions(tf.where(tf.math.is_finite(levels), levels, 0) / kt, self._count)
        chances = tf.unstack(Stream(keys).uniform((2, self._count)), axis=1)
        drawn = tf.stack([fermions.drawn(x) for x in chances], axis=1)
        occupations = tf.where(redraw, drawn, occupations)
        return occupations, *Heat.of(fermions, levels, slopes, occupations)


def with_occupations(walkers: Walkers, model: DensityMatrix) -> Walkers:
    """Thermal electrons that have had no draw are in the ground state."""
    if walkers.occupations is not None or not model.architecture.is_thermal:
        return walkers
    ground = lowest_filled(model.system.electrons // 2, model.architecture.plane_waves)
    return dataclasses.replace(
        walkers, occupations=np.tile(ground, (walkers.protons.shape[0], 2, 1))
    )
