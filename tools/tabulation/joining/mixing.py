"""Fits the mixture's `Excess` to the volumes, entropies and Gibbs energies of mixing.

Each W is an enthalpy, less T times an entropy that may change with T. All three are smooth random
functions of ln P. They vanish as P does, like any excess of a gas, and fade in the hot plasma.
Before the fit, their mean is what theory knows: the terms of `charges_mixed.py`.
"""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from dvfe.errors import InputError
from dvfe.io.csv_files import read_cells
from dvfe.physics import units
from dvfe.substance.derivatives import PRESSURE, TEMPERATURE
from dvfe.substance.excess import ELECTRONS_GPA, Excess
from dvfe.substance.ideal_mixing import gas_weight, ideal_mixing
from dvfe.substance.saha import reactions
from dvfe.substance.spline import Spline
from dvfe.substance.states.mixture import bonded_share
from dvfe.substance.states.pure import PureFluid
from dvfe.substance.substance import Substance
from tools.tabulation.joining.bumps import bumps
from tools.tabulation.joining.mesh import graded
from tools.tabulation.models.ionised import charges_mixed

QUANTITIES = ("gibbs_ry", "volume_bohr3", "entropy_kb")
_STATE = (PRESSURE, TEMPERATURE, "helium_share")
_ENDS = ("", "_err", "_sys", "_err_hydrogen", "_err_helium")
# In p and y. They are closest where the gas ionises.
_NODES = np.arange(-21, 21, 0.7), graded([90, 2e3, 6e3, 8e4, 1.1e6], [0.6, 0.5, 0.1, 0.1, 0.3])
# The prior is the whole error far from the runs' two isobars, and all of it was chosen by hand.
# Its sizes are in Ry and in k_B, each with the pressure in GPa by which it has risen.
_ENTHALPY, _ENTROPY = (0.15, 150.0), (1.0, 30.0)
_ODD_SHARE = 1 / 3  # the size of W₁, beside that of W₀
_LENGTH, _CHANGING_GPA = 1.5, (10.0, 1e4)  # in ln P, and the range outside which it levels off
_MIDDLE_KELVIN, _PLASMA_KELVIN = 7500.0, 60_000.0  # where the entropy changes, and all fades
_THEORY_DOUBT = 1 / 3  # of each term that theory gives, which is only its leading order
# The dense fluid's ideal term does not count electrons. Where hydrogen is ionised and helium is
# not, it so misses (3 ln 3)/2 - 2 ln 2 = 0.26 k_B at c = 1/2. That size is derived, but the place
# and the width in ln T were chosen by hand.
_IONISED_KB, _IONISED_KELVIN, _IONISED_WIDTH = 4 * 0.26, 25_000.0, 0.7


class MixingPoints(NamedTuple):
    """What mixing adds to g, to P v and to -T s, in Ry per nucleus, at M states.

    Attributes:
        states: p, y and c, `[3, M]`.
        values: `[3, M]`.
        covariance: `[3M, 3M]`.
    """

    states: np.ndarray
    values: np.ndarray
    covariance: np.ndarray

    @classmethod
    def read(cls, path: Path) -> Self:
        """From the `mixing.csv` of tools/mix_helium. Each isobar shares its pure fluids' errors."""
        names = [*_STATE, *(name + end for name in QUANTITIES for end in _ENDS)]
        rows = read_cells(path, names)
        if missing := [name for name in names if name not in rows[0]]:
            raise InputError(
                f"{path} has no {missing[0]}: give the mixing.csv of tools/mix_helium."
            )
        columns = np.array([[row[name].number for row in rows] for name in names])
        (gpa, kelvin, share), data = columns[:3], columns[3:].reshape(3, len(_ENDS), -1)
        work = gpa / units.GPA_PER_ATOMIC_PRESSURE * units.RYDBERG_PER_HARTREE
        in_rydberg = np.array([np.ones_like(gpa), work, -units.RYDBERG_PER_KELVIN * kelvin])
        values, whole, systematic, *pure = data.swapaxes(0, 1) * in_rydberg
        related = np.kron(np.eye(3), (gpa[:, None] == gpa) & (kelvin[:, None] == kelvin))
        covariance = related * sum(np.outer(x, x) for x in pure)
        np.fill_diagonal(covariance, whole**2 + systematic**2)
        inside = (gpa > 0) & (kelvin > 0) & (share > 0) & (share < 1) & np.isfinite(columns)
        if not (inside.all() and np.linalg.eigvalsh(covariance)[0] > 0):
            raise InputError(f"{path} has impossible states or errors: run tools/mix_helium again.")
        return cls(np.array([np.log(gpa), np.log(kelvin), share]), values, covariance)


