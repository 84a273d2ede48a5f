"""Mixing, the new keys, and draws."""

import warnings

import numpy as np
import pytest

import dvfe
from tests.substance.lookups.toy_fluids import (
    RY_PER_K,
    bonding,
    excess_terms,
    first_table,
    toy_eos,
    values,
)

pytestmark = pytest.mark.filterwarnings("ignore:hydrogen and helium may separate")
HYDROGEN_KG, HELIUM_KG, RYDBERG = 1.6735328e-27, 6.6464791e-27, 2.1798724e-18
DENSITY, KELVIN = np.array([1e-4, 1e-4, 0.02, 0.8, 30]), np.array([200, 3500, 7000, 9000, 2e5])


def kilograms(helium):
    return 1 / ((1 - helium) / HYDROGEN_KG + helium / HELIUM_KG)


def test_a_pure_fluid_is_its_closed_form():
    found = values(toy_eos().at(density=DENSITY, temperature=KELVIN))
    f, fraction = bonding(np.log(DENSITY), np.log(KELVIN))
    np.testing.assert_allclose(found["free_energy_ry"], f, atol=1e-6)
    np.testing.assert_allclose(found["molecular_fraction"], fraction, atol=1e-3)
    assert found["ab_initio"][3] == pytest.approx(np.exp(-(np.log(0.8) ** 2)), abs=1e-3)


@pytest.mark.parametrize("helium", [0.01, 0.27, 0.9])
@pytest.mark.parametrize("ideal", [True, False])
def test_dense_gibbs_energies_add_with_an_entropy_of_mixing_that_counts_molecules(helium, ideal):
    def gibbs(fraction):
        found = values(toy_eos(ideal).at(pressure=gpa, temperature=kelvin, helium=fraction))
        work = found["pressure_gpa"] * 1e6 / found["density_g_cm3"] * kilograms(fraction) / RYDBERG
        return found["free_energy_ry"] + work, found["molecular_fraction"]

    gpa, kelvin = np.array([110, 140, 500]), np.array([3000, 9000, 2e4])
    (light, bonded), (heavy, _), c = gibbs(0), gibbs(1), helium * kilograms(helium) / HELIUM_KG
    assert 0.2 < bonded[2] < 0.9
    counts = np.array([(1 - c) * (1 - bonded / 2), np.full(3, c)])
    mixing = RY_PER_K * kelvin * np.sum(counts * np.log(counts / counts.sum(axis=0)), axis=0)
    even, odd = excess_terms(np.log(gpa), np.log(kelvin))
    mixing += (not ideal) * c * (1 - c) * (even + (2 * c - 1) * odd)
    np.testing.assert_allclose(gibbs(helium)[0], (1 - c) * light + c * heavy + mixing, atol=1e-7)


@pytest.mark.parametrize("helium", [0.03, 0.27, 0.99])
def test_in_the_thin_gas_each_fluid_fills_the_volume_as_if_alone(helium):
    kelvin, c = np.array([200, 3000, 3800, 5000]), helium * kilograms(helium) / HELIUM_KG
    mixed, light, heavy = (
        values(toy_eos().at(density=2e-5 * share, temperature=kelvin, helium=fraction))
        for share, fraction in ((1, helium), (1 - helium, 0), (helium, 1))
    )
    assert np.any(abs(light["molecular_fraction"] - 0.5) < 0.3)
    for name, atol in (("free_energy_ry", 1e-6), ("entropy_kb", 1e-3)):
        np.testing.assert_allclose(mixed[name], (1 - c) * light[name] + c * heavy[name], atol=atol)
    np.testing.assert_allclose(mixed["molecular_fraction"], light["molecular_fraction"], atol=2e-3)


