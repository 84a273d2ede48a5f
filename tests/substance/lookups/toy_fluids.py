"""Splines of fluids that are known in closed form, over the shipped table's range."""

import functools
import itertools
import tempfile
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

import dvfe
from dvfe.substance.derivatives import GPA_PER_RY
from dvfe.substance.excess import Excess
from dvfe.substance.lookup import EquationOfState
from dvfe.substance.saha import Reactions
from dvfe.substance.spline import Spline
from dvfe.substance.spline_file import Splines, file_bytes, read_splines
from dvfe.substance.states.pure import PureFluid
from dvfe.substance.states.tables import WideTable

RY_PER_K = 6.333623e-6
KEYS = dict(
    density="density_g_cm3",
    temperature="temperature_k",
    pressure="pressure_gpa",
    entropy="entropy_kb",
    energy="energy_ry",
)
PAIRS = list(itertools.combinations(KEYS, 2))


def bonding(x, y):
    """f and the molecular fraction of an ideal gas of atoms and molecules, on a cold repulsion."""
    kt = RY_PER_K * np.exp(y)
    log_k = 0.5 * y - 0.33 / kt - x - 2
    log_atoms = np.log(2) - np.logaddexp(0, np.logaddexp(0, np.log(4) - log_k) / 2)
    atoms = np.exp(log_atoms)
    gas = -1 + kt * (log_atoms + x - 1.5 * y + 5 - (1 + atoms) / 2)
    return gas + 0.3 * np.exp(2 * x) / (1 + np.exp(4 * x / 3)), 1 - atoms


def toy_reactions(isotope):
    """Those of `bonding`. Nothing ionises."""
    y = np.linspace(np.log(50), np.log(2e6), 100)
    kt = RY_PER_K * np.exp(y)
    bond = 0.5 * y - 0.33 / kt - 2 + np.log(2 * kt * GPA_PER_RY)
    logs = make_interp_spline(y, np.column_stack([bond, np.full((len(y), 3), -500)]), 5)
    return Reactions(logs.t, logs.c)


def monatomic(x, y):
    return -5.8 + RY_PER_K * np.exp(y) * (x - 1.5 * y + 3) + np.exp(3 * x) / (1 + np.exp(7 * x / 3))


def excess_terms(p, y):
    """W₀ and W₁, in Ry."""
    dense = 1 / (1 + np.exp(4 - p))
    return dense * (0.1 - 0.01 * (y - 9)), 0.03 * dense * np.cos(p / 3)


def toy_excess():
    axes = np.linspace(-20, 20, 160), np.linspace(np.log(1e2), np.log(1e6), 10)
    terms = excess_terms(*np.meshgrid(*axes, indexing="ij"))
    modes = [
        Spline.through(*axes, x[..., None] * k / 5) for x, k in zip(terms, np.eye(2), strict=True)
    ]
    return Excess(tuple(Spline.through(*axes, x) for x in terms), tuple(modes))


@functools.cache
def toy_eos(ideal=False):
    axes = np.linspace(np.log(1e-7), np.log(1100), 70), np.linspace(np.log(1e2), np.log(1e6), 100)
    x, y = np.meshgrid(*axes, indexing="ij")
    bump = RY_PER_K * np.exp(y) * np.exp(-((x / 3) ** 2))
    modes = Spline.through(*axes, 0.03 * np.dstack([bump, bump * np.sin(x), bump * np.sin(y)]))
    f, fraction, zero, share, helium = (
        Spline.through(*axes, z) for z in (*bonding(x, y), 0 * x, np.exp(-x * x), monatomic(x, y))
    )
    light = Splines(f, fraction, share, (modes,))
    species = dict(hydrogen=light, deuterium=light, helium=Splines(helium, zero, zero, (modes,)))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "toy.npz")).write_bytes(
            file_bytes(species, None if ideal else toy_excess())
        )
        species, excess = read_splines(path)
    fluids = {name: PureFluid(name, x) for name, x in species.items()}
    return EquationOfState(WideTable(fluids, excess, gas=toy_reactions))


@functools.cache
def first_table():
    return dvfe.eos("pretrained:table1")


def values(found):
    return {name: x.value for name, x in found.items()}


def random_states(count, low=(1e-5, 100), high=(900, 1e6), seed=0):
    return np.exp(np.random.default_rng(seed).uniform(*np.log([low, high]), (count, 2))).T


def assert_named_again(eos, density, kelvin, pair, **options):
    first = values(eos.at(density=density, temperature=kelvin, errors=False, **options))
    near = kelvin if "density" in pair else density
    again = eos.at(**{x: first[KEYS[x]] for x in pair}, near=near, errors=False, **options)
    np.testing.assert_allclose(again["density_g_cm3"].value, density, rtol=1e-5)
    np.testing.assert_allclose(again["temperature_k"].value, kelvin, rtol=1e-5)
