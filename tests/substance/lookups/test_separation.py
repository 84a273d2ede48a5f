"""The warning that hydrogen and helium may separate."""

import warnings

import numpy as np
import pytest
import scipy.spatial

import dvfe
from tests.substance.lookups.toy_fluids import values

EOS = dvfe.eos()


def warns(eos=EOS, **state):
    with warnings.catch_warnings(record=True, action="always") as caught:
        eos.at(**state, errors=False)
    return any("may separate" in str(x.message) for x in caught)


def mass_fraction(share):
    return share * 3.9715 / (1 + share * 2.9715)


def separating(gpa, kelvin, shares):
    """Those that lie above the hull of g = f + P v, from plain lookups."""
    with warnings.catch_warnings(action="ignore"):
        x = values(
            EOS.at(pressure=gpa, temperature=kelvin, helium=mass_fraction(shares), errors=False)
        )
    work = 1e6 * gpa / x["density_g_cm3"] * x["entropy_kb"] / x["entropy_j_kg_k"] * 6.333623e-6
    gibbs = x["free_energy_ry"] + work
    points = [*np.column_stack([shares, gibbs]), (shares[0], 0), (shares[-1], 0)]
    return ~np.isin(np.arange(len(shares)), scipy.spatial.ConvexHull(points).vertices)


@pytest.mark.parametrize(("gpa", "kelvin"), [(20, 1300), (30, 2000), (50, 3000), (50, 9000)])
def test_the_warning_follows_the_tables_own_gap_above_the_published_ones(gpa, kelvin):
    shares = np.linspace(0.005, 0.995, 199)
    inside = separating(gpa, kelvin, shares)
    assert inside.any() == (kelvin < 9000)
    near = np.convolve(inside, np.ones(21), "same") > 0
    state, helium = dict(pressure=gpa, temperature=kelvin), mass_fraction(shares)
    assert all(warns(**state, helium=float(x)) for x in helium[inside][::3])
    assert not warns(**state, helium=helium[~near])
    assert warns(**state, helium=helium) == inside.any()


@pytest.mark.parametrize(
    ("gpa", "kelvin", "helium", "expected"),
    [
        (50, 3000, 0.275, True),
        (100, 6500, 0.6, True),
        # Read off the curves of Lorenzen, Holst and Redmer, at 1, 25 and 79% of the nuclei.
        (100, 3500, 0.039, True),
        (100, 7100, 0.57, True),
        (2400, 13800, 0.937, True),
        (150, 3000, 1e-12, False),
        (2000, 500, 1e-12, False),
        (150, 3000, 1 - 1e-12, False),
        (150, 9000, 0.004, False),
        (1e-4, 166, 0.275, False),
        (4000, 20000, 0.275, False),
    ],
)
def test_one_state_is_warned_of_as_in_an_array(gpa, kelvin, helium, expected):
    assert warns(pressure=gpa, temperature=kelvin, helium=helium) == expected
    state = dict(pressure=[gpa, 1, np.nan], temperature=[kelvin, 3000, 3000], outside="nan")
    assert warns(**state, helium=helium) == expected


def test_a_draw_and_deuterium_have_the_gap_too():
    state = dict(pressure=50, temperature=3000, helium=0.5)
    assert warns(EOS.draws(1)[0], **state)
    assert warns(**state, isotope="D")
