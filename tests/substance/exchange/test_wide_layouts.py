"""The layouts of the whole range, for a mixture, and the stand-ins that fill them."""

import io
import math
import re

import numpy as np
import pandas as pd
import pytest

import dvfe
from dvfe.substance.exchange import cms, exports
from dvfe.substance.exchange.continuation import Continued
from dvfe.substance.exchange.material import Material
from dvfe.substance.exchange.sesame import sesame
from tests.substance.exchange.test_exports import BOLTZMANN, KILOGRAMS, swift_table

HELIUM = 0.3


@pytest.fixture(scope="module")
def mixture():
    return Continued(Material(dvfe.eos(), helium=HELIUM))


def test_stand_ins_are_positive_and_in_order_and_the_table_is_left_alone(mixture):
    density, kelvin = np.meshgrid(np.geomspace(1e-9, 1e6, 151), np.geomspace(100, 1e8, 61))
    x = mixture.at(density, kelvin)
    assert np.all(np.greater([x.pressure, x.energy, x.entropy, x.heat_capacity, x.gamma_1], 0))
    assert np.all(np.diff(x.pressure, axis=1) > 0)
    assert np.all(np.diff(x.entropy, axis=0) > 0)
    table = mixture.material.values(density=density, temperature=kelvin)["pressure_gpa"]
    np.testing.assert_allclose(x.pressure[x.known], 1e9 * table[x.known], rtol=1e-7)
    assert x.known[np.isfinite(table)].mean() > 0.99
    assert x.entropy.min() > np.finfo(np.float32).tiny


@pytest.mark.parametrize("beyond", [(0.5, 100), (2, 100), (2, 1e7), (1e-9, 3e4), (1e5, 1e5)])
def test_stand_ins_join_the_table_without_a_jump(mixture, beyond):
    ends = np.log([(beyond[0] if beyond[1] == 100 else 1, 1e5), beyond])
    for _ in range(5):
        line = np.linspace(*ends, 20)
        x = mixture.at(*np.exp(line.T))
        edge = np.argmin(x.known)
        ends = line[edge - 1 : edge + 1]
    assert list(x.known[[edge - 1, edge]]) == [True, False]
    for values in (x.pressure, x.energy, x.entropy, x.heat_capacity, x.sound_speed):
        assert values[edge] == pytest.approx(values[edge - 1], rel=1e-3)


def test_the_stand_in_for_a_thin_hot_plasma_is_the_ideal_gas(mixture):
    particles = (2 * (1 - HELIUM) + 3 * HELIUM / 3.9715) / KILOGRAMS
    x = mixture.at(np.array([1e-9, 1e-3]), np.array([5e5, 1e8]))
    np.testing.assert_allclose(x.pressure, x.density * particles * BOLTZMANN * x.temperature, 5e-3)


def test_the_cms_layout_has_its_grid_and_widths_and_the_slopes_of_its_values(mixture):
    lines = cms.cms(mixture).decode().splitlines()
    blocks = np.reshape(lines[1:], (121, 442))
    assert all(line.startswith("#") for line in [lines[0], *blocks[:, 0]])
    assert {len(line) for line in blocks[:, 1:].flat} == {150}
    rows = np.loadtxt(lines).reshape(121, 441, 10)
    assert np.isfinite(rows).all()
    text, widths = "\n".join(lines[:443]), (16, 15, 15, 15, 16, 15, 15, 15, 15, 15)
    names = pd.read_fwf(io.StringIO(text), widths=widths).columns
    assert "|".join(names) == (
        "#log T [K]|log P [GPa]|log rho [g/cc]|log U [MJ/kg]|log S [MJ/kg/K]|dlrho/dlT_P|"
        "dlrho/dlP_T|dlS/dlT_P|dlS/dlP_T|grad_ad"
    )
    cut = pd.read_fwf(io.StringIO(text), widths=widths, header=None, comment="#")
    np.testing.assert_allclose(cut, rows[0], rtol=1e-12)
    assert rows[[0, -1], [0, -1], :2].tolist() == [[2, -9], [8, 13]]
    assert np.all(np.diff(rows[..., 2], axis=1) > 0)
    inner = np.s_[30:70, 140:260]
    log_t, log_p, *logs = np.moveaxis(rows[inner][::3, ::7, :5], -1, 0)
    found = mixture.material.values(pressure=10**log_p, temperature=10**log_t)
    expected = found["density_g_cm3"], found["energy_j_kg"] / 1e6, found["entropy_j_kg_k"] / 1e6
    np.testing.assert_allclose(logs, np.log10(expected), atol=1e-4)
    slopes = [*np.gradient(rows[..., 2], 0.05), *np.gradient(rows[..., 4], 0.05)]
    for column, slope in enumerate([*slopes, -slopes[3] / slopes[2]], start=5):
        assert np.median(np.abs(slope[inner] / rows[inner][..., column] - 1)) < 0.01


