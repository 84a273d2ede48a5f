"""The plane waves k = 2π(n + twist)/L of the geminal, named by their integer vectors n."""

import itertools
import math

import numpy as np


def lowest_plane_waves(count: int) -> np.ndarray:
    """The `count` shortest integer vectors, `[count, 3]`. Ties are in lexical order."""
    reach = math.ceil(count ** (1 / 3))
    cube = itertools.product(range(-reach, reach + 1), repeat=3)
    return np.array(sorted(cube, key=lambda n: (sum(c * c for c in n), n))[:count], dtype=float)


def closed_shell_count(at_least: int) -> int:
    """The smallest number of plane waves, no less than `at_least`, that fills its last shell."""
    squared = np.sum(lowest_plane_waves(2 * at_least + 8) ** 2, axis=-1)
    return int(np.sum(squared <= squared[at_least - 1]))


def fermi_radius(n: int) -> float:
    """k_F of `n` unpolarised electrons, in units of 2π/L."""
    return (3 * n / (8 * math.pi)) ** (1 / 3)


def waves_within(radius: float) -> np.ndarray:
    """The integer vectors no longer than `radius`, `[K, 3]`, in lexical order."""
    axis = np.arange(-int(radius), int(radius) + 1, dtype=float)
    cube = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1).reshape(-1, 3)
    return cube[np.sum(cube**2, axis=-1) <= radius**2]


def half_space_waves(radius: float) -> np.ndarray:
    """One of each pair ±n of `waves_within`, without 0."""
    waves = waves_within(radius)
    return waves[len(waves) // 2 + 1 :]
