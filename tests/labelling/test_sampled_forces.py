"""Sampled forces, from the API and from both commands."""

import json
import os
import signal

import ase.io
import ase.units
import numpy as np
import pytest

import dvfe
from dvfe.cli import evaluate, label, train
from dvfe.labelling.frames import Frame, extended_xyz
from dvfe.labelling.record import FrameRecord
from tests.helpers import INPUTS, QUICK, TINY, succeed_on_workers

pytestmark = pytest.mark.slow
FCC = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2
EV_PER_ANGSTROM = ase.units.Hartree / ase.units.Bohr


def written(path, model, nuclei):
    path.write_bytes(extended_xyz([Frame.in_cell(model.system, x) for x in nuclei]))
    return path


@pytest.fixture
def flags(tiny_run, tmp_path):
    model = tiny_run.workdir / "saved_model"
    return [f"--model={model}", f"--frames={tmp_path / 'in.xyz'}", f"--output={tmp_path / 'out'}"]


def test_the_work_of_the_forces_is_the_change_of_the_energy(tiny_model, tmp_path, flags):
    """By Simpson's rule, as one proton leaves a neighbour. The energies know of no warp."""
    nuclei = np.tile(FCC * tiny_model.system.box, (3, 1, 1))
    nuclei[:, 0] = nuclei[:, 1] - np.outer([0.7, 0.9, 1.1], [0.1, 0.8, 0.6])
    written(tmp_path / "in.xyz", tiny_model, nuclei)
    assert label.main([*flags, "--target_force_error=0.012"]) == 0
    first, _, last = frames = ase.io.read(tmp_path / "out" / "forces.xyz", ":")
    weights = np.outer([1, 4, 1], (last.positions - first.positions)[0]) / 6
    work = np.sum(weights * [x.get_forces()[0] for x in frames])
    errors = [*np.ravel(weights * [x.arrays["forces_err"][0] for x in frames])]
    error = np.linalg.norm([*errors, first.info["energy_err"], last.info["energy_err"]])
    fall = first.get_potential_energy() - last.get_potential_energy()
    assert abs(work - fall) < 4 * error < fall / 3
    for path in (tmp_path / "out" / "force_samples").glob("*.npz"):
        assert FrameRecord.from_bytes(path.read_bytes(), path).labels().sampling_error <= 0.012


def test_molecules_that_are_far_apart_get_their_settled_labels(tmp_path):
    """Chains from random spins reach these values after some hundred rounds."""
    ase.io.write(tmp_path / "in.xyz", ase.io.read(INPUTS / "bonds.xyz", 0))
    flags = [f"--frames={tmp_path / 'in.xyz'}", f"--output={tmp_path / 'out'}", "--twists=2"]
    assert label.main([*flags, "--target_force_error=0.01", "--target_error=0.001"]) == 0
    atoms = ase.io.read(tmp_path / "out" / "forces.xyz")
    energy, error = (atoms.info[x] / ase.units.Hartree for x in ("REF_energy", "energy_err"))
    assert error <= 0.008
    assert energy == pytest.approx(-9.400, abs=3 * np.hypot(error, 0.004))
    outward = np.tile([-1, 1], 8)[:, None] * atoms.get_forces() * np.sqrt(3) / EV_PER_ANGSTROM
    assert outward.mean() == pytest.approx(0.007, abs=3 * np.hypot(0.003, 0.01 / 4))


def test_a_crystal_has_no_forces_within_their_errors(tiny_model):
    """Each copy is shifted as a whole, and so has its own samples."""
    copies = FCC * tiny_model.system.box + np.arange(10)[:, None, None] / 10
    value, error = tiny_model.forces(copies, target_force_error=1.0)
    assert value.shape == error.shape == (10, 4, 3)
    assert np.std(value / error) == pytest.approx(1, abs=0.25)


def test_labelling_resumes_and_refines_without_losing_a_round(
    tiny_model, tmp_path, flags, monkeypatch, capsys
):
    def counted(*arguments):
        rounds.append(1)
        if len(rounds) == 10:
            os.kill(os.getpid(), signal.SIGTERM)
        return with_round(*arguments)

    def labels():
        return ase.io.read(tmp_path / "out" / "forces.xyz", ":")

    rounds, with_round = [], FrameRecord.with_round
    monkeypatch.setattr(FrameRecord, "with_round", counted)
    written(tmp_path / "in.xyz", tiny_model, tiny_model.samples()[0][:9:3])
    assert label.main([*flags, "--target_force_error=1"]) == 128 + signal.SIGTERM
    before = labels()
    assert len(before) == 2
    assert label.main([*flags, "--target_force_error=1"]) == 0
    assert (len(rounds), len(labels())) == (12, 3)
    np.testing.assert_array_equal(labels()[1].get_forces(), before[1].get_forces())
    assert label.main([*flags, "--target_force_error=1e-5", "--max_minutes=1e-9"]) == 0
    assert "before 3 of 3 frames (the first is frame 1) had reached" in capsys.readouterr().err
    assert len(labels()) == 3


def test_two_workers_label_as_one(tiny_model, tmp_path, flags):
    written(tmp_path / "in.xyz", tiny_model, tiny_model.samples()[0][:1])
    assert label.main([*flags, "--target_force_error=1"]) == 0
    succeed_on_workers(2, "label", *flags, "--target_force_error=1", f"--output={tmp_path / 'two'}")
    one, two = (ase.io.read(tmp_path / name / "forces.xyz") for name in ("out", "two"))
    np.testing.assert_allclose(two.get_forces(), one.get_forces(), atol=1e-6)


def test_an_evaluation_gives_the_forces_on_fixed_nuclei(tiny_model, tmp_path):
    structure = written(tmp_path / "in.xyz", tiny_model, tiny_model.samples()[0][:1])
    run, output = tmp_path / "run", tmp_path / "out"
    assert train.main([*TINY, f"--protons={structure}", "--steps=0", f"--workdir={run}"]) == 0
    flags = [f"--model={run / 'saved_model'}", f"--output={output}", "--target_force_error=1"]
    assert evaluate.main([*flags, "--target_error=1", "--forces"]) == 0
    forces = json.loads((output / "results.json").read_text())["forces_ha_bohr"]
    value, error = dvfe.load(run / "saved_model").forces(target_force_error=1)
    np.testing.assert_array_equal([forces["value"], forces["error"]], [value, error])
    in_file = ase.io.read(output / "forces.xyz").get_forces()
    np.testing.assert_allclose(in_file, value * EV_PER_ANGSTROM, atol=1e-6)


def test_moving_nuclei_get_forces_on_a_few_of_their_frames(tiny_model, tmp_path):
    evaluation = tiny_model.evaluate(tmp_path, forces=True, target_force_error=1, **QUICK)
    assert len(evaluation.forces) == len(ase.io.read(tmp_path / "forces.xyz", ":")) == 4
    assert "forces_ha_bohr" not in json.loads((tmp_path / "results.json").read_text())
    with pytest.raises(dvfe.DvfeError, match="protons move: give"):
        tiny_model.forces()
