"""Isentropes and Hugoniots, against the ideal gas and the conservation laws."""

import numpy as np
import pytest

import dvfe
from tests.substance.lookups.toy_fluids import first_table, toy_eos, values

pytestmark = pytest.mark.filterwarnings("ignore:hydrogen and helium may separate")


def test_a_monatomic_gas_follows_the_textbook():
    ratio = np.array([1, 2, 30, 1000])
    start = toy_eos().at(density=1e-6, temperature=300, helium=1)
    to = ratio * (first := start["pressure_gpa"].value)
    smooth = values(toy_eos().isentrope(pressure=first, temperature=300, to=to, helium=1))
    np.testing.assert_allclose(smooth["temperature_k"], 300 * ratio**0.4, rtol=1e-4)
    shock = values(toy_eos().hugoniot(density=1e-6, temperature=300, to=to, helium=1))
    np.testing.assert_allclose(shock["compression"], (4 * ratio + 1) / (ratio + 4), rtol=1e-4)
    mach = shock["shock_speed_km_s"] / start["sound_speed_km_s"].value
    np.testing.assert_allclose(mach**2, (4 * ratio + 1) / 5, rtol=1e-4)


@pytest.mark.parametrize(
    ("eos", "start", "to"),
    [
        (toy_eos, dict(density=0.1, temperature=300, helium=0.27), [3, 100, 2000]),
        (first_table, dict(density=1, temperature=3000, isotope="D"), [100, 200]),
    ],
)
def test_a_shock_conserves_mass_momentum_and_energy(eos, start, to):
    before, after = values(eos().at(**start)), values(eos().hugoniot(**start, to=to))
    flow = [1e3 * after["shock_speed_km_s"]]
    flow.append(flow[0] - 1e3 * after["particle_speed_km_s"])
    fluxes = []
    for side, u in zip((before, after), flow, strict=True):
        density, pressure = 1e3 * side["density_g_cm3"], 1e9 * side["pressure_gpa"]
        enthalpy = side["energy_j_kg"] + pressure / density
        fluxes.append([density * u, pressure + density * u * u, enthalpy + u * u / 2])
    np.testing.assert_allclose(*fluxes, rtol=1e-7)
    by_energy = start | dict(
        temperature=None, energy=before["energy_ry"], pressure=before["pressure_gpa"]
    )
    again = eos().hugoniot(**by_energy, to=to, errors=False)
    np.testing.assert_allclose(again["compression"].value, after["compression"], rtol=1e-7)


@pytest.mark.parametrize(
    ("path", "start", "names"),
    [
        ("isentrope", dict(pressure=100), ["temperature_k", "entropy_kb"]),
        ("hugoniot", dict(density=0.5), ["temperature_k", "compression", "shock_speed_km_s"]),
    ],
)
def test_a_paths_errors_hold_that_of_its_start_as_the_draws_do(path, start, names):
    state = dict(start, temperature=5000, to=[150, 2000])
    found = getattr(toy_eos(), path)(**state)
    drawn = [getattr(x, path)(**state, errors=False) for x in toy_eos().draws(80)]
    for name in names:
        scatter = np.std([x[name].value for x in drawn], axis=0)
        np.testing.assert_allclose(scatter, found[name].error, rtol=0.25, err_msg=name)


def test_an_isentrope_has_no_error_of_temperature_at_its_start():
    found = toy_eos().isentrope(pressure=100, temperature=5000, to=100)
    assert found["temperature_k"] == pytest.approx((5000, 0), abs=1e-3)
    assert found["density_g_cm3"] == pytest.approx(
        toy_eos().at(pressure=100, temperature=5000)["density_g_cm3"], rel=1e-4
    )


def test_a_path_that_leaves_the_table_is_refused_or_nan():
    for path, start in (("isentrope", dict(pressure=1)), ("hugoniot", dict(density=0.01))):
        follow, state = getattr(toy_eos(), path), dict(start, temperature=1000, to=[10, 1e12])
        with pytest.raises(dvfe.DvfeError, match=r"index 1: .* outside the table"):
            follow(**state)
        assert np.isnan(follow(**state, outside="nan")["temperature_k"]).tolist() == [[0, 1]] * 2


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (dict(energy=-1.16), "an energy and a pressure"),
        (dict(energy=-1.16, pressure=20), "cannot lower the pressure"),
        (dict(energy=-1.16, pressure=-1), "no negative pressure"),
        (dict(temperature=20), "outside the table"),
    ],
)
def test_a_bad_start_of_a_shock_is_refused(start, cause):
    with pytest.raises(dvfe.DvfeError, match=cause):
        toy_eos().hugoniot(density=0.08, to=10, **start)


@pytest.mark.parametrize("to", [[20, 50], 5000])
@pytest.mark.parametrize("energy", [0, -0.1674, -0.5837, -2.3348])
def test_an_energy_from_another_zero_is_refused(energy, to):
    """From the molecule, from its atoms, in hartree, and per molecule."""
    with pytest.raises(dvfe.DvfeError, match=r"zero of energy.*-1\.167\d Ry"):
        dvfe.eos().hugoniot(density=0.167, energy=energy, pressure=0, to=to, isotope="D")


def test_a_shock_never_expands_and_never_lowers_the_pressure():
    eos = dvfe.eos()
    warm = dict(density=0.167, energy=-1.13, pressure=0, to=[1, 20, 50], isotope="D")
    with pytest.raises(dvfe.DvfeError, match="energy is too high"):
        eos.hugoniot(**warm)
    for start in (warm, dict(density=0.1, temperature=300, to=[0.1, 1, 10])):
        found = eos.hugoniot(**start, outside="nan")
        for name in ("compression", "shock_speed_km_s", "pressure_gpa"):
            assert np.isnan(found[name]).tolist() == [[1, 0, 0]] * 2


def test_a_weak_shock_has_the_error_of_the_sound_that_it_becomes():
    eos, start = toy_eos(), dict(density=0.1, temperature=300)
    first = eos.at(**start)
    to = first["pressure_gpa"].value * (1 + np.r_[0, np.geomspace(1e-6, 0.1, 30)])
    speed = eos.hugoniot(**start, to=to)["shock_speed_km_s"]
    assert speed.value[0] == pytest.approx(first["sound_speed_km_s"].value)
    # Draws cannot shock to a pressure below their own, so theirs is a little stronger.
    drawn = [x.hugoniot(**start, to=to[-1], errors=False) for x in eos.draws(40)]
    scatter = np.std([x["shock_speed_km_s"].value for x in drawn])
    np.testing.assert_allclose(speed.error, scatter, rtol=0.3)
    assert np.abs(np.diff(np.log(speed.error))).max() < 0.05