def fitted_excess(points: MixingPoints, hydrogen: PureFluid) -> tuple[Excess, float]:
    """With the χ² of the 3M values, prior included. `hydrogen` gives the ideal term."""
    (p, y, c), prior = points.states, _prior()
    x = Substance(hydrogen).states({PRESSURE: np.exp(p), TEMPERATURE: np.exp(y)})[:, 0]
    if np.isnan(x).any():
        raise InputError("some points of mixing lie where hydrogen is no fluid: remove them.")
    bonded = bonded_share(hydrogen, x, y, hydrogen.derivatives(x, y, 0, 9))
    ideal, _ = ideal_mixing(c, p, y, bonded, reactions("hydrogen").at(y))
    expected = np.add(ideal, prior.at(c, p, y))[:3]
    root = np.linalg.cholesky(points.covariance)
    design = np.linalg.solve(root, np.concatenate(prior.errors(c, p, y)[:, :3].swapaxes(0, 1)))
    target = np.linalg.solve(root, (points.values - expected).ravel())
    precisions, axes = np.linalg.eigh(design.T @ design + np.eye(design.shape[1]))
    spread = (axes / np.sqrt(precisions)) @ axes.T
    mean = spread @ spread @ design.T @ target
    modes = tuple(group.summed(spread) for group in prior.modes)
    squares = float(np.sum((design @ mean - target) ** 2) + mean @ mean)
    return Excess(prior.moved(mean).terms, modes), squares


@functools.cache
def _prior() -> Excess:
    p, y = _NODES
    gpa, kelvin = np.exp(p)[:, None], np.exp(y)
    kt, cool = units.RYDBERG_PER_KELVIN * kelvin, 1 / (1 + (kelvin / _PLASMA_KELVIN) ** 2)
    enthalpy, entropy = (
        size * gpa / np.hypot(gpa, risen) * cool for size, risen in (_ENTHALPY, _ENTROPY)
    )
    warmer = np.tanh((y - math.log(_MIDDLE_KELVIN)) / _LENGTH)
    low, high = _CHANGING_GPA
    field = bumps(np.log((gpa + low) / (gpa + high))[:, 0], _LENGTH)[0][:, None]
    parts = np.dstack(
        [x[..., None] * field for x in (enthalpy, kt * entropy, kt * entropy * warmer)]
    )
    dense = (1 - gas_weight(p[:, None], y)[0]) / (1 + gpa / ELECTRONS_GPA)
    ionised = np.exp(-(((y - math.log(_IONISED_KELVIN)) / _IONISED_WIDTH) ** 2) / 2)
    electrons = _IONISED_KB * kt * ionised * dense
    screening, degenerate = _as_terms(charges_mixed.screening), _as_terms(charges_mixed.degenerate)
    known = screening[:2] + degenerate[:2]
    known[:, 0] = 0  # the first node stands for P = 0
    first, second = (
        np.dstack([_THEORY_DOUBT * screening[k], _THEORY_DOUBT * degenerate[k], screening[k + 2]])
        for k in (0, 1)
    )
    even = np.dstack([parts, 0 * parts, first, 0 * second, electrons])
    odd = np.dstack([0 * parts, _ODD_SHARE * parts, 0 * first, second, 0 * electrons])
    return Excess(*(tuple(Spline.through(p, y, x) for x in pair) for pair in (known, (even, odd))))


def _as_terms(excess: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """A function of c, p and y, over c (1 - c), in Legendre's polynomials of 2c - 1: `[4, P, Y]`.

    The first two coefficients are W₀ and W₁. The next two, which are left out, serve as errors.
    """
    places, weights = np.polynomial.legendre.leggauss(8)
    c, p, y = np.meshgrid((1 + places) / 2, *_NODES, indexing="ij")
    values = excess(c.ravel(), p.ravel(), y.ravel()).reshape(c.shape) / (c * (1 - c))
    fitted = np.polynomial.legendre.legfit(places, values.reshape(8, -1), 3, w=np.sqrt(weights))
    return fitted.reshape(-1, *c.shape[1:])