def test_the_mesa_layout_is_in_cgs_units_and_has_the_slopes_of_its_values(mixture):
    lines = cms.mesa(mixture).decode().splitlines()
    assert list(map(float, lines[1].split())) == [1, 0.7, 0, 121, 2, 8, 0.05, 281, -8, 6, 0.05]
    rows = np.loadtxt(lines[4:]).reshape(121, 281, 18)
    assert np.isfinite(rows).all()
    assert rows[40, 160, :2].tolist() == [4, 0]
    found = mixture.material.at(density=1, temperature=1e4)
    names = "pressure_gpa", "energy_j_kg", "entropy_j_kg_k"
    cgs = np.array([found[name].value for name in names]) * [1e10, 1e4, 1e4]
    np.testing.assert_allclose(10 ** rows[40, 160, 2:5], cgs, rtol=2e-5)
    kelvin, rho, _, energy, entropy = np.moveaxis(10 ** rows[..., :5], -1, 0)
    (p_t, p_rho), (e_t, e_rho), (s_t, s_rho) = (np.gradient(rows[..., i], 0.05) for i in (2, 3, 4))
    gamma_1, c_v = p_rho - p_t * s_rho / s_t, e_t * energy / kelvin
    expected = {5: p_rho, 6: p_t, 7: c_v * gamma_1 / p_rho, 8: c_v, 9: e_rho * energy / rho}
    expected |= {10: s_t * entropy / kelvin, 11: s_rho * entropy / rho, 14: gamma_1}
    expected |= {15: 1 - s_rho / s_t, 16: -s_rho / s_t / gamma_1}
    for column, x in expected.items():
        assert np.median(np.abs(x / rows[..., column] - 1)[30:70, 120:180]) < 0.01, column


def test_the_inlist_gives_mesa_the_table_where_it_is_dvfes(mixture):
    text = cms.mesa_inlist(mixture.material).decode()
    assert re.search(r"(?s)mesa-CMS_070x\.data.*\n&eos\n   use_CMS = \.true\.\n.*\n/\n$", text)
    limits = {k: float(x) for k, x in re.findall(r"(\w+)_CMS = (\S+)d0\n", text)}

    def weight(density, kelvin):
        """As in MESA's Get_CMS_alfa."""
        at = dict(logT=np.log10(kelvin), logRho=np.log10(density))
        at["logQ"] = at["logRho"] - 2 * at["logT"] + 12
        ends = "min_for_any", "min_for_all", "max_for_all", "max_for_any"
        ramps = (
            np.interp(x, [limits[f"{k}_{e}"] for e in ends], [0, 1, 1, 0]) for k, x in at.items()
        )
        return math.prod(ramps)

    assert weight(np.array([1.6e-4, 4, 1e-6, 500]), np.array([166, 2e4, 7e5, 1e4])).min() == 1
    assert weight(np.array([1e-9, 1e4, 1, 1e-3]), np.array([1e3, 1e5, 2e6, 90])).max() == 0
    assert b"cannot load" in cms.mesa_inlist(Material(dvfe.eos(), helium=0.275))


def test_the_range_ends_at_the_solid(mixture):
    rows = pd.read_csv(io.BytesIO(exports.known_range(mixture.material)))
    cold = rows.iloc[0]
    densities = cold["most_density_g_cm3"] * np.array([1, 1.1])
    found = mixture.material.values(density=densities, temperature=cold["temperature_k"])
    np.testing.assert_allclose(found["pressure_gpa"], [cold["most_pressure_gpa"], np.nan], 1e-6)
    kelvin, least, most = rows.iloc[-1, :3]
    assert (kelvin, least <= 1e-6, most >= 1e3) == (1e6, True, True)


@pytest.mark.slow
def test_the_sesame_layout_covers_the_whole_range_in_order(mixture):
    rho, kelvin, values = swift_table(sesame(mixture.material, ["a", "b", "c"]))
    assert (rho[1] <= 1e-3, rho[-1] >= 1e6, kelvin[1], kelvin[-1]) == (True, True, 100, 1e6)
    assert np.all(values > 0)
    assert np.all(np.diff(np.log(rho)) > 0)
    assert np.all(np.diff(values[..., [0, 3]], axis=0) >= 0)
    assert np.all(np.diff(values[..., 1], axis=1) > 0)
    density, kelvin = np.meshgrid(rho[1:-1:37] / 1e3, kelvin[1:-1:5])
    table = mixture.material.values(density=density, temperature=kelvin)["pressure_gpa"]
    assert np.nanmax(np.abs(values[1:-1:5, 1:-1:37, 1] / table / 1e9 - 1)) < 1e-3
