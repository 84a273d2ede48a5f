"""The shipped table against other people's data, by the code of tools/check_table."""

import re

import numpy as np
import pytest

import dvfe
from dvfe.physics import units
from tests.helpers import REFERENCE, ROOT, command, needs_reference
from tests.substance.gaps import gap
from tools.tabulation.models.ionised.plasma import FullyIonised
from tools.validation.page import write_tables
from tools.validation.references import Comparison, compare
from tools.validation.targets import targets

FOLDER = REFERENCE / "wide_range"
PAGE = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def found():
    return compare(dvfe.eos("pretrained:table2"), FOLDER)


@needs_reference
@pytest.mark.parametrize(
    "source", ["JANAF H", "JANAF D", "JANAF He", "CoolProp H", "FPEOS H, hot", "FPEOS He, hot"]
)
def test_a_target_is_met(found, source):
    target = targets(found)[source]
    assert target.is_met, target


@needs_reference
@pytest.mark.parametrize(
    ("source", "key"),
    [
        pytest.param(
            "FPEOS Hugoniot H",
            "compression",
            marks=gap("at 31,250 K and below dvfe's runs differ from FPEOS: 8% at 22,000 K"),
        ),
        ("FPEOS Hugoniot He", "compression"),
        ("MH13 mixture", "pressure_gpa"),
    ],
)
def test_nine_states_in_ten_are_within_three_percent_or_two_errors(found, source, key):
    assert found[source, key].refused == 0
    assert found[source, key].share_within(2, or_miss=0.03) >= 0.9


@needs_reference
def test_hydrogens_hugoniot_is_that_of_path_integrals_where_dvfes_runs_agree_with_them(found):
    """At 31,250 K and below they do not, as docs/validation.md says."""
    shock = found["FPEOS Hugoniot H", "compression"]
    hot = shock.kelvin > 31_250
    assert shock.refused == 0
    assert hot.sum() > 20
    assert np.abs(shock.miss[hot]).max() < 0.03


def test_deuteriums_hugoniot_is_that_of_the_runs_in_the_docs_which_the_fit_never_saw():
    gpa = re.search(r"(?m)^\| shock pressure \(GPa\) \|(.*)\|$", PAGE)[1].split("|")
    cells = re.search(r"(?m)^\| compression \|(.*)$", PAGE)[1]
    runs, *errors = np.array(re.findall(r"([\d.]+)\((\d)\)\[(\d)\]", cells), float).T
    liquid = dict(density=0.167, energy=-1.1674, pressure=0, isotope="D")
    value, error = dvfe.eos().hugoniot(to=np.array(gpa, float), **liquid)["compression"]
    assert np.all(np.abs(value - runs) < 2 * np.hypot(error, np.hypot(*errors) / 100))


@needs_reference
def test_hot_helium_meets_its_target_where_the_reference_has_no_large_offset(found):
    # At 8×10⁶ K and above the plasma is all but exact, yet FPEOS's P v lies below it.
    density, cubic_angstrom, kelvin, gpa, _ = np.loadtxt(FOLDER / "fpeos_he.txt").T
    exact = (density > 5) & (kelvin >= 8e6) & (kelvin <= 1.6e7)
    volume = cubic_angstrom[exact] / units.ANGSTROM_PER_BOHR**3
    less, more = (
        FullyIonised().predict("helium", volume * x, kelvin[exact]) for x in (0.999, 1.001)
    )
    theirs = 2 * gpa[exact] * volume / units.GPA_PER_ATOMIC_PRESSURE
    offset = (less.free_energy - more.free_energy) / 0.002 - theirs
    print("FPEOS's P v is too low by, in Ry:", offset)
    assert np.all(offset > 0.2)

    hot = found["FPEOS He, hot", "pressure_gpa"]
    close = np.abs(hot.miss) <= np.maximum(0.03, 2 * hot.error)
    assert np.mean(close[hot.density < 5]) >= 0.9


def test_a_refused_state_or_a_miss_fails_a_target():
    def judged(miss, refused):
        each = Comparison("all", "", np.full(3, miss), np.zeros(3), np.ones(3), np.ones(3), refused)

        class Everything(dict):
            def __missing__(self, key):
                return each

        return targets(Everything())["all"].is_met

    assert judged(0.02, 0)
    assert not judged(0.04, 0)
    assert not judged(0.02, 1)


@needs_reference
def test_the_command_prints_the_targets_and_writes_the_page_as_it_stands(tmp_path):
    page = tmp_path / "page.md"
    outdated, count = re.subn(r"(?s)(<!-- table: \w+ -->).*?(<!-- end -->)", r"\1 old \2", PAGE)
    assert count == 4
    page.write_text(outdated, encoding="utf-8")
    flags = "--table=pretrained:table2", f"--reference={REFERENCE}", f"--page={page}"
    done = command("tools.validation", *flags)
    assert (done.returncode, done.stderr) == (0, "")
    assert "met     JANAF He" in done.stdout
    assert "CD21 mixture" in done.stdout
    assert page.read_text(encoding="utf-8") == PAGE, "run the command that the page gives"


@pytest.mark.parametrize("second", ["prose", "<!-- table: b -->\nprose\n<!-- table: c -->"])
def test_a_page_that_lacks_a_marker_is_refused_and_left_as_it_is(tmp_path, second):
    page, text = tmp_path / "page.md", f"<!-- table: a --><!-- end -->\n{second}\n<!-- end -->\n"
    page.write_text(text)
    with pytest.raises(dvfe.DvfeError, match="add the lines <!-- table: b -->"):
        write_tables(page, dict(a=["| 1 |"], b=["| 2 |"]))
    assert page.read_text() == text


def test_the_command_names_a_missing_folder(tmp_path):
    done = command("tools.validation", f"--reference={tmp_path}")
    assert done.returncode == 2
    assert "set DVFE_REFERENCE" in done.stderr
