"""Inputs with units, masks and labels; spellings; and tables that need a word of caution."""

import numpy as np
import pandas
import pint
import pytest
import xarray
from astropy import table, units
from astropy.utils import masked

import dvfe
from dvfe.substance.scan_fit.points import Points
from tests.helpers import INPUTS
from tests.substance.lookups.toy_fluids import first_table, toy_eos


def pressure(**state):
    return first_table().at(**state, errors=False)["pressure_gpa"].value


@pytest.fixture(params=["astropy", "pint"])
def quantity(request):
    if request.param == "pint":
        return pint.Quantity
    return lambda x, unit: units.Quantity(x, unit.replace("degC", "deg_C"))


def test_units_are_converted_or_refused(quantity):
    expected = pressure(density=1, temperature=5273.15)
    found = pressure(density=quantity(1000, "kg/m**3"), temperature=quantity(5000, "degC"))
    assert found == pytest.approx(expected)
    listed = [quantity(2e6, "bar"), quantity(0.3, "TPa")]
    assert pressure(pressure=listed, temperature=5000) == pytest.approx([200, 300])
    with pytest.raises(dvfe.DvfeError, match=r"pressure is in .* cannot convert"):
        pressure(pressure=quantity(200, "K"), temperature=5000)


def test_values_per_kilogram_name_the_state_that_they_came_from(quantity):
    first = toy_eos().at(density=0.01, temperature=5000, helium=[0, 0.27], isotope="D")
    for given in (
        dict(entropy=quantity(first["entropy_j_kg_k"].value / 1e3, "kJ/(kg*K)")),
        dict(energy=quantity(first["energy_j_kg"].value, "J/kg")),
        dict(energy=quantity(first["energy_ry"].value * 13.605693123, "eV")),
    ):
        again = toy_eos().at(density=0.01, **given, helium=quantity([0, 27], "%"), isotope="D")
        assert again["temperature_k"].value == pytest.approx([5000, 5000])


def test_astropys_columns_and_masks_keep_their_unit_and_mask():
    column = table.MaskedColumn([2e6, 1.0], mask=[False, True], unit="bar")
    for given in (column, masked.Masked(column.quantity, mask=column.mask)):
        assert pressure(pressure=given, temperature=5000).tolist() == [pytest.approx(200), None]


def test_masked_states_stay_masked_and_are_never_refused():
    found = first_table().at(
        density=np.ma.masked_greater([1, 3.0], 2.6), temperature=[[5e3], [6e3]]
    )
    for x in found["pressure_gpa"]:
        assert x.mask.tolist() == [[False, True]] * 2
    assert found["pressure_gpa"].value[0, 0] == pytest.approx(pressure(density=1, temperature=5000))


def test_pandas_labels_must_agree():
    density, kelvin = pandas.Series({"a": 1.0, "b": 2.0}), pandas.Series({"b": 9e3, "a": 3e3})
    with pytest.raises(dvfe.DvfeError, match=r"temperature\.reindex_like\(density\)"):
        pressure(density=density, temperature=kelvin)
    found = pressure(density=density, temperature=kelvin.reindex_like(density))
    assert found == pytest.approx(pressure(density=[1, 2], temperature=[3e3, 9e3]))
    with pytest.raises(dvfe.DvfeError, match="index 1"):
        pressure(density=pandas.Series([1, None], dtype="Float64"), temperature=5000)


def test_xarrays_dimensions_must_agree_and_its_stated_unit_counts():
    axes = xarray.DataArray([1, 2.0], dims="x"), xarray.DataArray([3e3, 9e3], dims="y")
    density, kelvin = xarray.broadcast(*axes)
    expected = pressure(density=[[1], [2]], temperature=[3e3, 9e3])
    assert pressure(density=density, temperature=kelvin.assign_attrs(units="K")) == pytest.approx(
        expected
    )
    for first, second in (axes, (density, kelvin.T)):
        with pytest.raises(dvfe.DvfeError, match=r"xarray\.broadcast"):
            pressure(density=first, temperature=second)
    with pytest.raises(dvfe.DvfeError, match="'degC'"):
        pressure(density=1, temperature=kelvin.assign_attrs(units="degC"))


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (dict(density=[1, 2], temperature=[3e3, 4e3, 5e3]), "density has 2 values and temp.* 3"),
        (dict(density=np.array([1 + 1j])), "must be numbers"),
        (dict(density=[[1, 2], [1]]), "rows of one length"),
        (dict(helium=27), "mass fraction"),
        (dict(helium=0.2), "no helium"),
        (dict(isotope="He"), "give its mass fraction"),
        (dict(outside="clip"), '"raise" or "nan"'),
        (dict(near=-1), "positive"),
    ],
)
def test_bad_inputs_are_refused_with_the_cause(state, cause):
    with pytest.raises(dvfe.DvfeError, match=cause):
        pressure(**dict(density=1, temperature=5000) | state)


def test_dvfes_own_quantity_is_not_two_states():
    own = first_table().at(density=2.5, temperature=5000)["pressure_gpa"]
    for given in (own, [own]):
        with pytest.raises(dvfe.DvfeError, match=r"pass its \.value"):
            pressure(pressure=given, temperature=2000)


def test_isotopes_are_known_however_they_are_spelled():
    state = dict(density=2, temperature=5000)
    for name, spellings in (("deuterium", ["Deuterium", "D", "d2", "D₂"]), (None, ["H", " H2"])):
        assert {pressure(**state, isotope=x) for x in spellings} == {
            pressure(**state, isotope=name)
        }


def test_a_table_without_systematic_errors_says_so():
    assert Points.read(INPUTS / "table_clean.csv").cautions == ()
    with pytest.warns(UserWarning, match="8 of the 8 points .* no systematic errors"):
        dvfe.eos(INPUTS / "table_no_sys.csv")


@pytest.mark.parametrize(
    ("column", "caution", "count"),
    [
        (None, None, 8),
        ("step", "several results at 1 of its states", 9),
        ("n", "mixes N=16, 54", 9),
        ("twists", "mixes the twist meshes", 9),
    ],
)
def test_repeated_states_and_mixed_cells_are_named(tmp_path, column, caution, count):
    header, *rows = (INPUTS / "table_clean.csv").read_text().splitlines()
    again = dict(zip(header.split(","), rows[0].split(","), strict=True))
    again |= {column: "54", "bulk_pressure_gpa": "2001"} if column else {}
    (tmp_path / "eos.csv").write_text("\n".join([header, *rows, ",".join(again.values())]))
    points = Points.read(tmp_path)
    assert len(points.states) == count
    assert caution in points.cautions[0] if caution else not points.cautions


def test_more_draws_than_memory_holds_are_refused():
    with pytest.raises(dvfe.DvfeError, match="at most 10,000 draws"):
        dvfe.eos().draws(10**9)
