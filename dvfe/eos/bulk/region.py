"""The states that a table surrounds: the convex hull of its points in ln ρ and ln T."""

import numpy as np
import scipy.spatial

_EDGE = 1e-6


class Region:
    """States are `[S, 2]`. `low` and `high` are the corners of the box around it."""

    def __init__(self, states: np.ndarray) -> None:
        self.low, self.high = states.min(axis=0), states.max(axis=0)
        self._edges = scipy.spatial.ConvexHull(states).equations
        self._triangles = scipy.spatial.Delaunay(states)
        self._nearest = scipy.spatial.KDTree(states)

    def covers(self, states: np.ndarray) -> np.ndarray:
        return np.all(states @ self._edges[:, :2].T + self._edges[:, 2] <= _EDGE, axis=-1)

    def grid(self, densities: int, temperatures: int) -> np.ndarray:
        """Even in ln ρ and ln T over the whole box, `[temperatures, densities, 2]`."""
        sides = map(np.linspace, self.low, self.high, (densities, temperatures))
        return np.stack(np.meshgrid(*sides), axis=-1)

    def interpolated(self, values: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The points' `values` `[P, V]`, linearly between them."""
        triangles = self._triangles.find_simplex(states, tol=100 * _EDGE)
        maps = self._triangles.transform[triangles]
        shares = np.einsum("sij,sj->si", maps[:, :2], states - maps[:, 2])
        shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
        linear = np.einsum("si,siv->sv", shares, values[self._triangles.simplices[triangles]])
        missed = (triangles < 0)[:, None] | np.isnan(linear)
        return np.where(missed, values[self._nearest.query(states)[1]], linear)