@pytest.mark.parametrize("helium", [0, 0.27, 0.9])
@pytest.mark.parametrize("drawn", [False, True])
def test_every_property_is_a_derivative_of_one_free_energy(helium, drawn):
    eos, h = toy_eos().draws(1)[0] if drawn else toy_eos(), 1e-4

    def at(x=0, y=0):
        state = dict(density=DENSITY * np.exp(x), temperature=KELVIN * np.exp(y))
        return values(eos.at(**state, helium=helium, errors=False))

    here, j_kg = at(), RYDBERG / kilograms(helium)
    by_x, by_y = (
        {name: (up[name] - down[name]) / (2 * h) for name in here}
        for up, down in ((at(x=h), at(x=-h)), (at(y=h), at(y=-h)))
    )
    p, s = "pressure_gpa", "entropy_kb"
    heating = -by_x[s] / by_y[s]
    expected = {
        p: by_x["free_energy_ry"] * j_kg * DENSITY / 1e6,
        s: -by_y["free_energy_ry"] / (RY_PER_K * KELVIN),
        "heat_capacity_v_kb": by_y["energy_ry"] / (RY_PER_K * KELVIN),
        "heat_capacity_p_kb": by_y[s] - by_x[s] * by_y[p] / by_x[p],
        "chi_rho": by_x[p] / here[p],
        "chi_t": by_y[p] / here[p],
        "gamma_1": (by_x[p] + by_y[p] * heating) / here[p],
        "gruneisen": heating,
        "sound_speed_km_s": np.sqrt((by_x[p] + by_y[p] * heating) / DENSITY),
        "entropy_j_kg_k": here[s] * RY_PER_K * j_kg,
    }
    for name, x in expected.items():
        np.testing.assert_allclose(here[name], x, rtol=2e-5, err_msg=name)


def test_helium_broadcasts_and_a_trace_of_either_is_the_pure_fluid():
    helium = np.array([0, 1e-12, 0.27, 1 - 1e-12, 1])
    found = values(
        toy_eos().at(density=DENSITY[:, None], temperature=KELVIN[:, None], helium=helium)
    )
    alone = values(toy_eos().at(density=DENSITY, temperature=KELVIN, helium=0.27))
    for name in ("pressure_gpa", "entropy_j_kg_k", "energy_j_kg", "adiabatic_gradient"):
        np.testing.assert_allclose(found[name][:, [1, 3]], found[name][:, [0, 4]], rtol=1e-7)
        np.testing.assert_allclose(found[name][:, 2], alone[name], rtol=1e-9)


def test_demixing_is_warned_of_in_mixtures_alone():
    for errors in (True, False):
        with pytest.warns(UserWarning, match="may separate"):
            toy_eos().at(pressure=200, temperature=4000, helium=0.27, errors=errors)
    with warnings.catch_warnings(action="error"):
        toy_eos().at(pressure=200, temperature=[4000, 4000, 2e4], helium=[0, 1, 0.27])


@pytest.mark.parametrize("helium", [0, 0.27])
def test_the_scatter_of_the_draws_is_the_error(helium):
    state = dict(pressure=[0.1, 300], entropy=7, helium=helium)
    found = toy_eos().at(**state)
    drawn = [values(draw.at(**state, errors=False)) for draw in toy_eos().draws(100, seed=1)]
    for name in ("temperature_k", "density_g_cm3", "energy_j_kg", "adiabatic_gradient"):
        samples = [x[name] for x in drawn]
        np.testing.assert_allclose(np.std(samples, axis=0), found[name].error, rtol=0.25)
        assert np.all(abs(np.mean(samples, axis=0) - found[name].value) < 0.4 * found[name].error)


def test_the_error_of_the_excess_is_in_that_of_the_mixture():
    """Of the toy's excess only W₀ has an entropy, and its error is a fifth of itself."""
    state, c = dict(pressure=200, temperature=2e4, helium=0.9), 0.9 * kilograms(0.9) / HELIUM_KG
    real, ideal = (toy_eos(x).at(**state)["entropy_kb"] for x in (False, True))
    entropy = c * (1 - c) * 0.01 / (1 + np.exp(4) / 200) / (RY_PER_K * 2e4)
    assert real.value - ideal.value == pytest.approx(entropy, rel=1e-4)
    assert real.error**2 - ideal.error**2 == pytest.approx((entropy / 5) ** 2, rel=1e-3)


def test_a_seed_fixes_the_draws_and_the_isotopes_move_together():
    def shift(eos, density=1.0, **options):
        state = dict(density=density, temperature=5000, errors=False, **options)
        return eos.at(**state)["entropy_kb"].value - toy_eos().at(**state)["entropy_kb"].value

    few, more, others = toy_eos().draws(2, 5), toy_eos().draws(3, 5), toy_eos().draws(2, 6)
    assert shift(few[1]) == shift(more[1]) != shift(others[1])
    assert shift(few[1], 3671.482968 / 1837.152673, isotope="D") == pytest.approx(
        shift(few[1]), rel=1e-4
    )
    for eos, count, cause in ((toy_eos(), 2.5, "whole number"), (first_table(), 2, "no draws")):
        with pytest.raises(dvfe.DvfeError, match=cause):
            eos.draws(count)
