"""Every table here holds the same three states: it is read as those, or refused with the cause."""

import re

import numpy as np
import pandas as pd
import pytest

import dvfe
from dvfe.cli import eos as command
from dvfe.errors import InputError
from dvfe.substance.exchange.comparison import difference_maps, differences
from dvfe.substance.exchange.material import Material
from dvfe.substance.exchange.other_tables import read_other_table
from tests.helpers import INPUTS, REFERENCE, needs_reference

TABLE = "pretrained:table1"
CLEAN = (INPUTS / "six_clean.txt").read_text()
HEADER, _, BODY = CLEAN.partition("\n")
T, RHO, E, P = np.loadtxt(INPUTS / "six_clean.txt", skiprows=1, usecols=range(4)).T
JOULES = (E + 1.164566) * 2.1798724e-18 / 1.6735328e-27


def table(header, *columns, delimiter=" "):
    rows = (delimiter.join(f"{x:.9g}" for x in row) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows])


READ = {
    **{
        name: (INPUTS / name).read_text()
        for name in ("six_hartree.txt", "six_spaced_units.csv", "six_extra_column.txt")
    },
    "header behind #": "# my run\n# " + (INPUTS / "six_hartree.txt").read_text(),
    "title and prose": f"My table, 2024\n\n# {HEADER}\n# T rho and P of my second run\n{BODY}",
    "spaced units": "T [K]  rho (g cm^-3)  E [Ry/atom]  P (GPa) dE dP\n"
    + BODY.replace(" ", "\t ", 2),
    "joined": CLEAN + CLEAN.split("\n")[0],
    "decimal commas": CLEAN.replace(" ", ";").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(".", ","),
    "no value": CLEAN.replace("0.001", "NaN"),
    "commas": f"# {HEADER}\r\n" + BODY.replace(" ", ",").replace("\n", "\r\n"),
    "row of dashes": f"{HEADER}\n- - - - - -\n{BODY}",
    "fortran": CLEAN.replace("4000", "4.0D+03"),
    "remarks": f"{HEADER} note\n" + BODY.replace("\n", ' "run two" # good\n'),
    "mostly words": f"{HEADER} a b c d e f g\n" + BODY.replace("\n", " x" * 7 + "\n"),
    "another order": table(
        "P (kbar)\tρ (kg/m³)\tT (K)\tE (eV/atom)",
        10 * P,
        1e3 * RHO,
        T,
        13.605693 * E,
        delimiter="\t",
    ),
    "logarithms": table(
        "#log T [K] ln rho [g/cc] log P [GPa] log U [MJ/kg]",
        np.log10(T),
        np.log(RHO),
        np.log10(P),
        np.log10(JOULES / 1e6),
    ),
    "own csv": table(
        "density_kg_m3,temperature_k,pressure_pa,pressure_pa_err,energy_j_kg",
        1e3 * RHO,
        T,
        1e9 * P,
        P,
        JOULES,
        delimiter=",",
    ),
}
USUAL = "T[K],rho[g/cc],E[Ry],P[GPa]"
OPEN = {  # each with its --columns
    "no header": (BODY, USUAL),
    "bare names": (f"My table, 2024\n\nTemp rho Energy Press errE errP\n{BODY}", USUAL),
    "prose": (f"# T, rho, e and P of my second run, with errors\n{BODY}", USUAL),
    "other names": (CLEAN.replace("rho[g/cm^3]", "Dichte"), USUAL),
    "row of units": (
        table("T rho E P\nK g/cc Ha Mbar", T, RHO, E / 2, P / 100),
        "T[K],rho[g/cc],E[Ha],P[Mbar]",
    ),
    "two pressures": (
        table("T[K] rho[g/cc] P[GPa] P[bar] E[Ry]", T, RHO, 2 * P, 1e4 * P, E),
        "T[K],rho[g/cc],-,P[bar],E[Ry]",
    ),
}
REFUSED = {
    "empty": ("", "no rows"),
    "first row": ((INPUTS / "six_first_row_bad.txt").read_text(), "line 2: '1.O' is not a number"),
    "first row of words": (CLEAN.replace("-0.9975829 243.2179 0.001 1", "? ? ? ?"), "line 2: '.'"),
    "short row": (CLEAN.replace("6000 1.5", "6000"), "line 3 has 5 cells for 6"),
    "long row": (CLEAN.replace("6000", "6 000"), "line 3 has 7 cells for 6"),
    "unknown unit": (CLEAN.replace("[GPa]", "[psi]"), r"unit of Pr\[psi\] is not known"),
    "milli or mega": (CLEAN.replace("[GPa]", "[mbar]"), "is not known"),
    "per molecule": (CLEAN.replace("/atom", "/molecule"), "is not known"),
    "bare entropy": (table("T[K] rho[g/cc] S", T, RHO, T), "unit of S is not known"),
    "no density": (CLEAN.replace("rho[g/cm^3]", "rs"), "no header that names T and rho"),
    "only states": (table("T[K] rho[g/cc]", T, RHO), "one of P, E and S"),
    "unnamed index": (CLEAN.replace("\n", "\n7 ", 3), "7 cells, but the header has 6"),
    "open quote": (CLEAN.replace("1.5", '"1.5'), "not a table"),
    "comma among points": (CLEAN.replace("1279.543", "1,279"), "'1,279' is not a number"),
    "second header": (f"{CLEAN}# {HEADER.replace('Ry', 'Ha')}\n{BODY}", "line 5 is another header"),
    "thousands": (CLEAN.replace(" ", ";").replace("4000", "4.000"), "4.000 is ambiguous"),
    "outside": (f"{HEADER}\n100 1 -1 250 0 0", "no state inside"),
}


