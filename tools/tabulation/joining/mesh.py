"""The spline that the free energy is, and the nodes at which the fit looks at it.

The coordinates are x = ln ρ and y = ln T, with ρ that of hydrogen with as many nuclei in a volume.
The fit works with six linear quantities of f, all in Ry per nucleus, in this order:

    f,   P/n = f_x,   Ts = -f_y,   K/n = f_x + f_xx,   T(∂P/∂T)/n = f_xy,   Tc_v = f_y - f_yy

where n is the density of nuclei and K the bulk modulus at fixed T.
"""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import scipy.integrate
import scipy.interpolate
import scipy.sparse

from dvfe.physics import units
from dvfe.substance.derivatives import measured
from dvfe.substance.phases import melting_temperature
from dvfe.substance.spline import DEGREE

FREE, PRESSURE, ENTROPY, STIFFNESS, EXPANSION, HEAT = range(6)
ORDERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))  # of the derivatives, in x and y
FROM_DERIVATIVES = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0, 0],
        [0, 0, -1, 0, 0, 0],
        [0, 1, 0, 1, 0, 0],
        [0, 0, 0, 0, 1, 0],
        [0, 0, 1, 0, 0, -1],
    ]
)
_STEP = 2e-3
_STENCIL = _STEP * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])

Sparse: TypeAlias = scipy.sparse.csr_array


def thermal_energy(states: np.ndarray) -> np.ndarray:
    """k_B T in Ry, `[S]`, at `states` `[S, 2]`."""
    return units.RYDBERG_PER_KELVIN * np.exp(states[:, 1])


def is_fluid(species: str, states: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Whether each state is above the melting line, by its quantities `[6, S]`."""
    gpa = np.maximum(values[PRESSURE], 0) * measured(states)[:, 2, 1]
    return np.exp(states[:, 1]) >= melting_temperature(species, gpa)


def differenced(function: Callable[[np.ndarray], np.ndarray], states: np.ndarray) -> np.ndarray:
    """The derivatives `[6, ..., S]`, in `ORDERS`, of a function from `[S, 2]` to `[..., S]`."""
    values = function((_STENCIL[:, None] + states).reshape(-1, 2))
    values = np.moveaxis(values.reshape(*values.shape[:-1], len(_STENCIL), -1), -2, 0)
    right, left, up, down, both, neither = values[1:] - values[0]
    xx, yy = (right + left) / _STEP**2, (up + down) / _STEP**2
    xy = ((both + neither) / _STEP**2 - xx - yy) / 2
    return np.array([values[0], (right - left) / _STEP / 2, (up - down) / _STEP / 2, xx, xy, yy])


def quantities(derivatives: np.ndarray) -> np.ndarray:
    """`[6, ...]` from `[6, ...]`."""
    return np.tensordot(FROM_DERIVATIVES, derivatives, 1)


def graded(places: Sequence[float], spacings: Sequence[float]) -> np.ndarray:
    """Logarithms from the first place to the last, whose spacing goes through those given."""
    fine = np.linspace(np.log(places[0]), np.log(places[-1]), 4000)
    count = scipy.integrate.cumulative_trapezoid(
        1 / np.interp(fine, np.log(places), spacings), fine, initial=0
    )
    return np.interp(np.linspace(0, count[-1], round(count[-1]) + 1), count, fine)


class Mesh:
    """A tensor B-spline with a node at each pair of knots. Over the N nodes, x runs fastest.

    Its C unknowns are the coefficients less those of the coldest row, and then that row. So the
    cold energy, which may be 10⁵ k_B T, drops out of every derivative in T without rounding.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.axes, self.shape = (x, y), (len(y), len(x))
        self.knots = np.pad(x, DEGREE, "edge"), np.pad(y, DEGREE, "edge")
        self.states = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        self.kt = thermal_energy(self.states)
        self.areas = np.outer(np.gradient(y), np.gradient(x)).ravel()
        self.cold = len(x) + DEGREE - 1
        self.size = self.cold * (len(y) + DEGREE - 1)

    @functools.cached_property
    def operators(self) -> list[Sparse]:
        """From the unknowns to each quantity at the nodes, `[N, C]`."""
        return self.operators_at(self.states)

    def operators_at(self, states: np.ndarray) -> list[Sparse]:
        """From the unknowns to each quantity at `states` `[S, 2]`, `[S, C]`."""
        derivatives = []
        for i, j in ORDERS:
            across, along = self.basis(0, states[:, 0], i), self.basis(1, states[:, 1], j)
            along = np.column_stack([along[:, 1:], np.full(len(states), float(j == 0))])
            left = scipy.sparse.kron(Sparse(along), np.ones((1, self.cold)), "csr")
            derivatives.append(
                Sparse(left * scipy.sparse.hstack([Sparse(across)] * along.shape[1]))
            )
        return [
            Sparse(sum(w * d for w, d in zip(row, derivatives, strict=True) if w))
            for row in FROM_DERIVATIVES
        ]

    def basis(self, axis: int, places: np.ndarray, order: int = 0) -> np.ndarray:
        """A derivative of each B-spline of one axis, `[S, B]`."""
        count = len(self.axes[axis]) + DEGREE - 1
        return scipy.interpolate.BSpline(self.knots[axis], np.eye(count), DEGREE)(places, order)

    def coefficients(self, unknowns: np.ndarray) -> np.ndarray:
        """`[..., X, Y]`, as SciPy's `NdBSpline` orders them, from `[..., C]`."""
        rows = np.roll(unknowns.reshape(*unknowns.shape[:-1], -1, self.cold), 1, axis=-2)
        rows[..., 1:, :] += rows[..., :1, :]
        return rows.mT

    def differences(self, across: int, along: int) -> tuple[Sparse, Sparse]:
        """A derivative of a field `[N]` by differences, and the field's mean there: `[R, N]`."""
        (dx, mx), (dy, my) = _differences(self.axes[0], across), _differences(self.axes[1], along)
        return Sparse(scipy.sparse.kron(dy, dx)), Sparse(scipy.sparse.kron(my, mx))

    def centred(self, across: int, along: int) -> Sparse:
        """That derivative at the nodes, `[N, N]`. At an edge, a second derivative is left out."""
        dx, dy = _centred(self.axes[0], across), _centred(self.axes[1], along)
        return Sparse(scipy.sparse.kron(dy, dx))

    def blurred(self, field: np.ndarray, width: float) -> np.ndarray:
        """The mean of `field` `[..., N]` under a Gaussian around each node."""
        across, along = (
            np.exp(-(((axis[:, None] - axis) / width) ** 2) / 2) * np.gradient(axis)
            for axis in self.axes
        )
        sums = along @ field.reshape(*field.shape[:-1], *self.shape) @ across.T
        return (sums / np.outer(along.sum(axis=1), across.sum(axis=1))).reshape(field.shape)


def _differences(places: np.ndarray, order: int) -> tuple[Sparse, Sparse]:
    slope = mean = np.eye(len(places))
    for _ in range(order):
        slope = np.diff(slope, axis=0) / np.diff(mean @ places)[:, None]
        mean = (mean[1:] + mean[:-1]) / 2
    return Sparse(slope), Sparse(mean)


def _centred(places: np.ndarray, order: int) -> Sparse:
    if order == 1:
        return Sparse(np.gradient(np.eye(len(places)), places, axis=0))
    return Sparse(np.pad(_differences(places, order)[0].toarray(), ((order // 2,) * 2, (0, 0))))
