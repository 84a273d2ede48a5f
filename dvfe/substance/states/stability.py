"""Draws of a free energy that are stable fluids.

The errors are Gaussian in f, so some sums of the modes would make P, the bulk modulus K or the
heat capacity c_v negative somewhere. The true fluid has none such, so those are drawn again.
"""

import functools
from collections.abc import Sequence

import numpy as np

from dvfe.errors import InputError
from dvfe.substance.spline import Axis, Spline
from dvfe.substance.states.pure import PureFluid

# The share of its mean that each response must keep at the nodes, to stay positive between them.
_LEAST_SHARE = 0.15
_MOST_TRIALS = 1000


def stable_draws(fluids: Sequence[PureFluid], seed: np.random.SeedSequence) -> list[PureFluid]:
    """One draw of each fluid. All have the same weights, as the isotopes of one element do."""
    for _ in range(_MOST_TRIALS):
        drawn = [fluid.drawn(np.random.default_rng(seed)) for fluid in fluids]
        if all(map(_is_stable, drawn)):
            return drawn
        (seed,) = seed.spawn(1)
    raise InputError(
        f"the errors of this table's {fluids[0].name} are so large that none of {_MOST_TRIALS} "
        "draws is a stable fluid: build it from more points, or use the errors of its lookups."
    )


def _is_stable(drawn: PureFluid) -> bool:
    mean = drawn.splines.free_energy
    change = sum(_responses(departure, mean) for departure in drawn.departures)
    return bool(np.all(1 + change / _mean_responses(mean) > _LEAST_SHARE))


@functools.lru_cache(maxsize=3)
def _mean_responses(mean: Spline) -> np.ndarray:
    return _responses(mean, mean)


def _responses(f: Spline, mean: Spline) -> np.ndarray:
    """P/n = f_x, K/n = f_x + f_xx and T c_v = f_y - f_yy, `[3, X, Y]`, on the nodes of `mean`."""
    (x, by_x, by_xx), (y, by_y, by_yy) = _at_nodes(f.x, mean.x), _at_nodes(f.y, mean.y)
    isotherms, heats = f.coefficients @ y.T, f.coefficients @ (by_y - by_yy).T
    return np.array([by_x @ isotherms, (by_x + by_xx) @ isotherms, x @ heats])


@functools.lru_cache(maxsize=12)
def _at_nodes(axis: Axis, of_mean: Axis) -> np.ndarray:
    """The nodes are the mean's knots, and the middles between them."""
    knots = of_mean.breaks
    return axis.matrices(np.union1d(knots, (knots[1:] + knots[:-1]) / 2))
