"""From a fit to the splines that a lookup reads."""

import numpy as np
import scipy.sparse

from dvfe.substance.spline import Spline
from tools.tabulation.joining.fit import JointFit
from tools.tabulation.joining.gaussian import Posterior, Rows
from tools.tabulation.joining.mesh import ENTROPY, PRESSURE, Mesh, Sparse
from tools.tabulation.joining.molecules import bounded

# The draws fix an error to 1/√(2 · 1024), or 2%. On the known fluid of the tests, the modes keep it
# within 15% at over nine tenths of the nodes.
_DRAWS, _MODES, _SEED = 1024, 96, 0
_CLOSE = 0.1  # in ln ρ: the modes keep every knot where they are this close


def free_energy(mesh: Mesh, unknowns: np.ndarray) -> Spline:
    return Spline(*mesh.knots, mesh.coefficients(unknowns))


def errors(fit: JointFit) -> tuple[Spline, Spline]:
    """The modes of the error, on fewer knots, and `ab_initio`."""
    x, y = fit.mesh.axes
    close = x[np.gradient(x) < _CLOSE]
    coarse = Mesh(np.union1d(_thinned(x), close), _thinned(y))
    draws, operators = fit.deviations(_DRAWS, _SEED).T, fit.mesh.operators
    sizes = _sizes(operators, draws)
    fine, rough = (_relative(x, sizes) for x in (operators, coarse.operators_at(fit.mesh.states)))
    # In units of the local error, so that a large error does not ring into an exact region.
    projection = Posterior(coarse, [Rows.unshared(rough, np.zeros(rough.shape[0]))])
    draws = projection.covariance_times((rough.T @ fine) @ draws) / np.sqrt(_DRAWS)
    modes = draws @ _fewer(draws.T @ ((rough.T @ rough) @ draws))
    spline = Spline(*coarse.knots, np.moveaxis(coarse.coefficients(modes.T), 0, -1))
    return spline, bounded(fit.mesh, _share_of_points(fit))


def _thinned(axis: np.ndarray) -> np.ndarray:
    return np.append(axis[:-2:2], axis[-1])


def _share_of_points(fit: JointFit) -> np.ndarray:
    """The share of the fit's variance of P and of s that the points remove, averaged, `[N]`."""
    if not fit.of_points:
        return np.zeros(len(fit.mesh.states))
    (rows,) = fit.of_points
    reach = fit.without_points().covariance_times(rows.design.T.toarray())
    spread = rows.design @ reach + rows.shared @ rows.shared.T + np.eye(len(rows.target))
    removed = np.linalg.solve(np.linalg.cholesky(spread), reach.T).T
    both = [fit.mesh.operators[i] for i in (PRESSURE, ENTROPY)]
    gains = np.array([np.sum((operator @ removed) ** 2, axis=1) for operator in both])
    left = _sizes(both, fit.posterior.deviations(_DRAWS, _SEED).T) ** 2
    return np.mean(gains / (gains + left), axis=0)


def _sizes(operators: list[Sparse], draws: np.ndarray) -> np.ndarray:
    """The root mean square `[Q, N]` of each quantity over the `draws` `[C, D]`."""
    return np.array([np.sqrt(np.mean((operator @ draws) ** 2, axis=1)) for operator in operators])


def _relative(operators: list[Sparse], sizes: np.ndarray) -> Sparse:
    return Sparse(scipy.sparse.vstack(operators) / sizes.reshape(-1, 1))


def _fewer(products: np.ndarray) -> np.ndarray:
    """Combinations `[D, K]` of draws, with the same variance on average.

    Half are the principal ones. Each of the rest sums its own share of the lesser ones.
    """
    axes, half = np.linalg.eigh(products)[1][:, ::-1], _MODES // 2
    axes = axes * np.sign(axes[0])
    return np.column_stack(
        [axes[:, :half], *(axes[:, half + i :: half].sum(1) for i in range(half))]
    )
