"""The exports, read as their readers' sources read them, and by pandas and WoMa themselves."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import dvfe
from dvfe.cli import eos as command
from dvfe.substance.exchange.comparison import differences
from dvfe.substance.exchange.material import Material
from tests.helpers import INPUTS

KILOGRAMS, BOLTZMANN, RYDBERG = 1.6735328e-27, 1.380649e-23, 2.1798724e-18
ISLAND = "pretrained:table1"


@pytest.fixture(scope="module")
def island():
    return dvfe.eos(ISLAND)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports") / "my table"
    flags = ["--density=1", "--temperature=5000", f"--compare={INPUTS / 'five_no_entropy.txt'}"]
    assert command.main([f"--table={ISLAND}", *flags, f"--output={folder}"]) == 0
    return folder


def swift_table(data):
    """Twelve lines, and then numbers with any spacing, in single precision."""
    numbers = np.array(data.split(b"\n", 12)[12].split(), np.float32)
    densities, temperatures = numbers[1:3].astype(int)
    rho, kelvin, values = np.split(numbers[3:], [densities, densities + temperatures])
    return rho, kelvin, values.reshape(temperatures, densities, 4)


def test_pandas_reads_the_csv_in_si_units_from_the_molecules_ground_state(island, exported):
    rows = pd.read_csv(exported / "eos_si.csv")
    assert set(map(str, rows.dtypes)) <= {"float64", "int64"}
    assert not rows["pressure_pa"].isna().any()
    assert "molecular_fraction_err" not in rows
    rows = {name: x.to_numpy()[::97] for name, x in rows.items()}
    found = island.at(density=rows["density_kg_m3"] / 1e3, temperature=rows["temperature_k"])
    zero = -1 - 36118.07 / 2 / 109737.316
    for column, expected in {
        "pressure_pa": found["pressure_gpa"].value * 1e9,
        "energy_j_kg": (found["energy_ry"].value - zero) * RYDBERG / KILOGRAMS,
        "entropy_j_kg_k_err": found["entropy_kb"].error * BOLTZMANN / KILOGRAMS,
    }.items():
        np.testing.assert_allclose(rows[column], expected, rtol=1e-4)
    for name in ("eos_about.txt", "eos_sesame.txt"):
        assert re.search(r"(?s)-1\.164566 Ry.*nuclear spin", (exported / name).read_text()[:1000])


def test_the_five_columns_are_a_full_grid_that_differs_from_the_table_by_nothing(island, exported):
    path = exported / "eos_five_columns.txt"
    rows = pd.read_csv(path, sep=" ")
    assert len(rows) == rows["T(K)"].nunique() * rows["logP(GPa)"].nunique()
    assert 0 < rows["logrho(g/cm^3)"].isna().mean() < 0.2
    found = differences(Material(island), path).columns
    for name in ("pressure_percent", "energy_ry", "entropy_kb"):
        assert np.abs(found[name]).max() < 1e-5


def test_a_swift_that_drops_the_first_density_and_temperature_loses_nothing(island, exported):
    rho, kelvin, values = swift_table((exported / "eos_sesame.txt").read_bytes())
    assert [rho[1], rho[-1], kelvin[1], kelvin[-1]] == pytest.approx([400, 2600, 2000, 11000])
    assert 0 < rho[0] < rho[1]
    corner = island.at(density=0.4, temperature=2000)
    names = "energy_j_kg", "pressure_gpa", "sound_speed_km_s", "entropy_j_kg_k"
    expected = np.array([corner[name].value for name in names]) * [1, 1e9, 1e3, 1]
    np.testing.assert_allclose(values[1, 1], expected, rtol=1e-6)


def test_a_small_table_has_its_figures_and_no_layout_of_stand_ins(exported):
    names = {path.name for path in exported.iterdir()}
    assert {"differences.csv", "differences.png", "eos_range.csv"} <= names
    assert not {"eos_cms.txt", "eos_mesa.data"} & names


def test_other_results_move_the_earlier_ones_aside_whole(exported, tmp_path, capsys):
    folder = shutil.copytree(exported, tmp_path / "again")
    before = {path.name: path.read_bytes() for path in folder.glob("[!.]*")}
    (tmp_path / "theirs").write_text("T[K] rho[g/cc] P[GPa]\n5000 1 250\n")
    flags = [f"--table={ISLAND}", "--isotope=D", f"--compare={tmp_path / 'theirs'}"]
    assert command.main([*flags, f"--output={folder}"]) == 0
    assert f"earlier results to {folder / 'earlier' / '1'}" in capsys.readouterr().out
    assert {path.name: path.read_bytes() for path in folder.glob("earlier/*/*")} == before
    assert "deuterium" in (folder / "eos_about.txt").read_text()
    assert (folder / "differences.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_woma_reads_values_back_in_spite_of_its_offset(island, exported, tmp_path):
    program = (
        "import sys, woma\n"
        "from woma.eos import sesame\n"
        "names = 'A1_rho A1_T A2_u A2_P A2_c A2_s'.split()\n"
        "names += [name.replace('_', '_log_') for name in names]\n"
        "for name, x in zip(names, sesame.load_table_SESAME(sys.argv[1]), strict=True):\n"
        "    setattr(sesame, name + '_custom_0', x)\n"
        "ours = woma.misc.glob_vars.id_custom_0\n"
        "for rho, kelvin in ((1234.0, 5678.0), (1e3, 5e3), (450.0, 2100.0)):\n"
        "    P, u, s = (sesame.Z_rho_T(rho, kelvin, ours, z) for z in 'Pus')\n"
        "    print(P, u, s, sesame.P_u_rho(u, rho, ours), sesame.s_u_rho(u, rho, ours))"
    )
    arguments = [sys.executable, "-c", program, exported / "eos_sesame.txt"]
    result = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    read = np.loadtxt(result.stdout.splitlines()[-3:]).T
    found = island.at(density=[1.234, 1, 0.45], temperature=[5678, 5000, 2100])
    pressure, entropy = found["pressure_gpa"].value * 1e9, found["entropy_j_kg_k"].value
    np.testing.assert_allclose(read[:3], [pressure, found["energy_j_kg"].value, entropy], rtol=3e-4)
    np.testing.assert_allclose(read[3], pressure, rtol=5e-3)
