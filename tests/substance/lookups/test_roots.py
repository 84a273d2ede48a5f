"""Any two properties name the states that they came from, or are refused with the cause."""

import itertools
import re

import numpy as np
import pytest

import dvfe
from tests.substance.lookups.toy_fluids import (
    KEYS,
    PAIRS,
    assert_named_again,
    first_table,
    random_states,
    toy_eos,
    values,
)

pytestmark = pytest.mark.filterwarnings("ignore:hydrogen and helium may separate")


@pytest.mark.parametrize("pair", PAIRS)
def test_a_scans_states_and_corners_come_back_from_every_pair(pair):
    inner = random_states(50, (0.4, 2000), (1.2, 6000))
    corners = np.transpose(list(itertools.product((0.4, 2.6), (2000, 11000))))
    assert_named_again(first_table(), *np.hstack([inner, corners]), pair)


@pytest.mark.parametrize("helium", [0, 0.27, 1])
@pytest.mark.parametrize("pair", PAIRS)
def test_the_fluids_states_come_back_from_every_pair_in_arrays_and_alone(pair, helium):
    # In an ideal gas, T and e name no density.
    density, kelvin = random_states(
        400, low=(0.1 if pair == ("temperature", "energy") else 1e-5, 100)
    )
    found = toy_eos().at(
        density=density, temperature=kelvin, helium=helium, outside="nan", errors=False
    )
    fluid = np.isfinite(found["pressure_gpa"].value)
    assert fluid.sum() > 150
    assert_named_again(toy_eos(), density[fluid], kelvin[fluid], pair, helium=helium)
    for state in zip(density[fluid][:3], kelvin[fluid][:3], strict=True):
        assert_named_again(toy_eos(), *state, pair, helium=helium)


def test_one_state_has_the_values_of_an_array_as_floats():
    for helium in (0, 0.27):
        alone = toy_eos().at(pressure=3, entropy=7, helium=helium, errors=False)
        among = toy_eos().at(pressure=[3] * 300, entropy=7, helium=helium)
        assert list(alone) == list(among)
        assert {(type(x.value), x.error) for x in alone.values()} == {(float, None)}
        assert values(alone) == pytest.approx({k: x.value[0] for k, x in among.items()}, rel=1e-7)


def test_several_roots_are_listed_and_near_chooses():
    eos = first_table()
    state = dict(temperature=2500, entropy=eos.at(density=1, temperature=2500)["entropy_kb"].value)
    trials = np.geomspace(0.4, 2.6, 500)
    above = (
        eos.at(density=trials, temperature=2500, errors=False)["entropy_kb"][0] > state["entropy"]
    )
    expected = trials[1:][above[1:] != above[:-1]]
    for options in (dict(), dict(errors=False), dict(outside="nan")):
        with pytest.raises(dvfe.DvfeError, match=r"names 3 states.*near=") as refusal:
            eos.at(**state, **options)
    listed = re.search(r"at (\S+), (\S+) and (\S+) g/cm³", str(refusal.value)).groups()
    assert list(map(float, listed)) == pytest.approx(expected, rel=5e-3)
    chosen = eos.at(**state, near=[0.1, 0.7, 5])["density_g_cm3"].value
    assert chosen == pytest.approx(expected, rel=5e-3)


def test_one_state_with_several_roots_is_refused_or_chosen_as_in_an_array():
    energy = toy_eos().at(density=1e-4, temperature=5000)["energy_ry"].value
    state = dict(temperature=5000, energy=energy, errors=False)
    with pytest.raises(dvfe.DvfeError, match="names 2 states"):
        toy_eos().at(**state)
    alone = [toy_eos().at(**state, near=x)["density_g_cm3"].value for x in (1e-5, 10)]
    assert alone[0] == pytest.approx(1e-4) != alone[1]
    assert alone == pytest.approx(toy_eos().at(**state, near=[1e-5, 10])["density_g_cm3"].value)


def test_two_roots_are_both_found_as_they_merge():
    eos, kelvin = first_table(), np.linspace(3500, 4500, 201)
    pressures = eos.at(density=0.6, temperature=kelvin, errors=False)["pressure_gpa"].value
    lowest = kelvin[np.argmin(pressures)]
    found = eos.at(density=0.6, pressure=pressures.min() + 1e-3, near=[4000, 5000])
    below, above = found["temperature_k"].value
    assert lowest - 40 < below < lowest < above < lowest + 40


