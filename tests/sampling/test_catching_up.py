"""The walkers follow the model as it learns."""

import numpy as np

from dvfe.sampling.sampler import Sampler
from dvfe.storage.checkpoints import read_run
from dvfe.storage.live_model import restore_model, restore_state


def test_walkers_catch_up_with_a_long_step_of_u(tiny_run, one_replica):
    """Reweighting the old walkers gives the mean that the new U must have."""
    snapshot = read_run(tiny_run.workdir, print)
    model = restore_model(snapshot)
    sampler, state = Sampler(model, one_replica), restore_state(model, snapshot)
    walkers, _ = sampler.motion.move(state.vectors, state.walkers.resized(2, 2048, 2), 24)

    def features(walkers):
        return sampler.motion.energy_terms(state.vectors, walkers)[1]

    step = np.eye(len(model.base.head(state.vectors["base"])))[4]
    step *= 0.5 / np.std(features(walkers) @ step)
    before = features(walkers) @ step
    head = model.base.head(state.vectors["base"]) + model.system.kt * step
    vectors = {**state.vectors, "base": model.base.with_head(state.vectors["base"], head)}
    after = features(sampler.motion.caught_up(vectors, walkers, step)) @ step
    expected, error = np.average(before, weights=np.exp(-before)), 0.5 * np.sqrt(2 / 2048)
    assert abs(after.mean() - expected) < 4 * error < (before.mean() - expected) / 2
