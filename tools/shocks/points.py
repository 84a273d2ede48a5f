"""From states near the Hugoniot to the compression on it.

A shock from (v₀, e₀) at no pressure ends where e - e₀ = P(v₀ - v)/2. A run lies a few percent off
that curve. The shipped table gives the slopes of e and P for that short way, and not their values.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.optimize

from dvfe.physics import units
from dvfe.physics.system import mass_density
from dvfe.substance.lookup import EquationOfState
from dvfe.substance.species import GROUND_STATE_RY

ISOTOPE = "deuterium"
LIQUID_G_CM3 = 0.167
_STEP = 1e-3


class Shocked(NamedTuple):
    """A point of the Hugoniot at a pressure in GPa. Errors are those of its compression."""

    pressure: float
    compression: float
    error: float
    systematic: float
    kelvin: float


def compression_at(
    eos: EquationOfState, rs: float, kelvin: float, energy: float, pressure: float, at: float
) -> tuple[float, float]:
    """The compression and T at the pressure `at`, from one state's e in Ry and P in GPa."""
    lookup = functools.partial(eos.at, isotope=ISOTOPE, errors=False)
    own = lookup(density=mass_density(rs, ISOTOPE), temperature=kelvin)
    rise, ratio = energy - own["energy_ry"].value, pressure / own["pressure_gpa"].value
    start = 4 * np.pi / 3 * mass_density(1.0, ISOTOPE) / LIQUID_G_CM3
    work = at / units.GPA_PER_ATOMIC_PRESSURE * start / 2 * units.RYDBERG_PER_HARTREE

    def compression_and_miss(kelvin: float) -> tuple[float, float]:
        state = lookup(pressure=at / ratio, temperature=kelvin)
        compression = float(state["density_g_cm3"].value) / LIQUID_G_CM3
        heat = state["energy_ry"].value + rise - GROUND_STATE_RY[ISOTOPE]
        return compression, heat - work * (1 - 1 / compression)

    found = scipy.optimize.brentq(lambda x: compression_and_miss(x)[1], kelvin / 2, 2 * kelvin)
    return compression_and_miss(found)[0], found


def shocked(eos: EquationOfState, row: Mapping[str, float]) -> Shocked:
    """At the pressure of a `row` of a scan. The errors of its e and its P count as independent."""
    names = "bulk_energy_ry", "bulk_pressure_gpa"
    state, values = (row["rs"], row["temperature_k"]), np.array([row[name] for name in names])
    compression, kelvin = compression_at(eos, *state, values[0], values[1], values[1])
    moved = values + _STEP * np.diag(values)
    changes = [compression_at(eos, *state, e, p, values[1])[0] - compression for e, p in moved]
    slopes = np.array(changes) / (_STEP * values)
    error, systematic = (
        float(np.hypot(*slopes * [row[name + kind] for name in names])) for kind in ("_err", "_sys")
    )
    return Shocked(values[1], compression, error, systematic, kelvin)