@pytest.fixture(scope="module")
def material():
    return Material(dvfe.eos(TABLE))


def assert_read(path, material, named=()):
    columns, zero, _ = read_other_table(path, material, named)
    columns["energy_ry"] += zero
    names = "temperature_k", "density_g_cm3", "energy_ry", "pressure_gpa"
    np.testing.assert_allclose([columns[x] for x in names], [T, RHO, E, P], rtol=1e-6)


@pytest.mark.parametrize("name", READ)
def test_a_table_is_read_in_its_own_units(material, tmp_path, name):
    (tmp_path / "theirs").write_text(READ[name], encoding="utf-16")
    assert_read(tmp_path / "theirs", material)


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.csv.xz", "a.zip", "a.json"])
def test_what_pandas_writes_is_read_unless_it_is_cut_short(material, tmp_path, name):
    frame = pd.read_csv(INPUTS / "six_spaced_units.csv")
    (frame.to_json if "json" in name else frame.to_csv)(path := tmp_path / name)
    assert_read(path, material)
    path.write_bytes(path.read_bytes()[:50])
    with pytest.raises(InputError, match=name):
        read_other_table(path, material)


@pytest.mark.parametrize("name", OPEN)
def test_what_a_table_leaves_open_is_refused_until_the_flag_says_it(material, tmp_path, name):
    (tmp_path / "theirs").write_text(OPEN[name][0])
    with pytest.raises(InputError, match="--columns="):
        read_other_table(tmp_path / "theirs", material)
    assert_read(tmp_path / "theirs", material, OPEN[name][1].split(","))


