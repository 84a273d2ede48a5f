"""Thermodynamics from the derivatives of a free energy f(x, y), with x = ln ρ and y = ln T.

States are `[..., 2]`, and ρ is that of hydrogen with as many nuclei in a volume, in g/cm³. The
derivatives are `[..., 6]`: f, f_x, f_y, f_xx, f_xy and f_yy, in Ry per nucleus.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from dvfe.physics import units
from dvfe.physics.composition import NUCLEI
from dvfe.physics.system import atomic_volume, mass_density
from dvfe.physics.thermodynamics import isotope_entropy, thermal_wavelength

Values: TypeAlias = Any  # a float, or an array with one for each state
Derivatives: TypeAlias = Sequence[Values] | np.ndarray  # the six, one after another

DENSITY, TEMPERATURE, PRESSURE = "density_g_cm3", "temperature_k", "pressure_gpa"
ENTROPY, ENERGY = "entropy_kb", "energy_ry"

_UNIT_VOLUME = atomic_volume(1.0) * mass_density(1.0)  # in bohr³, at 1 g/cm³
GPA_PER_RY = units.GPA_PER_ATOMIC_PRESSURE / units.RYDBERG_PER_HARTREE / _UNIT_VOLUME  # likewise
HYDROGEN_J_KG = (
    1000 * units.JOULES_PER_RYDBERG / NUCLEI["hydrogen"].atom_grams
)  # of one Ry per atom


def exp(x: Values) -> Values:
    """NumPy's scalars are slow to compute with, so a float gives a float."""
    return math.exp(x) if isinstance(x, float) else np.exp(x)


def log(x: Values) -> Values:
    if isinstance(x, float):
        return math.log(x) if x > 0 else math.nan
    return np.log(x)


def sqrt(x: Values) -> Values:
    if isinstance(x, float):
        return math.sqrt(x) if x >= 0 else math.nan
    with np.errstate(invalid="ignore"):
        return np.sqrt(x)


def as_share(x: Values) -> Values:
    """Clipped to the range from 0 to 1."""
    return min(max(x, 0.0), 1.0) if isinstance(x, float) else x.clip(0, 1)


def thermodynamics(
    x: Values, y: Values, derivatives: Derivatives, mass_ratio: Values
) -> dict[str, Values]:
    """Per nucleus. The sound speed is NaN where its square is negative."""
    density, kelvin = exp(x), exp(y)
    f, f_x, f_y, f_xx, f_xy, f_yy = derivatives
    kt, heat = units.RYDBERG_PER_KELVIN * kelvin, f_y - f_yy
    gruneisen, isothermal = f_xy / heat, f_x + f_xx  # the last is ∂P/∂n
    adiabatic = isothermal + f_xy * gruneisen
    return {
        DENSITY: density * mass_ratio,
        TEMPERATURE: kelvin,
        "free_energy_ry": f,
        ENERGY: f - f_y,
        ENTROPY: -f_y / kt,
        PRESSURE: f_x * density * GPA_PER_RY,
        "heat_capacity_v_kb": heat / kt,
        "heat_capacity_p_kb": heat / kt * adiabatic / isothermal,
        "bulk_modulus_t_gpa": isothermal * density * GPA_PER_RY,
        "sound_speed_km_s": sqrt(adiabatic * HYDROGEN_J_KG / mass_ratio) / 1000,
        "gruneisen": gruneisen,
        "adiabatic_gradient": gruneisen * f_x / adiabatic,
        "chi_rho": isothermal / f_x,
        "chi_t": f_xy / f_x,
        "gamma_1": adiabatic / f_x,
    }


def coordinate(
    name: str, x: Values, y: Values, derivatives: Derivatives
) -> tuple[Values, Values, Values]:
    """A property as the inversions take it (x, y, ln P, s or e), and its slopes in x and y."""
    f, f_x, f_y, f_xx, f_xy, f_yy = derivatives
    if name == PRESSURE:
        return x + log(f_x * GPA_PER_RY), 1 + f_xx / f_x, f_xy / f_x
    if name == ENTROPY:
        kt = units.RYDBERG_PER_KELVIN * exp(y)
        return -f_y / kt, -f_xy / kt, (f_y - f_yy) / kt
    if name == ENERGY:
        return f - f_y, f_x - f_xy, f_y - f_yy
    return (x, 1.0, 0.0) if name == DENSITY else (y, 0.0, 1.0)


def as_coordinate(name: str, value: Values, mass_ratio: Values) -> Values:
    if name in (ENTROPY, ENERGY):
        return value
    return log(value / mass_ratio if name == DENSITY else value)


def measured(states: np.ndarray) -> np.ndarray:
    """The linear map `[..., 3, 6]` from the derivatives to f, s and P."""
    density, kelvin = np.exp(np.moveaxis(states, -1, 0))
    rows = np.zeros((*density.shape, 3, 6))
    rows[..., 0, 0], rows[..., 1, 2] = 1, -1 / (units.RYDBERG_PER_KELVIN * kelvin)
    rows[..., 2, 1] = density * GPA_PER_RY
    return rows


def ideal_gas(states: np.ndarray, isotope: str) -> np.ndarray:
    """The derivatives of k_B T [ln(λ³/v) - 1], for nuclei without spin."""
    density, kelvin = np.exp(np.moveaxis(states, -1, 0))
    cube = thermal_wavelength(kelvin / units.KELVIN_PER_HARTREE, units.PROTON_MASS) ** 3
    g, one = (
        np.log(cube * density / _UNIT_VOLUME) - 1 - isotope_entropy(isotope),
        np.ones_like(cube),
    )
    terms = np.stack([g, one, g - 1.5, 0 * one, one, g - 3], axis=-1)
    return terms * units.RYDBERG_PER_KELVIN * kelvin[..., None]


def systematic_shifts(
    states: np.ndarray, derivatives: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """Six independent shifts `[S, 6, 6]` of the derivatives, from errors of f, s and P `[S, 3]`.

    The error of s may change by its own size when ρ or T changes by a factor of e. The error of P
    is a share of it, which may change likewise with ρ.
    """
    of_f, of_s, of_p = (errors / np.abs(measured(states).sum(axis=-1))).T
    shifts = np.zeros((len(states), 6, 6))
    shifts[:, 0, 0] = of_f
    shifts[:, 1, 2] = shifts[:, 1, 5] = shifts[:, 2, 5] = shifts[:, 3, 4] = of_s
    shifts[:, 4, 1] = shifts[:, 5, 3] = of_p
    shifts[:, 4, 3] = of_p * derivatives[:, 3] / derivatives[:, 1]
    return shifts
