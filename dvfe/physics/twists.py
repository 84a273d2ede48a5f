"""Twisted boundary conditions. Twists are in units of 2π/L."""

import numpy as np


def monkhorst_pack(per_axis: int) -> np.ndarray:
    """The mesh (i + 1/2)/t - 1/2, as `[t³, 3]` with x running fastest."""
    points = (np.arange(per_axis) + 0.5) / per_axis - 0.5
    z, y, x = np.meshgrid(points, points, points, indexing="ij")
    return np.stack([x, y, z], axis=-1).reshape(-1, 3)


def cubic_classes(twists: np.ndarray) -> np.ndarray:
    """Labels `[T]`, counted from 0, that are equal for twists related by a symmetry of the cube."""
    representatives = np.sort(np.abs(twists), axis=-1).round(12)
    return np.unique(representatives, axis=0, return_inverse=True)[1].reshape(-1)


def opposite_classes(twists: np.ndarray) -> np.ndarray:
    """Labels `[T]`, counted from 0, that are equal for opposite twists, which have equal forces."""
    products = (twists[:, :, None] * twists[:, None]).round(12)
    return np.unique(products, axis=0, return_inverse=True)[1].reshape(-1)