@pytest.mark.parametrize(
    ("name", "columns", "read"),
    [
        ("unit_in_comment.txt", "T[K],rho[g/cc],P[GPa],E[MJ/kg]", "4 as E[MJ/kg]"),
        ("numbered_header.txt", "T[K], rho[g/cc], P[GPa],, E[Ry]", "5 as E[Ry]"),
    ],
)
def test_the_command_asks_for_the_columns_and_says_what_it_read(capsys, name, columns, read):
    """Both hold values of a released table."""
    assert command.main([f"--compare={INPUTS / name}"]) == 2
    assert "--columns=" in capsys.readouterr().err
    assert command.main([f"--compare={INPUTS / name}", f"--columns={columns}"]) == 0
    printed = capsys.readouterr().out
    assert f"1 as T[K], 2 as rho[g/cc], 3 as P[GPa], {read}" in printed
    pressure, energy = map(float, re.findall(r"and at most (\S+), at", printed))
    assert (abs(pressure) < 2, abs(energy) < 0.01) == (True, True)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ("T[K],rho[g/cc],P[GPa]", r"column 3 for P\[GPa\], but .* heads it En/atom"),
        ("T[K],rho[g/cc],E", "--columns: the unit of E"),
        ("T[K],-,E[Ry],P[GPa]", "must have T, rho"),
        (USUAL + ",a,b,c", "6 cells for 7 columns"),
    ],
)
def test_columns_that_do_not_fit_the_table_are_refused(material, columns, cause):
    with pytest.raises(InputError, match=cause):
        read_other_table(INPUTS / "six_clean.txt", material, columns.split(","))


@pytest.mark.parametrize("name", REFUSED)
def test_what_would_be_misread_is_refused(material, tmp_path, name):
    (tmp_path / "theirs").write_text(REFUSED[name][0])
    with pytest.raises(InputError, match=REFUSED[name][1]):
        differences(material, tmp_path / "theirs")


def test_each_property_is_compared_where_the_table_has_it(material, tmp_path):
    found = differences(material, INPUTS / "five_no_entropy.txt")
    assert len(found.columns["energy_ry"]) == 3
    assert "entropy_kb" not in found.columns
    (tmp_path / "theirs").write_text(CLEAN.replace("661.9147", "NaN") + "100 1 -1 250 0 0")
    found = differences(material, tmp_path / "theirs")
    ours = dvfe.eos(TABLE).at(density=RHO, temperature=T)
    percent = 100 * (ours["pressure_gpa"].value / P - 1) * [1, np.nan, 1]
    np.testing.assert_allclose(found.columns["pressure_percent"], percent, atol=1e-8)
    np.testing.assert_allclose(found.columns["energy_ry"], ours["energy_ry"].value - E, atol=1e-12)
    assert "at 3 of its 4 states" in difference_maps(found)
    assert "nan" not in difference_maps(found)


def test_another_zero_moves_the_offset_and_leaves_the_shape(material, tmp_path, capsys):
    energy = dvfe.eos(TABLE).at(density=RHO, temperature=T)["energy_ry"].value
    (tmp_path / "theirs").write_text(
        table("T[K] rho[g/cc] E[Ry]", T, RHO, np.add(energy, [1.003, 1, 0.997]))
    )
    flags = [f"--table={TABLE}", f"--compare={tmp_path / 'theirs'}"]
    for zero, mean in (([], "-1.0000"), (["--compare_zero=-1.25"], "+0.2500")):
        assert command.main(flags + zero) == 0
        printed = capsys.readouterr().out
        assert f"mean {mean}" in printed
        assert "by 0.0024 rms, and at most 0.0030" in printed
    assert command.main([*flags, "--compare_zero=H2"]) == command.main(["--compare_zero=-1"]) == 2


def test_nothing_is_written_for_a_bad_table(tmp_path):
    bad = INPUTS / "six_first_row_bad.txt"
    assert command.main([f"--compare={bad}", f"--output={tmp_path / 'out'}"]) == 2
    assert not (tmp_path / "out").exists()


@needs_reference
def test_both_layouts_of_one_method_agree_once_its_zero_is_given(material):
    folder = REFERENCE / "other_methods"
    dynamics = differences(material, folder / "H_SCANvv10_MD.txt").columns
    assert np.median(np.abs(dynamics["pressure_percent"])) < 6
    assert np.median(np.abs(dynamics["energy_ry"])) < 0.012
    offsets = [
        np.mean(differences(material, folder / "H_SCANvv10_EoS.txt", zero).columns["energy_ry"])
        for zero in (None, -1.1603)
    ]
    assert offsets[0] - offsets[1] == pytest.approx(0.004266, abs=2e-6)
    assert offsets[1] == pytest.approx(np.mean(dynamics["energy_ry"]), abs=0.002)
