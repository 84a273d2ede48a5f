"""The default networks under each kind of motion, and in a cell that is not all hydrogen."""

import dataclasses

import numpy as np
import tensorflow as tf

from dvfe.cli import train
from dvfe.config.batch import Batch
from dvfe.config.motion import MotionKind
from dvfe.config.optimizer import Optimizer
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.sampling.sampler import Sampler
from dvfe.storage.checkpoints import read_run
from dvfe.storage.metrics import read_metrics
from dvfe.storage.training_state import TrainingState
from dvfe.training import loop
from dvfe.training.step import Trainer
from tests.helpers import TINY, energy_lesson


def test_a_survey_moves_the_nuclei_and_fits_u_but_has_no_entropy(tiny_run, tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "finish", lambda *_: None)
    assert (
        train.main([*TINY, "--protons=survey", "--steps=3", "--devices=2", f"--workdir={tmp_path}"])
        == 0
    )
    snapshot, history = read_run(tmp_path, print), read_metrics(tmp_path / "metrics.csv")
    assert (snapshot.motion, snapshot.lattice) == (MotionKind.SURVEYED, None)
    assert snapshot.weights.keys() == {"base", "wavefunction"}
    assert (history["proton_jump_bohr2"] > 0).all()
    assert (history["energy_step_kt"] > 0).all()
    assert np.isnan([history["entropy_kb"], history["pressure_gpa"]]).all()


def test_a_survey_of_given_states_learns_a_head_from_forces_in_each_walkers_own_cell(
    tiny_run, one_replica
):
    """The forces are the plain gradient of U with another head, and the energies only noise.

    No prior damps a fit to exact forces, so its probes must far outnumber the head's terms.
    """
    snapshot, random = read_run(tiny_run.workdir, print), np.random.default_rng(0)
    model = DensityMatrix(snapshot.system, snapshot.architecture, MotionKind.SURVEYED)
    sampler = Sampler(model, one_replica, surveyed=[(1.1, 4000), (1.7, 9000)])
    walkers, base = snapshot.walkers.resized(2, 512, 1), model.base
    vectors = {"base": base.as_vector(snapshot.weights["base"])}
    head, count = base.head(vectors["base"]), len(walkers.protons)
    true = base.with_head(vectors["base"], head + random.standard_normal(len(head)))
    stretches = sampler.motion.stretches(count)
    rs = stretches * model.system.rs
    np.testing.assert_allclose(np.sort(rs), np.repeat([1.1, 1.7], count // 2))

    def forces(vector):
        with tf.GradientTape() as tape:
            tape.watch(protons := tf.constant(walkers.protons * stretches[:, None, None]))
            energy = base.potential(tf.constant(vector), protons, rs, model.system.composition)
        return -tape.gradient(energy, protons).numpy()

    wanted, state = forces(true), TrainingState.start(vectors, walkers)
    teach = energy_lesson(Trainer(sampler, Batch(count, 3), Optimizer()))
    before = np.std(forces(vectors["base"]) - wanted)
    for step in range(6):
        noise = 100 * random.standard_normal((count, 3))
        state = teach(dataclasses.replace(state, step=step), noise, wanted)
    assert np.std(forces(state.vectors["base"]) - wanted) < 0.2 * before
