"""A thin gas of hydrogen and helium by the textbook, in SI units and at a given volume.

It shares only the molecule's levels with dvfe. `test_gas.py` holds those to the JANAF tables.
"""

import functools

import numpy as np
from scipy import constants as si
from scipy.special import gammainc, logsumexp

from tools.tabulation.models.bond import bound_levels

HARTREE = si.value("Hartree energy")
KILOGRAMS = {
    name: x * si.atomic_mass
    for name, x in dict(hydrogen=1.00782503, deuterium=2.01410178, helium=4.00260325).items()
}
IONISATION_EV = dict(hydrogen=13.598435, deuterium=13.602135, helium=(24.587389, 54.417765))
BOND_EV, SPIN = dict(hydrogen=4.478071, deuterium=4.556217), dict(hydrogen=0.5, deuterium=1)
# Of H₂, H, H⁺, He, He⁺, He²⁺ and the electron.
CHARGES = np.c_[[0, 0, 1, 0, 1, 2, -1]]
SHELLS = np.c_[np.arange(1.0, 120)]


@functools.cache
def molecule_levels(isotope):
    """Their energies above the lowest, and their weights without the nuclei's own spins."""
    j, energy = bound_levels(KILOGRAMS[isotope] / si.m_e)
    spin = SPIN[isotope]
    allowed = np.where((j + 2 * spin) % 2 == 0, spin + 1, spin) / (2 * spin + 1)
    return np.c_[HARTREE * (energy - energy.min())], np.c_[(2 * j + 1) * allowed]


def log_partitions(isotope, kelvin):
    """ln of each particle's partition function per m³, `[7, S]`, from bare charges at rest."""
    beta = si.eV / (si.k * kelvin)

    def moving(kilograms):
        return 1.5 * np.log(2 * np.pi * kilograms * si.k * kelvin / si.h**2)

    def planck_larkin(binding, weight):
        return logsumexp(beta * binding, b=weight * gammainc(2, beta * binding), axis=0)

    light, heavy = KILOGRAMS[isotope], KILOGRAMS["helium"]
    atom, (first, second) = IONISATION_EV[isotope], IONISATION_EV["helium"]
    energy, weight = molecule_levels(isotope)
    bond = logsumexp(beta * (BOND_EV[isotope] - energy / si.eV), b=weight, axis=0)
    outer = np.where(SHELLS > 1, HARTREE / si.eV / 2 / SHELLS**2, first)
    logs = (
        moving(2 * light) + bond + 2 * planck_larkin(np.c_[atom], 1),
        moving(light) + planck_larkin(atom / SHELLS**2, 2 * SHELLS**2),
        moving(light - si.m_e),
        moving(heavy)
        + beta * second
        + planck_larkin(outer, np.where(SHELLS > 1, 4 * SHELLS**2, 1)),
        moving(heavy - 2 * si.m_e) + planck_larkin(second / SHELLS**2, 2 * SHELLS**2),
        moving(heavy - 2 * si.m_e),
        moving(si.m_e) + np.log(2),
    )
    return np.array(logs)


def nuclei(isotope, density, helium):
    """Hydrogen's and helium's per m³, from g/cm³ and a mass fraction."""
    return (
        1e3 * density * np.array([(1 - helium) / KILOGRAMS[isotope], helium / KILOGRAMS["helium"]])
    )


def log_densities(logs, hydrogen, helium):
    """Saha's equations and the law of mass action, by bisection in the electrons' density."""
    low, high = np.full(len(hydrogen), -3000.0), np.log(hydrogen + 2 * helium)
    of_hydrogen, of_helium = np.log(np.maximum([hydrogen, helium], 1e-200))
    for _ in range(52):
        electrons = (low + high) / 2
        each = logs[:6] - CHARGES[:6] * (electrons - logs[6])
        single = np.logaddexp(each[1], each[2])
        root = np.logaddexp(2 * single, np.log(8) + each[0] + of_hydrogen) / 2
        activity = np.log(2) + of_hydrogen - np.logaddexp(single, root)
        light = each[:3] + np.c_[[2, 1, 1]] * activity
        heavy = each[3:] + of_helium - np.logaddexp.reduce(each[3:])
        given = np.logaddexp.reduce([light[2], heavy[1], heavy[2] + np.log(2)])
        low, high = np.where(given > electrons, [electrons, high], [low, electrons])
    return np.array([*light, *heavy, electrons])


def solved(isotope, density, kelvin, helium, debye=False):
    """F per m³, P in Pa, and each particle's density; with Debye and Hückel's term if asked."""
    logs, kt = log_partitions(isotope, kelvin), si.k * kelvin
    bjerrum, kappa = si.e**2 / (4 * np.pi * si.epsilon_0 * kt), 0
    for _ in range(3 if debye else 1):
        lowered = logs + CHARGES**2 * bjerrum * kappa / 2
        found = log_densities(lowered, *nuclei(isotope, density, helium))
        each = np.exp(found)
        kappa = debye * np.sqrt(4 * np.pi * bjerrum * np.sum(CHARGES**2 * each, axis=0))
    free = np.sum(each * (found - logs - 1), axis=0) - kappa**3 / (12 * np.pi)
    return kt * free, kt * (each.sum(axis=0) - kappa**3 / (24 * np.pi)), each


def density_at(isotope, gpa, kelvin, helium, debye=False):
    density = gpa / kelvin * 100
    for _ in range(7):
        density = density * gpa * 1e9 / solved(isotope, density, kelvin, helium, debye)[1]
    return density


def properties(isotope, density, kelvin, helium, debye=False, h=1e-3):
    """By dvfe's keys, from differences of F and P."""
    x, y = np.exp(h * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]]))[..., None]
    states = np.broadcast_arrays(density * x, kelvin * y, helium)
    free, pascals, each = solved(isotope, *map(np.ravel, states), debye)
    counts = nuclei(isotope, density, helium)
    nkt = counts.sum(axis=0) * si.k * kelvin
    f, p = free.reshape(5, -1) / x / nkt, pascals.reshape(5, -1)
    entropy = (f[4] - f[3]) / (2 * h)
    heat = -entropy - (f[3] + f[4] - 2 * f[0]) / h**2
    chi_rho, chi_t = np.log(p[[1, 3]] / p[[2, 4]]) / (2 * h)
    gruneisen = chi_t * p[0] / (nkt * heat)
    return {
        "density_g_cm3": density,
        "pressure_gpa": p[0] / 1e9,
        "entropy_kb": entropy,
        "energy_ry": (f[0] + entropy) * si.k * kelvin / (HARTREE / 2),
        "heat_capacity_v_kb": heat,
        "chi_rho": chi_rho,
        "adiabatic_gradient": gruneisen / (chi_rho + gruneisen * chi_t),
        "molecular_fraction": 2 * each[0, : len(nkt)] / np.maximum(counts[0], 1e-200),
    }
