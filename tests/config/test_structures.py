import ase
import ase.io
import numpy as np
import pytest

from dvfe.config.structures import bcc_lattice
from dvfe.config.training import Config
from dvfe.errors import InputError
from dvfe.physics.units import ANGSTROM_PER_BOHR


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
        (lambda text: text[:400], "cannot be read"),
        (lambda text: text.replace("1.5", "1,5"), "line 4"),
    ],
)
def test_broken_structure_files_are_refused(tmp_path, edit, cause):
    path = tmp_path / "a.xyz"
    ase.io.write(path, structure())
    path.write_text(edit(path.read_text()))
    with pytest.raises(InputError, match=cause):
        Config.from_flags({"protons": str(path)})
