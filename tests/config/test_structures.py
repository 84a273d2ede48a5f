import ase
import ase.io
import numpy as np
import pytest

from dvfe.config.structures import bcc_lattice
from dvfe.config.training import Config, write_run_flags
from dvfe.errors import InputError
from dvfe.physics.units import ANGSTROM_PER_BOHR
from dvfe.training.resumption import resolve
from tests.helpers import INPUTS


def structure(symbols="H16", cell=(3.0, 3.0, 3.0)):
    return ase.Atoms(symbols, scaled_positions=bcc_lattice(16), cell=cell, pbc=True)


@pytest.mark.parametrize("name", ["mon @ réseau.xyz", "POSCAR", "cell.cif"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_structure_files_as_people_save_them(tmp_path, name, encoding):
    path, atoms = tmp_path / name, structure()
    atoms.rotate(30, "z", rotate_cell=True)
    ase.io.write(path, atoms)
    path.write_bytes((path.read_text() + "\n\n").replace("\n", " \r\n").encode(encoding))
    config = Config.from_flags({"protons": str(path)})
    assert config.system.box == pytest.approx(3 / ANGSTROM_PER_BOHR)
    offset = config.fixed_protons / config.system.box - bcc_lattice(16)
    np.testing.assert_allclose(offset - offset.round(), 0, atol=1e-7)


@pytest.mark.parametrize(
    ("atoms", "flags", "cause"),
    [
        (structure("H15Li"), {}, "Li: only hydrogen and helium"),
        (structure("H15He"), {}, "17 electrons: use an even number"),
        (structure("H14He2"), {"n_helium": 4}, "give --n=16 --n_helium=2 --rs=1.34"),
        (structure(cell=(3, 3, 3.1)), {}, "only a cubic cell"),
        (structure(cell=(3, 3, 3, 60, 60, 60)), {}, "only a cubic cell"),
        (structure()[:15], {}, "even number"),
        (structure()[[0, 1, 2, 0]], {}, "atoms 1 and 4 coincide"),
        (ase.Atoms("H2", [(0, 0, 0), (0, 0, 1)]), {}, "no cell"),
        (structure(), {"rs": 1.31}, "give --n=16 --rs=1.39"),
    ],
)
def test_structures_that_cannot_be_simulated_are_refused(tmp_path, atoms, flags, cause):
    ase.io.write(tmp_path / "a.xyz", atoms)
    with pytest.raises(InputError, match=cause):
        Config.from_flags({"protons": str(tmp_path / "a.xyz"), **flags})


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text[:400], "cut short"),
        (lambda text: text.replace("1.5", "1,5"), "'1,5.*with a point"),
    ],
)
def test_broken_structure_files_are_refused(tmp_path, edit, cause):
    path = tmp_path / "a.xyz"
    ase.io.write(path, structure())
    path.write_text(edit(path.read_text()))
    with pytest.raises(InputError, match=cause):
        Config.from_flags({"protons": str(path)})


def stored_run(folder, flags):
    (folder / "checkpoints").mkdir()
    (folder / ".dvfe-run").touch()
    write_run_flags(config := resolve({"workdir": str(folder), **flags}))
    (folder / "checkpoints" / "step_00000001.npz").touch()
    return config


def test_a_run_keeps_the_flags_that_describe_its_file(tmp_path):
    flags = {"protons": str(INPUTS / "helium_without_masses.data"), "length_unit": "bohr"}
    first = stored_run(tmp_path, flags | {"species": "He"})
    assert "--species=He\n--length_unit=bohr\n" in (tmp_path / "run.flags").read_text()
    assert resolve({"workdir": str(tmp_path)}).system == first.system
    assert first.system.box == pytest.approx(2)
    with pytest.raises(InputError, match="--n_helium=4"):
        resolve({"workdir": str(tmp_path), "species": "H"})


def test_a_run_resumes_whose_file_would_now_need_a_flag(tmp_path):
    path = str(INPUTS / "atomic_numbers.xyz")
    first = stored_run(tmp_path, {"protons": path, "species": "H"})
    stored = tmp_path / "run.flags"
    stored.write_text(stored.read_text().replace("--species=H\n--length_unit=\n", ""))
    assert "species" not in stored.read_text()
    for flags in ({}, {"protons": path}):
        resumed = resolve({"workdir": str(tmp_path), **flags})
        assert (resumed.system, resumed.motion) == (first.system, first.motion)
    with pytest.raises(InputError, match="does not have --n=2"):
        resolve({"workdir": str(tmp_path), "protons": str(INPUTS / "ref.xyz")})
