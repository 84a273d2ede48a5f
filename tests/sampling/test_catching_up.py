"""The walkers follow the model as it learns."""

import numpy as np
import tensorflow as tf

from dvfe.networks.layers.weights import Weights
from dvfe.sampling.motion.protocol import Pace
from dvfe.sampling.sampler import Sampler
from dvfe.storage.checkpoints import read_run
from dvfe.storage.live_model import restore_model, restore_state
from tests.helpers import proton_mover


def test_walkers_catch_up_with_a_long_step_of_u(tiny_run, two_replicas):
    """Reweighting the old walkers gives the mean that the new U must have."""
    snapshot = read_run(tiny_run.workdir, print)
    model = restore_model(snapshot)
    move, state = proton_mover(Sampler(model, two_replicas)), restore_state(model, snapshot)
    walkers, _ = move(state.vectors, state.walkers.resized(2, 2048, 2), Pace(24))

    def features(walkers):
        weights, rs = (
            Weights(model.base, tf.constant(state.vectors["base"])),
            np.full(2048, model.system.rs),
        )
        rows = map(tf.constant, (walkers.protons, rs))
        return model.base.energy.headless_and_features(weights, *rows, model.system.composition)[
            1
        ].numpy()

    step = np.eye(len(model.base.head(state.vectors["base"])))[4]
    step *= 0.5 / np.std(features(walkers) @ step)
    before = features(walkers) @ step
    head = model.base.head(state.vectors["base"]) + model.system.kt * step
    vectors = {**state.vectors, "base": model.base.with_head(state.vectors["base"], head)}
    after = features(move(vectors, walkers, Pace(0, lag=step))[0]) @ step
    expected, error = np.average(before, weights=np.exp(-before)), 0.5 * np.sqrt(2 / 2048)
    assert abs(after.mean() - expected) < 4 * error < (before.mean() - expected) / 2
    np.testing.assert_allclose(
        features(move(vectors, walkers, Pace(0, lag=0 * step))[0]) @ step, before, atol=1e-3
    )
