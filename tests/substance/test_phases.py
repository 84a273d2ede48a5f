import numpy as np
import pytest

import dvfe
from dvfe.physics import units
from dvfe.substance import phases
from tests.helpers import REFERENCE, needs_reference

GPA = np.append(0, np.geomspace(1e-9, 1e10, 4000))
LINES = [
    lambda gpa: phases.melting_temperature("hydrogen", gpa),
    lambda gpa: phases.melting_temperature("helium", gpa),
    lambda gpa: phases.demixing_temperature(gpa, 0.01 + 0 * gpa),
]


@pytest.mark.parametrize("line", LINES)
def test_a_line_has_no_jump_and_is_the_same_for_floats_and_arrays(line):
    kelvin = line(GPA)
    assert np.max(np.abs(np.diff(np.log(kelvin[1:])))) < 0.03
    np.testing.assert_allclose([line(float(gpa)) for gpa in GPA], kelvin, rtol=1e-12)
    assert np.isnan(line(np.array([np.nan]))[0])


def test_the_melting_lines_meet_measurements_that_they_were_not_fitted_to():
    # The peak of Deemyad and Silvera (2008), which is disputed, and Besson and Pinceaux (1979).
    assert phases.melting_temperature("hydrogen", 64.7) == pytest.approx(1055, rel=0.1)
    assert phases.melting_temperature("helium", 11.5) == pytest.approx(297, rel=0.03)


@pytest.mark.parametrize(("gpa", "kelvin", "error"), [(106, 1050, 60), (146, 880, 50)])
def test_hydrogen_is_fluid_above_its_measured_melting_and_solid_below(gpa, kelvin, error):
    """Eremets and Trojan (2009)."""
    found = dvfe.eos().at(pressure=gpa, temperature=[kelvin - error, kelvin + error], outside="nan")
    assert np.isnan(found["density_g_cm3"].value).tolist() == [True, False]


@pytest.mark.parametrize(("species", "charge"), [("hydrogen", 1), ("helium", 2)])
def test_the_densest_crystal_melts_at_the_plasmas_coupling(species, charge):
    electrons = 100.0
    gpa = (3 * np.pi**2) ** (2 / 3) / 5 * electrons ** (5 / 3) * units.GPA_PER_ATOMIC_PRESSURE
    kt = phases.melting_temperature(species, gpa) / units.KELVIN_PER_HARTREE
    radius = (3 * charge / (4 * np.pi * electrons)) ** (1 / 3)
    assert charge**2 / (radius * kt) == pytest.approx(175)
    known = phases.melting_is_known(species, np.array([1.0, 1000.0, gpa]))
    assert known.tolist() == [True, False, True]


@needs_reference
def test_the_bound_holds_the_simulated_miscibility_gap():
    megabar, share, kilokelvin = np.loadtxt(
        REFERENCE / "wide_range" / "demixing_schoettler18.txt"
    ).T
    minority = np.minimum(share, 1 - share)
    read = minority > 5e-4  # off a figure's axis
    bound = phases.demixing_temperature(100 * megabar[read], minority[read])
    assert np.all(1000 * kilokelvin[read] < 1.01 * bound)
