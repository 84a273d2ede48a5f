"""Smooth random functions, as sums of Gaussian bumps with independent weights."""

import math

import numpy as np

from tools.tabulation.joining.mesh import ORDERS

_SPACING = 0.9  # in correlation lengths; the variance then ripples by under 1% between the bumps


def bumps(places: np.ndarray, length: float, span: np.ndarray | None = None) -> np.ndarray:
    """The value and the first two derivatives `[3, S, B]` of bumps that cover `span` or `places`.

    With standard normal weights their sum has unit variance, and a correlation of
    exp(-d²/2 length²). An infinite length gives one constant.
    """
    if math.isinf(length):
        return np.array([1.0, 0, 0])[:, None, None] * np.ones((len(places), 1))
    low, high = (f(places if span is None else span) / length / _SPACING for f in (np.min, np.max))
    centres = _SPACING * np.arange(math.floor(low - 1), math.ceil(high + 1) + 1)
    offsets = places[:, None] / length - centres
    values = np.exp(-(offsets**2)) * math.sqrt(_SPACING * math.sqrt(2 / math.pi))
    return np.array(
        [values, -2 * offsets / length * values, (4 * offsets**2 - 2) / length**2 * values]
    )


def outer(across: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Every product of a function of x and one of y, with derivatives `[6, S, B·B']`."""
    products = [across[i, :, :, None] * along[j, :, None] for i, j in ORDERS]
    return np.reshape(products, (len(ORDERS), across.shape[1], -1))


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The derivatives `[6, ...]` of a product, from those of its factors."""
    return np.array(
        [
            a[0] * b[0],
            a[1] * b[0] + a[0] * b[1],
            a[2] * b[0] + a[0] * b[2],
            a[3] * b[0] + 2 * a[1] * b[1] + a[0] * b[3],
            a[4] * b[0] + a[1] * b[2] + a[2] * b[1] + a[0] * b[4],
            a[5] * b[0] + 2 * a[2] * b[2] + a[0] * b[5],
        ]
    )
