"""Thermal electrons: each walker's occupations n, their entropy, and the fit of their levels.

Each spin fills the levels ε(S) as independent fermions do, so p(n|S) is normalised exactly and
needs no Markov chain. The free energy is the mean of E_L + k_B T ln p(S) + k_B T ln p(n|S), where

    k_B T ln p(n|S) = -T S_e - Σ_a (n_a - ⟨n_a⟩) ε_a.

The sum is the `surplus`. It has no mean and follows E_L, so E_L less it is the quieter energy. The
levels that minimise F are those that leave no trace of n in it, which is a linear regression.
"""

import collections
import dataclasses
from typing import Any, NamedTuple

import numpy as np

from dvfe.model.density_matrix import DensityMatrix
from dvfe.model.portable import Portable
from dvfe.physics.fermions import Fermions, lowest_filled
from dvfe.physics.statistics import clipped, less_stratum_means
from dvfe.protons.head_regression import (
    ENTROPY_SLOPES,
    Sums,
    entropy_noise,
    fitted_head,
    with_entropy_slopes,
    with_step,
)
from dvfe.sampling.motion.protocol import Vectors
from dvfe.sampling.walkers import Walkers


class Heat(NamedTuple):
    """Of W walkers: S_e in k_B, the surplus in hartree, and its slopes in the weights, `[W, F]`."""

    entropy: np.ndarray
    surplus: np.ndarray
    slopes: np.ndarray


class Ensemble(NamedTuple):
    """The fermions of one spin in `levels` `[W, K]` hartree, with their `slopes` `[W, K, F]`."""

    fermions: Fermions
    levels: np.ndarray
    slopes: np.ndarray

    def heat(self, occupations: np.ndarray) -> Heat:
        """Of `occupations` `[W, 2, K]`."""
        excess = occupations.sum(axis=1) - 2 * self.fermions.mean
        surplus = np.sum(excess * self.levels, axis=1)
        return Heat(
            2 * self.fermions.entropy, surplus, np.einsum("wk,wkf->wf", excess, self.slopes)
        )


class Excitations:
    """The occupations of a model whose electrons are thermal. `sites` are `Sampler.sites`."""

    def __init__(self, model: DensityMatrix, portable: Portable) -> None:
        self._kt, self._count = model.system.kt, model.system.electrons // 2
        self._ground = lowest_filled(self._count, model.architecture.plane_waves)
        self._levels = portable.map("levels", portable.traced.level_energies)
        self._known: collections.deque[Any] = collections.deque(maxlen=2)

    def ensemble(self, vectors: Vectors, walkers: Walkers, sites: list[Any]) -> Ensemble:
        """It is kept until the weights or the nuclei change."""
        key = [vectors["wavefunction"], vectors["levels"], walkers.protons, walkers.twists]
        known = (x for old, x in list(self._known) if all(map(np.array_equal, key, old)))
        if (found := next(known, None)) is None:
            levels, slopes = self._levels(key[:2], sites)
            # A walker that is not finite shows that in its energy.
            fermions = Fermions(np.nan_to_num(levels) / self._kt, self._count)
            self._known.append((key, found := Ensemble(fermions, levels, slopes)))
        return found

    def drawn(self, vectors: Vectors, walkers: Walkers, sites: list[Any]) -> Walkers:
        """With new occupations, to which the electrons have yet to relax."""
        fermions = self.ensemble(vectors, walkers, sites).fermions
        random, walkers = walkers.generator()
        occupations = np.stack([fermions.drawn(random) for _ in range(2)], axis=1)
        return dataclasses.replace(walkers, occupations=occupations)

    def occupations(self, walkers: Walkers) -> np.ndarray:
        """Theirs, `[W, 2, K]`. Walkers that have had no draw are in the ground state."""
        if walkers.occupations is None:
            return np.tile(self._ground, (len(walkers.protons), 2, 1))
        return walkers.occupations


class LevelFit(NamedTuple):
    """The levels' weights, the sums of their fit, and its error in the cell's entropy in k_B."""

    weights: np.ndarray
    sums: Sums
    entropy_noise: float


def refitted_levels(
    weights: np.ndarray,
    sums: Sums,
    step: int,
    heat: Heat,
    free_energies: np.ndarray,
    classes: np.ndarray,
    kt: float,
    clip: float,
) -> LevelFit:
    """Adds one step's samples of F, `[W]` in hartree, which were drawn with these `weights`.

    The regression's normal matrix is the Fisher matrix of p(n|S), so this is a natural gradient.
    """
    sums = sums or {"start": weights, "products": np.zeros(0)}
    misses = clipped(free_energies, classes, clip)
    noise = float(np.mean(less_stratum_means(misses, classes) ** 2)) or float(np.var(misses))
    misses = misses + heat.slopes @ (weights - sums["start"])
    one_hot = np.eye(classes.max() + 1)[classes]
    sums = with_step(sums, step, one_hot, heat.slopes, misses, noise + 1e-12)
    sums = with_entropy_slopes(sums, step, heat.surplus @ heat.slopes / (-len(misses) * kt**2))
    fit = fitted_head(sums)
    return LevelFit(fit.mean, sums, entropy_noise(sums[ENTROPY_SLOPES], fit))
