"""The default networks under each kind of motion, and in a cell that is not all hydrogen."""

import numpy as np

from dvfe.cli import train
from dvfe.config.motion import MotionKind
from dvfe.storage.checkpoints import read_run
from dvfe.storage.metrics import read_metrics
from dvfe.training import loop
from tests.helpers import TINY


def test_a_survey_moves_the_nuclei_and_fits_u_but_has_no_entropy(tiny_run, tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "finish", lambda *_: None)
    assert train.main([*TINY, "--protons=survey", "--steps=3", f"--workdir={tmp_path}"]) == 0
    snapshot, history = read_run(tmp_path, print), read_metrics(tmp_path / "metrics.csv")
    assert (snapshot.motion, snapshot.lattice) == (MotionKind.SURVEYED, None)
    assert snapshot.weights.keys() == {"base", "wavefunction"}
    assert (history["proton_jump_bohr2"] > 0).all()
    assert (history["energy_step_kt"] > 0).all()
    assert np.isnan([history["entropy_kb"], history["pressure_gpa"]]).all()
