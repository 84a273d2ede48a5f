"""The label command's files. Made-up labels stand in for the sampling."""

import ase.io
import numpy as np
import pytest

from dvfe.cli import label
from dvfe.io import folders
from dvfe.io.signals import Stopper
from dvfe.labelling.frames import Labels
from dvfe.labelling.labeller import Labeller
from dvfe.physics.statistics import Estimate
from tests.helpers import INPUTS


@pytest.fixture
def run(tmp_path, monkeypatch):
    def sampled(self, frame, _):
        self.folder.mkdir(exist_ok=True)
        return Labels(Estimate(-1.0 - self.plan.seed, 0.01), frame.protons, 0 * frame.protons)

    def run(frames, *flags):
        assert label.main([f"--frames={frames}", f"--output={tmp_path / 'out'}", *flags]) == 0
        return tmp_path / "out" / "forces.xyz"

    monkeypatch.setattr(Labeller, "_sampled", sampled)
    return run


def earlier(path):
    return [x.read_bytes() for x in sorted(path.parent.glob("earlier/*/forces.xyz"))]


def test_other_labels_move_to_earlier_and_a_job_extends_its_own(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Stopper, "out_of_time", lambda *_: True)
        assert len(ase.io.read(run(INPUTS / "bonds.xyz"), ":")) == 1
    first = (path := run(INPUTS / "bonds.xyz")).read_bytes()
    assert (len(ase.io.read(path, ":")), earlier(path)) == (5, [])
    run(INPUTS / "training_keys.xyz").write_bytes(edited := path.read_bytes() + b"\n")
    run(INPUTS / "training_keys.xyz")
    assert earlier(path) == [first, edited]


def test_a_frame_that_turns_out_unsettled_leaves_its_label_in_earlier(run, monkeypatch):
    before, sampled = (path := run(INPUTS / "bonds.xyz")).read_bytes(), Labeller._sampled
    monkeypatch.setattr(Labeller, "_sampled", lambda *x: None if "5 of" in x[2] else sampled(*x))
    assert len(ase.io.read(run(INPUTS / "bonds.xyz"), ":")) == 4
    assert earlier(path) == [before]


def test_an_input_that_is_the_output_stays_until_all_frames_have_labels(run, monkeypatch):
    before = (path := run(INPUTS / "bonds.xyz")).read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(Stopper, "out_of_time", lambda *_: True)
        assert run(path, "--seed=1").read_bytes() == before
    frames = ase.io.read(run(path, "--seed=1"), ":")
    assert (len(frames), earlier(path)) == (5, [before])
    assert frames[0].get_potential_energy() == pytest.approx(2 * frames[0].info["earlier_energy"])
    np.testing.assert_allclose(frames[0].arrays["earlier_forces"], frames[0].get_forces(), 1e-6)


def test_the_writing_is_in_proportion_to_the_frames(run, tmp_path, monkeypatch):
    written, write = [], folders.write_atomically
    monkeypatch.setattr(
        folders, "write_atomically", lambda path, x: written.append(len(x)) or write(path, x)
    )
    ase.io.write(tmp_path / "in.xyz", [ase.io.read(INPUTS / "training_keys.xyz")] * 100)
    path = run(tmp_path / "in.xyz")
    assert len(ase.io.read(path, ":")) == 100
    assert sum(written) < 13 * path.stat().st_size


def test_only_a_cell_too_small_for_the_shipped_psi_gets_a_warning(run, capsys):
    run(INPUTS / "bonds.xyz")
    assert not capsys.readouterr().err
    run(INPUTS / "training_keys.xyz")
    assert "cuts ψ's terms short" in capsys.readouterr().err


def test_the_inputs_keys_are_kept(run):
    given, (atoms,) = (
        ase.io.read(INPUTS / "training_keys.xyz"),
        ase.io.read(run(INPUTS / "training_keys.xyz"), ":"),
    )
    assert given.info.items() <= atoms.info.items()
    assert {"config_type", "config_weight", "dft_energy"} < given.info.keys()
    for name in ("masses", "dft_forces", "positions"):
        np.testing.assert_array_equal(atoms.arrays[name], given.arrays[name])
