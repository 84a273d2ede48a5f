"""Every file here stands for one clean structure: it is read as that, or refused with the cause."""

import gzip
import io

import ase
import ase.io
import numpy as np
import pytest

from dvfe.config.structures import Reading, StructureFile, frame_note
from dvfe.errors import InputError
from dvfe.io.structure_files import read_frames
from dvfe.training.resumption import resolve
from tests.helpers import INPUTS

FRACTIONS = np.array([[0, 0, 0], [0.5, 0.5, 0.02], [0.5, 0.03, 0.5], [0.04, 0.5, 0.5]])
SIDE_BOHR = 1.7 / 0.529177210903


def read_structure(path, **flags):
    return StructureFile(path, Reading(**flags)).structure()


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


def dump(side=1.7, columns="id element", form="{i} H"):
    box = f"0 {side}\n" * 3
    return (
        f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n4\nITEM: BOX BOUNDS pp pp pp\n{box}"
        f"ITEM: ATOMS {columns} x y z\n{rows(side, form + ' {x} {y} {z}')}"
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
)
MENTIONS_BOHR = ("positions in bohr", "coordinates (Bohr)", 'units="Ha bohr"', "units bohr", "a.u.")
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
    "fortran.xyz": xyz("", 1.7, "H {x}D0 {y}d+00 {z}"),
    "POSCAR.xyz": xyz("charge=0 multiplicity=1", 1.7),
    "columns.xyz": xyz("PROPERTIES=Z:I:1:Species:S:1:Positions:R:3", 1.7, "1 H {x} {y} {z}"),
    "bohr.dump": "ITEM: UNITS\nelectron\n" + dump(SIDE_BOHR),
    "bohr.vasp": vasp("in bohr", 0.529177210903, SIDE_BOHR),
    "CONTCAR": f"{vasp()}\n{STILL}\n1\n0.5\n1 0 0 0\n{STILL * 3}",
    "velocities.vasp": f"{vasp()}Cartesian\n{STILL}",
    "notes.cif": cif() + "data_publication\n_journal_year 2020\n",
    "comment.in": espresso("ibrav=1, A=1.7", "angstrom ! and not bohr", 1.7),
    "title.in": espresso("ibrav=1, A=1.7", "crystal", 1).replace("/", "title='rs 1 bohr'\n/", 1),
    "dotted.in": espresso("ibrav=1, A=1.7d0", "(a.u.)", SIDE_BOHR),
    "nano.data": lammps("units = nano", 0.17, "Masses\n\n1 1.6738e-6\n\n"),
    "molecular.data": restyled("Atoms", "{i} {i} 1 {x} {y} {z} 0 0 0"),
    "full.data": restyled("Atoms # written by me", "{i} {i} 1 0.0 {x} {y} {z}"),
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
    "a.data": lammps("units = electron") + lammps("units = electron", SIDE_BOHR),
    "b.data": lammps(side=2.5) + "\n#" + lammps(),
    "a.lammpstrj": dump(2.5) + dump(),
    "a.in": espresso("ibrav=1, A=2.5", "crystal", 1) + espresso("ibrav=1, A=1.7", "crystal", 1),
}
IN_BOHR, OF_HYDROGEN = {"length_unit": "bohr"}, {"species": "H"}
LEFT_OPEN = {
    **{f"bohr_{i}.xyz": (xyz(text), IN_BOHR) for i, text in enumerate(MENTIONS_BOHR)},
    "comment.data": (lammps(side=SIDE_BOHR).replace("xhi", "xhi # lengths in bohr"), IN_BOHR),
    "title.vasp": (vasp("units = bohr", side=SIDE_BOHR), IN_BOHR),
    "bohr.cif": (cif(SIDE_BOHR, "# lengths in bohr"), IN_BOHR),
    "aside.xyz": (xyz("bonds of 1.4 bohr", 1.7), {"length_unit": "angstrom"}),
    "labels.xyz": (xyz("", 1.7, "H{i} {x} {y} {z}"), OF_HYDROGEN),
    "types.xyz": (xyz("", 1.7, "1 {x} {y} {z}"), OF_HYDROGEN),
    "v4.vasp": (given("v4_title_bcc.vasp").replace("BCC hydrogen", "H4"), OF_HYDROGEN),
    "massless.data": (lammps(mass=""), OF_HYDROGEN),
    **{f"{x}.data": (lammps(mass=f"Masses\n\n1 {x}\n\n"), OF_HYDROGEN) for x in (1, 2.016, 3.016)},
    "types.dump": (dump(columns="id type mass", form="{i} 1 3.016"), OF_HYDROGEN),
}
REFUSED = {
    "two_units.data": (lammps() + lammps("units = electron"), "frames in different units"),
    "charged.xyz": (given("charged.xyz"), "charge=2"),
    "ion.in": (espresso("ibrav=1, A=1.7, tot_charge=2", "crystal", 1), "tot_charge=2"),
    "ions.data": (restyled("Atoms # charge", "{i} 1 0.5 {x} {y} {z}"), "initial_charges"),
    "cation.xyz": (xyz('charge="1+"'), "a charge"),
    "heavy.lammpstrj": (dump(form="{i} D"), "write H for it"),
    "misnamed.xyz": (
        xyz("Properties=species:S:1:pos:R:3:masses:R:1", form="H {x} {y} {z} 4.0026"),
        "mass of helium",
    ),
    "triplet.xyz": (xyz("multiplicity=3"), "multiplicity=3"),
    "triplet.in": (espresso("ibrav=1, A=1.7, tot_magnetization=2", "crystal", 1), "a spin"),
    **{
        f"{x}.xyz": (xyz(f"Properties=species:S:1:pos:R:3:{x}:R:1", form="H {x} {y} {z} 1"), x)
        for x in ("initial_magmoms", "magmoms")
    },
    "molecule_sites.xyz": (given("molecule_sites.xyz"), "H2, which may be atoms or molecules"),
    "capitals.cif": (cif().replace("\nH", "\nHE"), "HE1, which ASE does not read as helium"),
    "speeds.xyz": (xyz("Properties=species:S:1:vel:R:3"), "no pos:R:3"),
    "cut.dump": (dump() + dump().rpartition("4 H")[0], "cut short"),
    "XDATCAR": (vasp(mode="Cartesian configuration= 1"), "'Direct configuration='"),
    "huge.vasp": (vasp().replace("\n4\n", "\n10000000000\n"), "fewer positions"),
    "nan.xyz": (xyz("", form="H {x} {y} nan"), "not finite"),
    "notes.txt": ("some notes", "no format that ASE knows"),
    "furlong.xyz": (xyz("units=furlong"), "units furlong, which is no known length"),
    "loose.xyz": (xyz("(bohr)"), "mentions bohr"),
    "cell_only.xyz": (xyz("cell_units=bohr"), "mentions bohr"),
    "mixed.xyz": (xyz("cell_units=bohr position_units=angstrom"), "mentions bohr"),
    "twice.xyz": (xyz("units=bohr length_units=nm"), "both bohr and nm"),
    "side.xyz": (xyz("a cube of 4 bohr", 4), "mentions bohr"),
    "rows.xyz": (xyz("", form="H {x} {y} {z} bohr"), "mentions bohr"),
    "once.xyz": (xyz("units=bohr") + xyz(""), "only some frames"),
    "mode.vasp": (vasp(mode="Cartesian (bohr)"), "mentions bohr"),
    "angstrom.vasp": (vasp(mode="Angstrom"), "must say Direct"),
    "cut.vasp": (vasp() + vasp()[:20], "'cell' after its positions"),
    "again.vasp": (f"{vasp()}Direct\n{STILL}", "'Direct' after its positions"),
    "twice.cif": (cif() + cif().removeprefix("data_cell"), "a second _cell_length_a"),
    "nm.in": (espresso("ibrav=1, A=1.7", "nm", 0.17), "no known unit .* nm"),
    "aside.in": (espresso("ibrav=1, A=1.7", "! angstrom", 1.7), "no known unit"),
    "twice.in": (espresso("ibrav=0", "crystal", 1, CELL * 2), "a second CELL_PARAMETERS"),
    "twice.data": (lammps() + "\nAtoms\n\n1 1 0 0 0\n", "a second Atoms"),
    "cut.data": (lammps() + "the next frame\n", "ends in a line that is no row"),
    "style.data": (restyled("Atoms # full", "{i} 1 {x} {y} {z}"), "full.* Number of fields: 5"),
    "occ_disorder.cif": (given("occ_disorder.cif"), "occupancy 0.25"),
    "fcc_hall.cif": (given("fcc_hall.cif"), "'-F 4 2 3'"),
    "origin.cif": (given("fcc_alt.cif").replace("F m -3 m", "F d -3 m"), "two origins"),
    "v4_title_bcc.vasp": (given("v4_title_bcc.vasp"), "--species"),
    "long.vasp": (given("v4_title_bcc.vasp").replace("\n4\n", "\nH\n2\n"), "more positions"),
    "long.xyz": ("2" + given("ref.xyz")[1:], "start a frame on line 5"),
    "unitless.xyz": (given("ipi.xyz").replace("positions{atomic_unit}", ""), "known units"),
    "two_cells.xyz": (given("ipi_patched.xyz").replace("1.7", "3.2"), "remove one"),
    "fcc.in": (espresso("ibrav=2, A=1.7", "crystal", 1), "ibrav=1 or ibrav=0"),
    "short.in": (espresso("ibrav=1, A=1.7", "crystal", 1, atoms=2), "nat=2 and 4 positions"),
    "lj.data": (lammps("units = lj"), "units lj"),
    "short.data": (lammps(atoms=2), "counts 2 atoms and lists 4"),
    "types.data": (lammps(mass="", kind=2), "type 2 .* --species"),
    "lithium.data": (lammps(mass="Masses\n\n1 6.94\n\n"), "--species"),
}


