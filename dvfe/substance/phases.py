"""Where the fluid ends: the melting lines, and where hydrogen and helium may separate.

Pressures are in GPa and not negative, and temperatures in K. A float gives a float, and an array an
array. Deuterium takes hydrogen's line.
"""

import bisect
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from dvfe.physics import units

Pressures = TypeVar("Pressures", float, np.ndarray)

MELTING_COUPLING = 175.0  # Γ of the classical one-component plasma (Potekhin and Chabrier)

# Measurements reach these pressures (Eremets and Trojan 2009; Vos, van Hinsberg and Schouten 1990).
_MEASURED_GPA = {"hydrogen": 146.0, "deuterium": 146.0, "helium": 24.0}
# From here on rs is below 0.3 / Z, and the nuclei are those of a one-component plasma.
_PLASMA_GPA = {"hydrogen": 2e6, "deuterium": 2e6, "helium": 7e7}
_PEAK_GPA = 106.0
_DILUTE = 0.05  # a share of the nuclei, below which the published gaps have cooled
_TINY_GPA = 1e-300


class _PowerLaws:
    """A line that is straight in ln P and ln T between its corners, and level beyond them."""

    def __init__(self, corners: Sequence[tuple[float, float]]) -> None:
        self._x = [math.log(gpa) for gpa, _ in corners]
        self._y = [math.log(kelvin) for _, kelvin in corners]

    def __call__(self, gpa: Pressures) -> Pressures:
        x, y = self._x, self._y
        if isinstance(gpa, np.ndarray):
            return np.exp(np.interp(np.log(gpa + _TINY_GPA), x, y))
        at = min(max(math.log(gpa + _TINY_GPA), x[0]), x[-1])
        i = min(bisect.bisect(x, at), len(x) - 1)
        return math.exp(y[i] + (y[i] - y[i - 1]) * (at - x[i]) / (x[i] - x[i - 1]))


def _molecular_melting(gpa: Pressures) -> Pressures:
    """Kechin's form, which Datchi, Loubeyre and LeToullec (2000) fitted below 750 K."""
    return 14.025 * (1 + gpa / 0.0286) ** 0.589 * math.e ** (-4.6e-3 * gpa)


def _crystal_melting(charge: int, gpa: Pressures) -> Pressures:
    """Where Γ = Z^(5/3) / (rs k_B T) is 175, with rs from the pressure of the cold Fermi gas.

    Screening and the nuclei's zero-point motion both lower it.
    """
    at_unit_rs = 0.3 / math.pi * (9 * math.pi / 4) ** (2 / 3) / 2 * units.GPA_PER_ATOMIC_PRESSURE
    coupled = charge ** (5 / 3) * units.KELVIN_PER_HARTREE / MELTING_COUPLING
    return coupled * (gpa / at_unit_rs) ** 0.2


# Eremets and Trojan (2009) measured the first two corners, past the line's peak. Simulations put
# the atomic solid's line near room temperature up to 1.5 TPa (Geng, Hoffmann and Wu 2015) and at
# 700 K at 7 TPa (Geng and Wu 2016). From there to the plasma nothing is known.
_dense_melting = _PowerLaws(
    [
        (_PEAK_GPA, 1050.0),
        (_MEASURED_GPA["hydrogen"], 880.0),
        (600.0, 300.0),
        (1500.0, 300.0),
        (7000.0, 700.0),
        *((gpa, _crystal_melting(1, gpa)) for gpa in (_PLASMA_GPA["hydrogen"], 1e15)),
    ]
)
_demixing = _PowerLaws(
    [
        (0.15, 20.0),  # the next two corners' line, continued into the solid
        (1.5, 110.0),  # the ends of the range measured by van den Bergh, Schouten and
        (7.5, 360.0),  # Trappeniers (1987)
        (50.0, 2400.0),  # the top of the gap, by Schöttler and Redmer (2018)
        (100.0, 7200.0),  # that by Lorenzen, Holst and Redmer (2009, 2011)
        (150.0, 10200.0),  # where shocks leave it (Brygoo et al. 2021)
        (400.0, 11200.0),  # Schöttler and Redmer
        (1000.0, 12500.0),  # Lorenzen, Holst and Redmer, whose highest pressure is the next
        (2400.0, 13900.0),
    ]
)


def melting_temperature(species: str, gpa: Pressures) -> Pressures:
    """The temperature below which "hydrogen", "deuterium" or "helium" is solid.

    Helium follows the Simon law that Datchi, Loubeyre and LeToullec (2000) give, until that meets
    the line of the plasma's crystal near 630 GPa.
    """
    if species == "helium":
        simon, crystal = (gpa / 1.6067e-3) ** (1 / 1.565), _crystal_melting(2, gpa)
        return np.minimum(simon, crystal) if isinstance(gpa, np.ndarray) else min(simon, crystal)
    dense = _dense_melting(gpa)
    if isinstance(gpa, np.ndarray):
        return np.where(gpa < _PEAK_GPA, np.minimum(_molecular_melting(gpa), dense), dense)
    return min(_molecular_melting(gpa), dense) if gpa < _PEAK_GPA else dense


def melting_is_known(species: str, gpa: float | np.ndarray) -> bool | np.ndarray:
    """False between the measurements and the plasma, where the line may be off by a factor of 2."""
    return (gpa <= _MEASURED_GPA[species]) | (gpa >= _PLASMA_GPA[species])


def demixing_temperature(gpa: Pressures, minority: Pressures) -> Pressures:
    """The temperature below which published work says that hydrogen and helium may separate.

    It joins the highest figures, so it is a bound and no prediction: at solar abundance,
    simulations put the gap up to 5,000 K lower. `minority` is the share of the nuclei that are the
    rarer fluid's. Where that is dilute, its solubility falls as exp(-constant/T).
    """
    if isinstance(minority, np.ndarray):
        return _demixing(gpa) * math.log(_DILUTE) / np.log(np.minimum(minority, _DILUTE))
    return _demixing(gpa) * math.log(_DILUTE) / math.log(min(minority, _DILUTE))
