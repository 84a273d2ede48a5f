"""Every file here stands for one clean structure: it is read as that, or refused with the cause."""

import numpy as np
import pytest

from dvfe.config.structures import read_structure
from dvfe.errors import InputError
from dvfe.training.resumption import resolve
from tests.helpers import INPUTS

FRACTIONS = np.array([[0, 0, 0], [0.5, 0.5, 0.02], [0.5, 0.03, 0.5], [0.04, 0.5, 0.5]])
SIDE_BOHR = 1.7 / 0.529177210903


def rows(scale, form="H {x} {y} {z}"):
    numbered = enumerate(FRACTIONS * scale, start=1)
    return "".join(form.format(i=i, x=x, y=y, z=z) + "\n" for i, (x, y, z) in numbered)


def espresso(system, unit, scale, cell="", atoms=4):
    return (
        f"&control\n/\n&system\n {system}, nat={atoms}, ntyp=1\n/\nATOMIC_SPECIES\nH 1.008 H.upf\n"
        f"ATOMIC_POSITIONS {unit}\n{rows(scale)}K_POINTS gamma\n{cell}"
    )


def lammps(title="", side=1.7, mass="Masses\n\n1 1.008\n\n", atoms=4, kind=1):
    box = "".join(f"0 {side} {x}lo {x}hi\n" for x in "xyz")
    table = rows(side, f"{{i}} {kind} {{x}} {{y}} {{z}}")
    return (
        f"data {title}\n\n{atoms} atoms\n{kind} atom types\n{box}\n{mass}Atoms # atomic\n\n{table}"
    )


def given(name):
    return (INPUTS / name).read_text()


IN_BOHR = f'4\nLattice="{SIDE_BOHR} 0 0 0 {SIDE_BOHR} 0 0 0 {SIDE_BOHR}" units=bohr\n'
CELL = "CELL_PARAMETERS angstrom\n1.7 0 0\n0 1.7 0\n0 0 1.7\n"
SHARED = ("ref", "ipi", "ipi_patched", "multi_blank_between", "D", "comment_comma")
READ = {
    **{f"{name}.xyz": given(f"{name}.xyz") for name in SHARED},
    "bohr.xyz": IN_BOHR + rows(SIDE_BOHR),
    "v4.vasp": given("v4_title_bcc.vasp").replace("BCC hydrogen", "H4"),
    "deuterium.vasp": given("v4_title_bcc.vasp").replace("\n4\n", "\nD\n4\n"),
    "celldm.in": espresso(f"ibrav=1, celldm(1)={SIDE_BOHR}", "{alat}", 1),
    "a.pwi": espresso("ibrav = 1, A = 1.7", "bohr", SIDE_BOHR),
    "cell.in": espresso("ibrav=0", "crystal", 1, CELL).replace("\nH ", "\nD "),
    "data.hydrogen": lammps(),
    "heavy.lmp": lammps(mass="Masses\n\n1 2.014\n\n"),
    "bohr.data": lammps("timestep = 0, units = electron", SIDE_BOHR),
}
REFUSED = {
    "occ_disorder.cif": (given("occ_disorder.cif"), "occupancy 0.25"),
    "fcc_hall.cif": (given("fcc_hall.cif"), "'-F 4 2 3'"),
    "origin.cif": (given("fcc_alt.cif").replace("F m -3 m", "F d -3 m"), "two origins"),
    "v4_title_bcc.vasp": (given("v4_title_bcc.vasp"), "add a line with H"),
    "long.vasp": (given("v4_title_bcc.vasp").replace("\n4\n", "\nH\n2\n"), "more positions"),
    "long.xyz": ("2" + given("ref.xyz")[1:], "line 5: a frame should start"),
    "unitless.xyz": (given("ipi.xyz").replace("positions{atomic_unit}", ""), "known units"),
    "two_cells.xyz": (given("ipi_patched.xyz").replace("1.7", "3.2"), "remove one"),
    "fcc.in": (espresso("ibrav=2, A=1.7", "crystal", 1), "ibrav=1 or ibrav=0"),
    "short.in": (espresso("ibrav=1, A=1.7", "crystal", 1, atoms=2), "nat=2 and 4 positions"),
    "lj.data": (lammps("units = lj"), "units lj"),
    "short.data": (lammps(atoms=2), "counts 2 atoms and lists 4"),
    "types.data": (lammps(mass="", kind=2), "add a Masses"),
    "helium.data": (lammps(mass="Masses\n\n1 4.0026\n\n"), "holds He"),
}


@pytest.mark.parametrize("name", READ)
def test_a_structure_is_read_whole_and_in_its_units(tmp_path, name):
    (tmp_path / name).write_text(READ[name])
    fractions, rs = read_structure(tmp_path / name)
    assert rs == pytest.approx(1.25545, abs=1e-5)
    np.testing.assert_allclose(fractions, FRACTIONS, atol=1e-5)


@pytest.mark.parametrize("name", REFUSED)
def test_what_would_be_misread_is_refused(tmp_path, name):
    (tmp_path / name).write_text(REFUSED[name][0])
    with pytest.raises(InputError, match=REFUSED[name][1]):
        read_structure(tmp_path / name)


def test_a_space_group_is_expanded():
    fractions, rs = read_structure(INPUTS / "fcc_alt.cif")
    assert (len(fractions), rs) == (8, pytest.approx(1.28952, abs=1e-5))


def test_a_warm_start_takes_the_waves_of_the_files_size(tmp_path):
    flags = {"workdir": str(tmp_path / "run"), "init_from": "pretrained:rs125"}
    sites = np.random.default_rng(0).uniform(0, 5, (64, 3))
    table = "".join(f"H {x} {y} {z}\n" for x, y, z in sites)
    (tmp_path / "a.xyz").write_text(f'64\nLattice="5 0 0 0 5 0 0 0 5"\n{table}')
    from_file = resolve({**flags, "protons": str(tmp_path / "a.xyz")})
    assert from_file.architecture == resolve({**flags, "n": 64}).architecture
    assert from_file.architecture.plane_waves == 123
