"""A fixed number of independent fermions of one spin, at a temperature.

A filling n has the probability exp(-Σ_a n_a x_a)/Z, where x are the levels over k_B T. The sum Z
over the first a levels with j fermions obeys Z(a, j) = Z(a - 1, j) + exp(-x_a) Z(a - 1, j - 1).
"""

import numpy as np


class Fermions:
    """`count` fermions in each of W sets of `levels` `[W, K]`, which are given over k_B T.

    Attributes:
        mean: each level's mean occupation, `[W, K]`.
        entropy: `[W]`, in k_B.
    """

    def __init__(self, levels: np.ndarray, count: int) -> None:
        # About the Fermi level no sum is large, so the entropy is no small difference.
        self._levels = levels = levels - np.sort(levels, axis=1)[:, count - 1, None]
        self._count, self._sums = count, _log_sums(levels, count)
        log_z, later = self._sums[-1, :, -1], _log_sums(levels[:, ::-1], count)[::-1]
        others = np.logaddexp.reduce(self._sums[:-1, :, :-1] + later[1:, :, -2::-1], axis=-1).T
        self.mean = np.exp(others - levels - log_z[:, None])
        self.entropy = log_z + np.sum(self.mean * levels, axis=1)

    def drawn(self, random: np.random.Generator) -> np.ndarray:
        """An independent filling of each set, `[W, K]` of 0 and 1."""
        rows, filled = np.arange(len(self._levels)), np.zeros_like(self._levels)
        left = np.full(len(rows), self._count)
        for a in reversed(range(filled.shape[1])):
            empty = np.exp(self._sums[a, rows, left] - self._sums[a + 1, rows, left])
            taken = random.random(len(rows)) >= empty
            filled[:, a], left = taken, left - taken
        return filled


def lowest_filled(count: int, levels: int) -> np.ndarray:
    """The ground state of `count` fermions in rising levels, `[levels]`."""
    return (np.arange(levels) < count).astype(float)


def _log_sums(levels: np.ndarray, count: int) -> np.ndarray:
    """ln Z(a, j), `[K + 1, W, count + 1]`."""
    sums = np.full((levels.shape[1] + 1, len(levels), count + 1), -np.inf)
    sums[:, :, 0] = 0
    for a, level in enumerate(levels.T):
        sums[a + 1, :, 1:] = np.logaddexp(sums[a, :, 1:], sums[a, :, :-1] - level[:, None])
    return sums
