"""Linear Bayesian regression with a banded part, the spline, and a dense part, shared errors."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy.linalg
import scipy.sparse

from tools.tabulation.joining.mesh import Mesh, Sparse


@dataclasses.dataclass(frozen=True)
class Rows:
    """R data, each with unit noise: `design` @ unknowns + `shared` @ errors = `target`.

    The K shared errors belong to these rows alone, and are standard normal before the fit.
    """

    design: Sparse  # [R, C]
    target: np.ndarray  # [R]
    shared: np.ndarray  # [R, K]

    @classmethod
    def unshared(cls, design: Sparse, target: np.ndarray) -> Self:
        return cls(design, target, np.zeros((len(target), 0)))

    def sharing(self, more: np.ndarray) -> Self:
        """The same with further shared errors, `[R, K']`."""
        return dataclasses.replace(self, shared=np.hstack([self.shared, more]))

    @functools.cached_property
    def products(self) -> tuple[Sparse, np.ndarray, np.ndarray]:
        """The three blocks of the normal equations."""
        own = self.shared.T @ self.shared + np.eye(self.shared.shape[1])
        return Sparse(self.design.T @ self.design), self.design.T @ self.shared, own


class Posterior:
    """Of the mesh's unknowns and all the shared errors, given all the rows.

    Attributes:
        mean: of the unknowns, `[C]`.
        errors: the mean of each set of rows' shared errors, in standard deviations.
    """

    def __init__(self, mesh: Mesh, rows: Sequence[Rows]) -> None:
        sparse, cross, own = zip(*(part.products for part in rows), strict=True)
        normal, self._size = sum(sparse[1:], sparse[0]), mesh.size
        self._banded = warm = mesh.size - mesh.cold
        border = np.hstack([normal[:, warm:].toarray(), *cross])
        corner = scipy.linalg.block_diag(np.zeros((mesh.cold, mesh.cold)), *own)
        corner[: mesh.cold], corner[:, : mesh.cold] = border[warm:], border[warm:].T
        self._root = _BandedRoot(normal[:warm, :warm])
        self._border = self._root.forward(border[:warm])
        self._corner = np.linalg.cholesky(corner - self._border.T @ self._border)

        ends = np.cumsum([mesh.size, *(len(block) for block in own)])
        solution = np.zeros(ends[-1])
        for _ in range(3):  # The later passes remove the rounding of the normal equations.
            mean, *errors = np.split(solution, ends[:-1])
            pairs = list(zip(rows, errors, strict=True))
            misses = [part.target - part.design @ mean - part.shared @ z for part, z in pairs]
            pull = sum(part.design.T @ miss for part, miss in zip(rows, misses, strict=True))
            pulls = [miss @ part.shared - z for (part, z), miss in zip(pairs, misses, strict=True)]
            solution += self._backward(self._forward(np.concatenate([pull, *pulls])))
        self.mean, *self.errors = np.split(solution, ends[:-1])

    def deviations(self, count: int, seed: int) -> np.ndarray:
        """Independent draws of the unknowns less their mean, `[count, C]`."""
        shape = (self._banded + len(self._corner), count)
        return self._backward(np.random.default_rng(seed).standard_normal(shape))[: self._size].T

    def covariance_times(self, right: np.ndarray) -> np.ndarray:
        """The unknowns' covariance times `right` `[C, M]`."""
        padded = np.pad(right, ((0, self._banded + len(self._corner) - self._size), (0, 0)))
        return self._backward(self._forward(padded))[: self._size]

    def _forward(self, right: np.ndarray) -> np.ndarray:
        first = self._root.forward(right[: self._banded])
        rest = right[self._banded :] - self._border.T @ first
        return np.concatenate([first, _solve(self._corner, rest)])

    def _backward(self, right: np.ndarray) -> np.ndarray:
        rest = _solve(self._corner, right[self._banded :], "T")
        first = self._root.backward(right[: self._banded] - self._border @ rest)
        return np.concatenate([first, rest])


class _BandedRoot:
    """Cholesky's L in dense blocks, which solve many columns ten times as fast as LAPACK's band."""

    def __init__(self, matrix: Sparse) -> None:
        rows, columns = matrix.nonzero()
        width = int(np.max(rows - columns))
        self._spans = [slice(start, start + width) for start in range(0, matrix.shape[0], width)]
        self._diagonal: list[np.ndarray] = []
        self._below: list[np.ndarray] = []
        for i, span in enumerate(self._spans):
            block = matrix[span, span].toarray()
            if i:
                below = _solve(self._diagonal[-1], matrix[self._spans[i - 1], span].toarray()).T
                self._below.append(below)
                block -= below @ below.T
            self._diagonal.append(np.linalg.cholesky(block))

    def forward(self, right: np.ndarray) -> np.ndarray:
        """L⁻¹ `right`."""
        parts = [_solve(self._diagonal[0], right[self._spans[0]])]
        for span, root, below in zip(self._spans[1:], self._diagonal[1:], self._below, strict=True):
            parts.append(_solve(root, right[span] - below @ parts[-1]))
        return np.concatenate(parts)

    def backward(self, right: np.ndarray) -> np.ndarray:
        """L⁻ᵀ `right`."""
        parts = [_solve(self._diagonal[-1], right[self._spans[-1]], "T")]
        for i in reversed(range(len(self._below))):
            rest = right[self._spans[i]] - self._below[i].T @ parts[-1]
            parts.append(_solve(self._diagonal[i], rest, "T"))
        return np.concatenate(parts[::-1])


def _solve(lower: np.ndarray, right: np.ndarray, transposed: str = "N") -> np.ndarray:
    return scipy.linalg.solve_triangular(lower, right, transposed, lower=True, check_finite=False)
