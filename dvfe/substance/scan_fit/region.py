"""The states that a table surrounds: the convex hull of its points in a plane of ρ and T."""

import numpy as np
import scipy.spatial

from dvfe.substance.free_energy import EDGE, Box

_SLACK = 1e-4  # of a triangle


class Region(Box):
    """States are ln ρ and ln T, `[S, 2]`."""

    def __init__(self, states: np.ndarray) -> None:
        super().__init__(states.min(axis=0), states.max(axis=0))
        hull = scipy.spatial.ConvexHull(states)
        self._edges = hull.equations  # each one's outward normal and offset, `[edges, 3]`
        self.corners = states[hull.vertices]
        self._triangles = scipy.spatial.Delaunay(states)
        self._nearest = scipy.spatial.KDTree(states)

    def covers(self, states: np.ndarray) -> np.ndarray:
        heights = states[..., :2] @ self._edges[:, :2].T + self._edges[:, 2]
        return np.all(heights <= EDGE, axis=-1)

    def interpolated(self, values: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The points' `values` `[P, V]`, linearly between them."""
        triangles = self._triangles.find_simplex(states, tol=_SLACK)
        maps = self._triangles.transform[triangles]
        shares = np.einsum("sij,sj->si", maps[:, :2], states - maps[:, 2])
        shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
        linear = np.einsum("si,siv->sv", shares, values[self._triangles.simplices[triangles]])
        missed = (triangles < 0)[:, None] | np.isnan(linear)
        return np.where(missed, values[self._nearest.query(np.nan_to_num(states))[1]], linear)
