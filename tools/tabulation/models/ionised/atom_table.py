"""The Kohn-Sham atoms on a grid of radius and temperature, solved once and stored.

`python -m tools.tabulation.models.ionised.atom_table` writes the file anew, in about five minutes.
"""

import functools
from pathlib import Path

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from dvfe.physics import units
from tools.tabulation.models.ionised import electron_gas, kohn_sham

FILE = Path(__file__).with_name("kohn_sham.npz")
RADII = {1: np.geomspace(0.45, 7.0, 23), 2: np.geomspace(0.36, 5.6, 27)}
# The grid is even in ln √(T² + T₀²), with T₀ its first value, so that cold heat goes as T².
KELVINS = np.geomspace(3000, 1.5e6, 28)
# The special points cannot resolve a Fermi surface that is sharper than this share of E_F.
_LEAST_SMEARING = 0.01


def solve_node(
    charge: int, radius: float, kelvin: float, start: np.ndarray | None = None
) -> kohn_sham.Solution:
    fermi = electron_gas.fermi_energy(np.array(charge / (4 * np.pi / 3 * radius**3)))
    kt = float(np.hypot(kelvin / units.KELVIN_PER_HARTREE, _LEAST_SMEARING * fermi))
    return kohn_sham.solve(charge, radius, kt, kohn_sham.default_basis(), start)


def solve_grid(charge: int) -> np.ndarray:
    """The first three fields of each `Solution`, `[radii, temperatures, 3]`."""
    values = np.empty((len(RADII[charge]), len(KELVINS), 3))
    for row, radius in zip(values, RADII[charge], strict=True):
        start = None
        for node, kelvin in zip(row, KELVINS, strict=True):
            *node[:], start = solve_node(charge, radius, kelvin, start)
    return values


def interpolate(charge: int, radius: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """Those fields `[3, S]`, from a quintic spline; NaN outside the grid."""
    where = np.log(np.stack([radius, np.hypot(kelvin, KELVINS[0])], axis=-1))
    values = _spline(charge)(where).T
    return np.array([*values[:2], np.exp(values[2])])


@functools.cache
def _spline(charge: int) -> NdBSpline:
    with np.load(FILE) as file:
        values = file[f"charge_{charge}"]
    values[..., 2] = np.log(values[..., 2])
    along_t = make_interp_spline(np.log(KELVINS), values, k=5, axis=1)
    along_r = make_interp_spline(np.log(RADII[charge]), along_t.c, k=5, axis=1)
    return NdBSpline((along_r.t, along_t.t), along_r.c, 5, extrapolate=False)


if __name__ == "__main__":
    np.savez(FILE, charge_1=solve_grid(1), charge_2=solve_grid(2))