def test_a_state_beyond_a_fold_is_not_refused():
    kelvin = first_table().at(density=0.6, pressure=80.519)["temperature_k"].value
    assert kelvin == pytest.approx(5750, abs=1)


@pytest.mark.parametrize(
    ("eos", "state", "free"),
    [
        (first_table, dict(temperature=2000, pressure=2200), "pressure"),
        (toy_eos, dict(temperature=400, pressure=100), "pressure"),
        (toy_eos, dict(temperature=2e6, density=500), "density"),
        (toy_eos, dict(density=500, pressure=1), "pressure"),
    ],
)
def test_every_limit_that_a_refusal_prints_is_accepted(eos, state, free):
    with pytest.raises(dvfe.DvfeError) as refusal:
        eos().at(**state)
    advice = str(refusal.value).partition("choose from")[2]
    printed = [float(x) for x in re.findall(r"\d[\d.e+-]*\d", advice)]
    assert bool(printed) == (state.get("temperature") != 2e6)
    assert np.isfinite(eos().at(**state | {free: printed}, errors=False)["entropy_kb"].value).all()


def test_the_printed_corner_is_the_corner():
    assert first_table().limits()["pressure_gpa"][0] == pytest.approx(27.414, abs=5e-4)
    found = first_table().at(temperature=2000, pressure=27.414)
    assert found["density_g_cm3"].value == pytest.approx(0.4, rel=1e-4)


def test_outside_states_are_counted_and_located_or_nan():
    state = dict(density=[[1, 2], [np.nan, 3]], temperature=5000)
    with pytest.raises(dvfe.DvfeError, match=r"2 of the 4 states .* index \(1, 0\).*outside="):
        first_table().at(**state)
    found, inside = (
        first_table().at(**state, outside="nan"),
        first_table().at(density=[1, 2], temperature=5000),
    )
    for name, pair in found.items():
        np.testing.assert_allclose(np.array(pair)[:, 0], inside[name], rtol=1e-6)
        assert np.isnan(np.array(pair)[:, 1]).all()


def test_the_solid_is_refused_by_its_own_melting_line():
    for errors in (True, False):
        with pytest.raises(dvfe.DvfeError, match=r"hydrogen is solid .* melts at about"):
            toy_eos().at(pressure=6, temperature=300, errors=errors)
    with pytest.raises(dvfe.DvfeError, match="no measurement tests"):
        toy_eos().at(pressure=1e4, temperature=300)
    # At 300 K, hydrogen freezes near 5.5 GPa, and helium near 12.
    found = toy_eos().at(
        pressure=[[5], [6], [13]], temperature=300, helium=[0, 0.3, 1], outside="nan"
    )
    assert np.isnan(found["entropy_kb"].value).tolist() == [[0, 0, 0], [1, 1, 0], [1, 1, 1]]


@pytest.mark.parametrize("options", [dict(), dict(isotope="D"), dict(helium=0.02)])
def test_no_state_is_missed_where_a_fold_just_opens(options):
    """Both pairs fold where ∂P/∂T changes sign, as hydrogen's molecules break."""
    eos, (density, kelvin) = dvfe.eos(), random_states(20_000, (0.5, 1800), (1.1, 5000))
    found = values(eos.at(density=density, temperature=kelvin, errors=False, **options))
    flattest = np.argsort(abs(found["chi_t"]))[:1500]
    for held, free, other in (
        ("density", "pressure", "temperature"),
        ("temperature", "entropy", "density"),
    ):
        held_at, free_at, expected = (found[KEYS[x]][flattest] for x in (held, free, other))
        states = [{held: held_at, free: free_at, "near": expected}]
        states += [{k: float(x[i]) for k, x in states[0].items()} for i in range(0, 1500, 50)]
        for state in states:
            again = eos.at(**state, errors=False, **options)[KEYS[other]].value
            np.testing.assert_allclose(again, state["near"], rtol=1e-3)


def test_a_share_claims_no_error():
    found = dvfe.eos().at(density=[1, 2], temperature=5000)
    unknown = {name for name, x in found.items() if np.isnan(x.error).all()}
    assert unknown == {"molecular_fraction", "ab_initio"}
