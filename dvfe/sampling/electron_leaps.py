"""Leaps of electrons between fixed nuclei that are far apart.

Langevin moves seldom cross the vacuum. Without leaps, a chain in which two molecules are ions or
triplets may stay so for good, about a hartree too high.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.special

from dvfe.physics.structure import distances

_ATOM_BOHR = 1.0  # the spread along each axis of a landing on a nucleus
_ANYWHERE = 0.1  # the share of landings that are uniform, which lets an electron leave any place


def leaped(
    log_density: Callable[[np.ndarray], np.ndarray],
    electrons: np.ndarray,
    hosts: np.ndarray,
    box: float,
    leaps: int,
    random: np.random.Generator,
) -> np.ndarray:
    """Electrons `[B, E, 3]` after `leaps` moves that each leave exp(log_density) invariant.

    In each, one electron lands near one of the `hosts` `[B, H, 3]` or, as often, changes places
    with one of the other spin. Lengths are in bohr.
    """
    (batch, count, _), here = electrons.shape, log_density(electrons)
    rows, spread = np.arange(batch), min(_ATOM_BOHR, box / 12)  # so that one image will do

    def log_proposal(point: np.ndarray) -> np.ndarray:
        squares = distances(point[:, None], hosts, box)[:, 0] ** 2
        near = scipy.special.logsumexp(squares / (-2 * spread**2), axis=1, b=1 / hosts.shape[1])
        near += math.log1p(-_ANYWHERE) - 1.5 * math.log(2 * math.pi * spread**2)
        return np.logaddexp(near, math.log(_ANYWHERE / box**3))

    for _ in range(leaps):
        mover, swaps = random.integers(count, size=batch), random.random((batch,)) < 0.5
        partner = random.integers(count // 2, size=batch) + count // 2 * (mover < count // 2)
        landing = random.normal(hosts[rows, random.integers(hosts.shape[1], size=batch)], spread)
        anywhere = random.random((batch, 1)) < _ANYWHERE
        landing = np.where(anywhere, random.uniform(0, box, landing.shape), landing) % box
        old, moved = electrons[rows, mover], electrons.copy()
        moved[rows, mover] = np.where(swaps[:, None], electrons[rows, partner], landing)
        moved[rows[swaps], partner[swaps]] = old[swaps]
        there, odds = log_density(moved), ~swaps * (log_proposal(old) - log_proposal(landing))
        with np.errstate(invalid="ignore"):
            accept = -random.exponential(size=batch) < there - here + odds
        electrons = np.where(accept[:, None, None], moved, electrons)
        here = np.where(accept, there, here)
    return electrons
