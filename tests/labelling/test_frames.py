from pathlib import Path

import ase.io
import ase.units
import numpy as np
import pytest
import scipy.spatial.transform

from dvfe.cli import label
from dvfe.config.labelling import Labelling
from dvfe.config.structures import Reading
from dvfe.errors import InputError
from dvfe.io.console import Console
from dvfe.labelling.frames import Labels, extended_xyz, frames_of_file
from dvfe.labelling.labeller import Labeller
from dvfe.physics.statistics import Estimate
from dvfe.storage.checkpoints import read_saved_model
from tests.helpers import ROOT

SHIPPED = read_saved_model(Path("pretrained:hydrogen"))


def molecule(side):
    return ase.Atoms("H2", [(0, 0, 0), (0.5, 0.4, 0.3)], cell=[side] * 3, pbc=True)


def test_forces_are_written_in_the_files_own_axes_and_units(tmp_path):
    """The first frame gets no label, and the second is turned and has its own density."""
    turned = molecule(3.0)
    rotation = scipy.spatial.transform.Rotation.from_rotvec([0.3, -1.0, 0.5])
    turned.set_cell(rotation.apply(turned.cell.array), scale_atoms=True)
    ase.io.write(tmp_path / "in.xyz", [molecule(2.0), turned])
    frames = frames_of_file(tmp_path / "in.xyz", SHIPPED, Reading(), Console())
    assert frames[1].system.box * ase.units.Bohr == pytest.approx(3.0)
    bond = frames[1].protons[1] - frames[1].protons[0]
    labels = Labels(Estimate(-1.1, 0.01), np.array([-bond, bond]), np.full((2, 3), 0.02))
    (tmp_path / "out.xyz").write_bytes(extended_xyz(frames, [None, labels]))
    (atoms,) = ase.io.read(tmp_path / "out.xyz", ":")
    unit = ase.units.Hartree / ase.units.Bohr
    spring = (turned.positions[1] - turned.positions[0]) / ase.units.Bohr * unit
    np.testing.assert_allclose(atoms.get_forces(), [-spring, spring], rtol=1e-6)
    np.testing.assert_array_equal(atoms.arrays["REF_forces"], atoms.get_forces())
    np.testing.assert_allclose(atoms.arrays["forces_err"], 0.02 * unit, rtol=1e-6)
    assert atoms.get_potential_energy() == atoms.info["REF_energy"]
    assert atoms.info["REF_energy"] == pytest.approx(-1.1 * ase.units.Hartree)
    assert atoms.info["frame"] == 2


@pytest.mark.parametrize(
    ("second", "model", "cause"),
    [
        (ase.Atoms("H", cell=[2] * 3, pbc=True), "pretrained:hydrogen", "frame 2, holds 1 atoms"),
        (molecule(2.0), ROOT / "tests" / "stored" / "format_1", "frame 1, has 2 atoms at rs=1.86"),
    ],
)
def test_a_frame_that_cannot_be_labelled_is_named_at_once(tmp_path, capsys, second, model, cause):
    ase.io.write(tmp_path / "in.xyz", [molecule(2.0), second])
    flags = [f"--frames={tmp_path / 'in.xyz'}", f"--model={model}"]
    assert label.main([*flags, f"--output={tmp_path / 'out'}"]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_targets_decide_when_a_frame_is_done():
    def warnings(errors, mesh_error=0.0, **plan):
        labels = Labels(
            Estimate(-8.0, 0.008), np.zeros((16, 3)), np.full((16, 3), errors), mesh_error
        )
        return " ".join(Labeller(SHIPPED, Labelling(**plan), *[None] * 4).warnings([labels]))

    assert not warnings(0.004, target_error=0.0011)
    assert warnings(0.004, target_error=0.0009).startswith("time ran out before 1 of 1")
    assert warnings(0.007, mesh_error=0.004).startswith("time ran out")
    assert not warnings(0.006, mesh_error=0.004)
    assert warnings(0.0111, mesh_error=0.011).startswith("the scatter of the twists")


def test_a_mixtures_forces_come_back_in_the_files_order(tmp_path):
    given = ase.Atoms("HeH2", np.diag([0.5, 1.0, 1.5]), cell=[3.0] * 3, pbc=True)
    ase.io.write(tmp_path / "in.xyz", given)
    with pytest.raises(InputError, match="use pretrained:hydrogen_helium"):
        frames_of_file(tmp_path / "in.xyz", SHIPPED, Reading(), Console())
    mixtures = read_saved_model(Path("pretrained:hydrogen_helium"))
    (frame,) = frames_of_file(tmp_path / "in.xyz", mixtures, Reading(), Console())
    assert frame.protons[-1].argmax() == 0
    labels = Labels(Estimate(-4.0, 0.01), frame.protons, 2 * frame.protons)
    (tmp_path / "out.xyz").write_bytes(extended_xyz([frame], [labels]))
    atoms = ase.io.read(tmp_path / "out.xyz")
    assert atoms.get_chemical_symbols() == ["He", "H", "H"]
    expected = given.positions * ase.units.Hartree / ase.units.Bohr**2
    np.testing.assert_allclose(atoms.get_forces(), expected, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(atoms.arrays["forces_err"], 2 * expected, rtol=1e-6, atol=1e-6)