@pytest.mark.parametrize("name", READ | JOINED)
def test_the_last_frame_is_read_whole_and_in_its_units(tmp_path, name):
    (tmp_path / name).write_text((READ | JOINED)[name])
    if name != "multi_blank_between.xyz":
        assert len(read_frames(tmp_path / name).atoms) == 1 + (name in JOINED)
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
    fractions, rs, _ = read_structure(INPUTS / name, species="H" * (name == "atomic_numbers.xyz"))
    assert rs == pytest.approx(4 * (3 / (8 * np.pi)) ** (1 / 3), rel=1e-6)
    np.testing.assert_allclose((4 * (fractions[1] - fractions[0])) % 2, 1, atol=1e-5)


@pytest.mark.parametrize("name", LEFT_OPEN)
def test_what_a_file_leaves_open_needs_its_flag(tmp_path, name):
    text, flags = LEFT_OPEN[name]
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"--{min(flags)}="):
        read_structure(tmp_path / name)
    fractions, rs, _ = read_structure(tmp_path / name, **flags)
    assert rs == pytest.approx(1.25545, abs=1e-5)
    np.testing.assert_allclose(fractions, FRACTIONS, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("he.xyz", {"species": "H"}, "has He, against --species=H"),
        ("labels_in_rows.data", {"species": "H,He"}, "He as type 1, against"),
        ("labels_in_rows.data", {"species": "He"}, "type 2: name every"),
        ("ref.xyz", {"species": "H2"}, "not a list of H, D, T and He"),
        ("ref.xyz", {"length_unit": "feet"}, "one of angstrom, bohr"),
        ("dotted_units.xyz", {"length_unit": "angstrom"}, "is in bohr"),
        ("fortran_numbers.in", {"length_unit": "bohr"}, "leave --length_unit=bohr out"),
    ],
)
def test_a_flag_cannot_deny_the_file(name, flags, cause):
    with pytest.raises(InputError, match=cause):
        read_structure(INPUTS / name, **flags)


