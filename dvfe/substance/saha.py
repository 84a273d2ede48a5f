"""The ideal gas of H₂, H, H⁺, He, He⁺, He²⁺ and electrons, in chemical equilibrium.

A share c of the nuclei is helium's, p = ln(P/GPa) and y = ln T. Four reactions obey the law of mass
action, in partial pressures and with constants K that depend on T alone:

    H₂ ⇌ 2 H,     H ⇌ H⁺ + e,     He ⇌ He⁺ + e,     He⁺ ⇌ He²⁺ + e.

So the gas's Gibbs energy per nucleus is k_B T [(1 - c) ln x_H + c ln x_He], with the mole fractions
x of the neutral atoms, plus a part that is linear in c and so adds nothing on mixing.
"""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dvfe.substance.derivatives import Values, exp, log, sqrt
from dvfe.substance.spline import DEGREE, Axis

REACTIONS_FILE = Path(__file__).parents[1] / "pretrained" / "atoms" / "reactions.npz"
_STEPS, _TOLERANCE = 30, 1e-5  # of Newton's last step, which leaves an error of about its square
_LEAST = 1e-60  # of K/P, so that no species vanishes


class Reactions:
    """ln(K/GPa) of the four, as quintic splines in y. `coefficients` are `[Y, 4]`."""

    def __init__(self, knots: np.ndarray, coefficients: np.ndarray) -> None:
        self._axis = Axis(knots)
        self._blocks = sliding_window_view(coefficients, DEGREE + 1, axis=0).mT.copy()

    def at(self, y: Values) -> Values:
        """Their values and two derivatives: lists for a float, or `[3, 4, S]`."""
        if isinstance(y, float):
            cell, basis = self._axis.basis_of_one(y)
            return basis[:3].dot(self._blocks[cell]).tolist()
        cells, basis = self._axis.basis(y)
        return np.moveaxis(basis[:, :3] @ self._blocks[cells], 0, -1).copy()


@functools.cache
def reactions(isotope: str) -> Reactions:
    """From the levels that the table's pure gases were built on."""
    with np.load(REACTIONS_FILE) as file:
        return Reactions(file["knots"], file[isotope])


class Gas(NamedTuple):
    """A composition in equilibrium.

    Attributes:
        c: helium's share of the nuclei.
        free: the share of hydrogen's nuclei that are in no molecule.
        atom, ion: the shares of those in H and in H⁺.
        stages: the shares of helium in He, He⁺ and He²⁺.
        electrons: the free ones, per nucleus.
        heavy: all other particles, per nucleus.
    """

    c: Values
    free: Values
    atom: Values
    ion: Values
    stages: Sequence[Values]
    electrons: Values
    heavy: Values


def equilibrium(c: Values, ratios: Sequence[Values]) -> Gas:
    """Newton's method for the electrons per heavy particle. `ratios` are the four K/P."""
    rest, (_, first, second, third) = 1 - c, ratios
    each = rest * sqrt(first / (rest + first))
    each = each + c * (second / (second + each + sqrt(c * second)) + third / (third + 0.5))
    for _ in range(_STEPS):
        gas, slope = _given_electrons(c, ratios, each)
        step = log(gas.electrons / (gas.heavy * each)) / (1 - slope)
        each = each * exp(step)
        unsettled = abs(step) > _TOLERANCE
        if not (unsettled if isinstance(step, float) else unsettled.any()):
            break
    return _given_electrons(c, ratios, each)[0]


def constants_over_pressure(logs: Sequence[Values], p: Values) -> list[Values]:
    """K/P, from the four ln K."""
    return [exp(each - p) + _LEAST for each in logs]


def mixing(c: Values, p: Values, logs: Values) -> list[Values]:
    """What mixing at one P and T adds to g/k_B T, and last to hydrogen's molecular fraction.

    The first comes with its five derivatives in p and y. `logs` are from `Reactions.at`.
    """
    ratios, rest = constants_over_pressure(logs[0], p), 1 - c
    gases = [equilibrium(share, ratios) for share in (c, 0.0, 1.0)]
    each = zip(*(_gibbs(gas, *logs[1:]) for gas in gases), strict=True)
    return [*(x - rest * a - c * b for x, a, b in each), gases[1].free - gases[0].free]


def _given_electrons(c: Values, ratios: Sequence[Values], each: Values) -> tuple[Gas, Values]:
    """The gas among `each` electrons per heavy particle, and d ln(its own)/d ln `each`."""
    (bond, first, second, third), rest, more = ratios, 1 - c, 1 + c
    others = 1 / (1 + each)
    fraction = each * others
    total = first + fraction
    atom, ion = fraction / total, first / total
    root = sqrt(1 + 4 * rest * more * atom * atom * others / bond)
    free = more / (c + root)
    once = second / fraction
    twice = once * third / fraction
    neutral = 1 / (1 + once + twice)
    once, twice = once * neutral, twice * neutral
    unbound = rest * free
    protons, charge = unbound * ion, once + 2 * twice
    electrons, heavy = protons + c * charge, (more + unbound) / 2

    freeing = (1 / root - root) / (c + root) * (ion * others - fraction / 2)
    variance = charge + 2 * twice - charge * charge
    slope = (protons * (freeing - atom * others) - c * variance * others) / electrons
    gas = Gas(c, free, atom, ion, (neutral, once, twice), electrons, heavy)
    return gas, slope - freeing * unbound / (2 * heavy)


def _gibbs(gas: Gas, slopes: Sequence[Values], bends: Sequence[Values]) -> Sequence[Values]:
    """g/k_B T and its derivatives, less a part linear in c, from the derivatives of ln K in y.

    The second derivatives are covariances of the number of particles (n) and of their enthalpy
    (h). Each is summed over the independent ways to react, and then the charge (q) is held fixed.
    """
    c, free, atom, ion, (neutral, once, twice), electrons, heavy = gas
    rest, count = 1 - c, electrons + heavy
    unbound, (of_bond, of_ion, of_once, of_twice) = rest * free, slopes
    molecules = (rest - unbound) / 2
    extents = -molecules, unbound * ion, c * (once + twice), c * twice
    by_y, by_yy = (-sum(a * b for a, b in zip(extents, x, strict=True)) for x in (slopes, bends))
    value = rest * log(unbound * atom + 1e-300) + c * log(c * neutral + 1e-300) - log(count)

    bonding, heat = molecules * free / (2 - free), of_bond + 2 * ion * of_ion
    bound = neutral + once
    share = neutral / bound
    ways = (  # each one's variance, and what it adds to h and to q
        (extents[1] * atom, of_ion, 1.0),
        (bonding, heat, 2 * ion),
        (c * once * share, of_once, 1.0),
        (extents[3] * bound, of_twice + share * of_once, 1 + share),
    )
    hh, hq, qq = 0.0, 0.0, electrons
    for variance, h, q in ways:
        hh, hq, qq = hh + variance * h * h, hq + variance * h * q, qq + variance * q * q
    nq = 2 * ion * bonding - electrons
    nn, nh = bonding + electrons - nq * nq / qq, bonding * heat - nq * hq / qq
    swelling = 1 / (count - nn)  # so far the volume was fixed
    by_yy = by_yy - (hh - hq * hq / qq + nh * nh * swelling)
    return value, count, by_y, -nn * count * swelling, nh * count * swelling, by_yy
