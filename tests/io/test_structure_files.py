"""Every file here stands for one clean structure: it is read as that, or refused with the cause."""

import numpy as np
import pytest

from dvfe.config.structures import frame_note, read_structure
from dvfe.errors import InputError
from dvfe.io.structure_files import frame_count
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


def xyz(comment, side=SIDE_BOHR, form="H {x} {y} {z}"):
    return f'4\nLattice="{side} 0 0 0 {side} 0 0 0 {side}" {comment}\n{rows(side, form)}'


def vasp(title="cell", scale=1.0, side=1.7, mode="Direct"):
    cell = f"{side} 0 0\n0 {side} 0\n0 0 {side}"
    return f"{title}\n{scale}\n{cell}\nH\n4\n{mode}\n{rows(1, '{x} {y} {z}')}"


def cif(side=1.7, comment=""):
    cell = "".join(f"_cell_length_{x} {side}\n" for x in "abc")
    cell += "".join(f"_cell_angle_{x} 90\n" for x in ("alpha", "beta", "gamma"))
    tags = "".join(f"_atom_site_{x}\n" for x in ("label", "fract_x", "fract_y", "fract_z"))
    return f"data_cell\n{comment}\n{cell}loop_\n{tags}{rows(1, 'H{i} {x} {y} {z}')}"


def restyled(heading, form):
    return lammps().partition("Atoms")[0] + f"{heading}\n\n{rows(1.7, form)}"


STILL = "0 0 0\n" * 4
SAYS_BOHR = (
    *("units=bohr", 'Units = "Bohr"', "length_unit: a.u.", "units='atomic units'", "unit=a0"),
    *("positions in bohr", "coordinates (Bohr)", 'units="Ha bohr"', "units bohr energy_units=eV"),
)
SAYS_NOTHING = (
    *("rs = 1.25 bohr", "energy=-1.1 a.u.", "energy_units=au", "forces in Ha/bohr", "units=Å"),
    *('units="eV/Angstrom"', "the unit cell", "units=eV", "saved at 3 pm"),
    *("formula units: 4", "H on Au", "a0 = 1.7"),
)
CELL = "CELL_PARAMETERS angstrom\n1.7 0 0\n0 1.7 0\n0 0 1.7\n"
SHARED = ("ref", "ipi", "ipi_patched", "multi_blank_between", "D", "comment_comma")
READ = {
    **{f"{name}.xyz": given(f"{name}.xyz") for name in SHARED},
    **{f"bohr_{i}.xyz": xyz(text) for i, text in enumerate(SAYS_BOHR)},
    **{f"plain_{i}.xyz": xyz(text, 1.7) for i, text in enumerate(SAYS_NOTHING)},
    "pm.xyz": xyz("units=pm", 170),
    "labels.xyz": xyz("", 1.7, "H{i} {x}D0 {y}d+00 {z}"),
    "bohr.vasp": vasp("in bohr", 0.529177210903, SIDE_BOHR),
    "CONTCAR": f"{vasp()}\n{STILL}\n1\n0.5\n1 0 0 0\n{STILL * 3}",
    "velocities.vasp": f"{vasp()}Cartesian\n{STILL}",
    "notes.cif": cif() + "data_publication\n_journal_year 2020\n",
    "comment.in": espresso("ibrav=1, A=1.7", "angstrom ! and not bohr", 1.7),
    "title.in": espresso("ibrav=1, A=1.7", "crystal", 1).replace("/", "title='rs 1 bohr'\n/", 1),
    "dotted.in": espresso("ibrav=1, A=1.7d0", "(a.u.)", SIDE_BOHR),
    "comment.data": lammps(side=SIDE_BOHR).replace("xhi", "xhi # lengths in bohr"),
    "nano.data": lammps("units = nano", 0.17, "Masses\n\n1 1.6738e-6\n\n"),
    "molecular.data": restyled("Atoms", "{i} {i} 1 {x} {y} {z} 0 0 0"),
    "full.data": restyled("Atoms # written by me", "{i} {i} 1 0.0 {x} {y} {z}"),
    "v4.vasp": given("v4_title_bcc.vasp").replace("BCC hydrogen", "H4"),
    "deuterium.vasp": given("v4_title_bcc.vasp").replace("\n4\n", "\nD\n4\n"),
    "celldm.in": espresso(f"ibrav=1, celldm(1)={SIDE_BOHR}", "{alat}", 1),
    "a.pwi": espresso("ibrav = 1, A = 1.7", "bohr", SIDE_BOHR),
    "cell.in": espresso("ibrav=0", "crystal", 1, CELL).replace("\nH ", "\nD "),
    "data.hydrogen": lammps(),
    "heavy.lmp": lammps(mass="Masses\n\n1 2.014\n\n"),
    "bohr.data": lammps("timestep = 0, units = electron", SIDE_BOHR),
}
JOINED = {
    "a.xyz": xyz("", 2.5) + xyz("", 1.7),
    "a.vasp": f"{vasp(side=2.5)}\n{STILL}{vasp('')}",
    "XDATCAR": vasp(mode=f"Direct configuration= 1\n{STILL}Direct configuration= 2"),
    "a.cif": cif(2.5) + cif(),
    "a.data": lammps(side=2.5) + lammps("units = electron", SIDE_BOHR),
    "b.data": lammps("units = electron") + "\n#" + lammps(),
    "a.in": espresso("ibrav=1, A=2.5", "crystal", 1) + espresso("ibrav=1, A=1.7", "crystal", 1),
}
REFUSED = {
    "furlong.xyz": (xyz("units=furlong"), "units furlong, which are not known"),
    "loose.xyz": (xyz("(bohr)"), "mentions bohr"),
    "cell_only.xyz": (xyz("cell_units=bohr"), "mentions bohr"),
    "mixed.xyz": (xyz("cell_units=bohr position_units=angstrom"), "mentions bohr"),
    "twice.xyz": (xyz("units=bohr length_units=nm"), "more than one unit"),
    "side.xyz": (xyz("a cube of 4 bohr", 4), "side of its cell 4 bohr"),
    "rows.xyz": (xyz("", form="H {x} {y} {z} bohr"), "line 3: bohr follows"),
    "once.xyz": (xyz("units=bohr") + xyz(""), "none in its last"),
    "title.vasp": (vasp("units = bohr"), "make the scale 0.529177"),
    "mode.vasp": (vasp(mode="Cartesian (bohr)"), "mentions bohr"),
    "angstrom.vasp": (vasp(mode="Angstrom"), "line 8 must say Direct"),
    "cut.vasp": (vasp() + vasp()[:20], "line 13: what follows"),
    "again.vasp": (f"{vasp()}Direct\n{STILL}", "line 13: what follows"),
    "bohr.cif": (cif(comment="# lengths in bohr"), "a CIF is in ångström"),
    "twice.cif": (cif() + cif().removeprefix("data_cell"), "a second _cell_length_a"),
    "nm.in": (espresso("ibrav=1, A=1.7", "nm", 0.17), "line 8: .* no known unit"),
    "aside.in": (espresso("ibrav=1, A=1.7", "! angstrom", 1.7), "no known unit"),
    "twice.in": (espresso("ibrav=0", "crystal", 1, CELL * 2), "a second CELL_PARAMETERS"),
    "twice.data": (lammps() + "\nAtoms\n\n1 1 0 0 0\n", "a second Atoms"),
    "cut.data": (lammps() + "the next frame\n", "line 19 is neither"),
    "style.data": (restyled("Atoms # full", "{i} 1 {x} {y} {z}"), "5 columns .* name it"),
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
    "lithium.data": (lammps(mass="Masses\n\n1 6.94\n\n"), "holds Li"),
}