@pytest.mark.parametrize(
    ("name", "species", "helium", "rs"),
    [
        ("helium_without_masses.data", "He", 4, 1.1723),
        ("helium3.data", "", 4, 1.1723),
        ("labels_in_rows.data", "", 2, 1.2903),
        ("lowercase_keys.xyz", "", 0, 1.4770),
        ("run.lammpstrj", "", 0, 1.4770),
    ],
)
def test_the_elements_and_the_columns_are_the_files_own(name, species, helium, rs):
    structure = read_structure(INPUTS / name, species=species)
    assert (structure.n_helium, structure.rs) == (helium, pytest.approx(rs, abs=1e-4))
    first = 2 if helium == 2 else 0  # hydrogen comes first, and that file starts with helium
    np.testing.assert_allclose(structure.fractions[first], [0.05, 0.1, 0.15])


FORMATS = {
    **{"gpumd": "xyz.in", "gromacs": "a.gro", "cif": "a.cif", "cube": "a.cube"},
    **{"db": "a.db", "dlp4": "CONFIG", "extxyz": "a.xyz.gz", "gen": "a.gen", "json": "a.json"},
    **{"lammps-data": "a.lmp", "proteindatabank": "a.pdb", "runnerdata": "input.data"},
    **{"traj": "a.traj", "vasp": "a.vasp", "vasp-xdatcar": "XDATCAR.1", "xsf": "a.xsf"},
}