@pytest.mark.parametrize("name", READ | JOINED)
def test_the_last_frame_is_read_whole_and_in_its_units(tmp_path, name):
    (tmp_path / name).write_text((READ | JOINED)[name])
    if name != "multi_blank_between.xyz":
        assert frame_count(tmp_path / name) == 1 + (name in JOINED)
    fractions, rs, _ = read_structure(tmp_path / name)
    assert rs == pytest.approx(1.25545, abs=1e-5)
    np.testing.assert_allclose(fractions, FRACTIONS, atol=1e-5)


@pytest.mark.parametrize("name", REFUSED)
def test_what_would_be_misread_is_refused(tmp_path, name):
    (tmp_path / name).write_text(REFUSED[name][0])
    with pytest.raises(InputError, match=REFUSED[name][1]):
        read_structure(tmp_path / name)


@pytest.mark.parametrize(
    "name",
    [
        *("dotted_units.xyz", "capital_units.data", "joined_frames.vasp", "atomic_numbers.xyz"),
        *("operations_only.cif", "fortran_numbers.in"),
    ],
)
def test_two_atoms_in_a_cube_of_four_bohr(name):
    fractions, rs, _ = read_structure(INPUTS / name)
    assert rs == pytest.approx(4 * (3 / (8 * np.pi)) ** (1 / 3), rel=1e-6)
    np.testing.assert_allclose((4 * (fractions[1] - fractions[0])) % 2, 1, atol=1e-5)


def test_a_file_of_many_frames_says_which_one_counts():
    assert "2 frames: taking the last" in frame_note(INPUTS / "joined_frames.vasp")
    assert not frame_note(INPUTS / "ref.xyz")


def test_a_column_of_charges_is_recognised():
    fractions, *_ = read_structure(INPUTS / "charge_unnamed.data")
    np.testing.assert_allclose(fractions[:2], FRACTIONS[:2], atol=1e-5)


def test_a_space_group_is_expanded():
    fractions, rs, _ = read_structure(INPUTS / "fcc_alt.cif")
    assert (len(fractions), rs) == (8, pytest.approx(1.28952, abs=1e-5))


def test_a_warm_start_takes_the_waves_of_the_files_size(tmp_path):
    flags = {"workdir": str(tmp_path / "run"), "init_from": "pretrained:rs125"}
    sites = np.random.default_rng(0).uniform(0, 5, (64, 3))
    table = "".join(f"H {x} {y} {z}\n" for x, y, z in sites)
    (tmp_path / "a.xyz").write_text(f'64\nLattice="5 0 0 0 5 0 0 0 5"\n{table}')
    from_file = resolve({**flags, "protons": str(tmp_path / "a.xyz")})
    assert from_file.architecture == resolve({**flags, "n": 64}).architecture
    assert from_file.architecture.plane_waves == 123