@pytest.mark.parametrize("kind", FORMATS)
def test_a_mixture_comes_back_from_any_format_that_ase_writes(tmp_path, kind):
    fractions = (
        np.random.default_rng(len(kind)).integers(1, 300, (6, 3)) / 300
    )  # as .gro keeps them
    atoms = ase.Atoms("H4He2", scaled_positions=fractions, cell=[3, 3, 3], pbc=True)
    ase.io.write(path := tmp_path / FORMATS[kind], atoms, format=kind)
    structure = read_structure(path, species="H,He" * (kind == "lammps-data"))
    assert structure.n_helium == 2
    assert structure.rs == pytest.approx(3 / 0.529177211 * (3 / (32 * np.pi)) ** (1 / 3), rel=1e-5)
    np.testing.assert_allclose(structure.fractions, fractions, atol=1e-5)


def test_frames_keep_their_keys_and_can_be_written_again(tmp_path):
    keys = "units=bohr config_type=liquid energy=-2.5 Properties=species:S:1:pos:R:3:forces:R:3"
    text = xyz(keys, form="D {x} {y} {z} {i} 0 0") * 2
    (tmp_path / "a.xyz.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    frames, description = read_frames(tmp_path / "a.xyz.gz")
    assert description.endswith("as extxyz, in bohr: 2 frames, the last with 4 D.")
    ase.io.write(written := io.StringIO(), frames, format="extxyz")
    (tmp_path / "b.xyz").write_text(written.getvalue())
    for atoms in (frames[0], read_frames(tmp_path / "b.xyz").atoms[1]):
        assert (atoms.info["config_type"], atoms.get_potential_energy()) == ("liquid", -2.5)
        np.testing.assert_allclose(atoms.get_forces()[:, 0], [1, 2, 3, 4])
        np.testing.assert_allclose(atoms.get_masses(), 2.0141, atol=1e-4)
        np.testing.assert_allclose(atoms.positions, 1.7 * FRACTIONS, atol=1e-6)


@pytest.mark.parametrize("name", ["POSCAR", "a.data"])
def test_velocities_survive_the_naming_of_the_elements(tmp_path, name):
    atoms = ase.Atoms("He4", 2 * FRACTIONS, cell=[2, 2, 2], pbc=True, velocities=FRACTIONS)
    options = {"format": "lammps-data", "velocities": True} if name == "a.data" else {}
    ase.io.write(tmp_path / name, atoms, **options)
    (read,) = read_frames(tmp_path / name, "He").atoms
    np.testing.assert_allclose(read.get_momenta(), atoms.get_momenta(), atol=1e-9)


def test_a_run_says_what_it_read():
    note = frame_note(StructureFile(INPUTS / "joined_frames.vasp"))
    assert note.endswith("2 frames, the last with 2 H. The run takes the last.")
    note = frame_note(StructureFile(INPUTS / "labels_in_rows.data"))
    assert note.endswith("as lammps-data, in angstrom since it states no unit: 2 He and 2 H.")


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
    assert from_file.architecture.plane_waves == 251
