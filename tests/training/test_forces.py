"""U and the flow learn from forces."""

import dataclasses
import types

import numpy as np
import pytest
import tensorflow as tf

import dvfe
from dvfe.cli import train
from dvfe.config.batch import Batch
from dvfe.config.optimizer import Optimizer
from dvfe.evaluation.cautions import _inversion_warnings
from dvfe.networks.layers.weights import Weights
from dvfe.physics.statistics import Estimate
from dvfe.sampling import head_regression
from dvfe.sampling.motion.protocol import Pace
from dvfe.sampling.sampler import Sampler
from dvfe.storage.checkpoints import read_run
from dvfe.storage.live_model import restore_model, restore_state
from dvfe.storage.metrics import read_metrics
from dvfe.training.step import Trainer
from tests.helpers import QUICK, TINY, density_meter, energy_lesson, proton_mover


@pytest.fixture(scope="module")
def sampler(tiny_run, one_replica):
    return Sampler(restore_model(read_run(tiny_run.workdir, print)), one_replica)


@pytest.fixture
def state(tiny_run, sampler):
    return restore_state(sampler.model, read_run(tiny_run.workdir, print))


def flow_stepper(trainer):
    """Gives the change of the flow and the report, if ∇(kT ln p + E) is `slopes`."""

    def update(state, slopes):
        scene, walkers = trainer.sampler.scenes.of(state.at, state.walkers)
        measured, _ = trainer.measured(state.at, walkers, scene)
        forces = state.at.kt * measured.density.gradient - slopes
        after, report = trainer.learned(state, measured._replace(forces=forces))
        return after.at.vectors["flow"] - state.at.vectors["flow"], report

    program = trainer.sampler.replicas.program(update)
    return lambda state, slopes: program.fetched(trainer.packed(state), slopes)


def test_the_pathwise_gradient_is_the_work_along_the_moving_preimage(sampler, state):
    """With so much damping that the Fisher matrix does not count, a step follows the gradient."""
    optimizer = Optimizer(flow_damping=1e12, clip=1e9, hold_energy=True)
    random, protons, flow = (
        np.random.default_rng(0),
        state.walkers.protons,
        sampler.model.density.flow,
    )
    vector = state.vectors["flow"] + random.normal(0, 0.01, state.vectors["flow"].shape)
    state = dataclasses.replace(state, vectors={**state.vectors, "flow": vector})
    slopes, nudge = random.normal(size=protons.shape), random.normal(0, 1e-6, vector.shape)
    change, report = flow_stepper(Trainer(sampler, Batch(32, 3), optimizer))(state, slopes)
    gradient = -change * 1e12 / report["flow_rate"] / (2 * sampler.model.system.rs**2)

    zeta, moved = flow.apply(Weights(flow, tf.constant(vector)), protons), protons
    for _ in range(30):
        moved = (
            moved + (zeta - flow.apply(Weights(flow, tf.constant(vector + nudge)), moved)).numpy()
        )
    assert np.abs(zeta - protons).max() > 0.03
    assert gradient @ nudge == pytest.approx(np.sum(slopes * (moved - protons)) / 32, rel=1e-3)


def test_the_flows_step_follows_the_noise_that_it_measures(sampler, state):
    """The signal is all noise here. Half as much of it is worth four times the samples."""
    optimizer = Optimizer(flow_max_norm=1e9, hold_energy=True)
    flow_step, random = (
        flow_stepper(Trainer(sampler, Batch(32, 3), optimizer)),
        np.random.default_rng(0),
    )
    newton, ratios = 1 / (2 * sampler.model.system.kt * sampler.model.system.rs**2), []
    for draws in range(160):
        state = dataclasses.replace(state, walkers=dataclasses.replace(state.walkers, draws=draws))
        slopes = random.normal(size=state.walkers.protons.shape)
        report = flow_step(state, slopes - slopes.mean(axis=1, keepdims=True))[1]
        ratios.append(
            [report["flow_step_norm"] * newton / report["flow_rate"], report["flow_noise"]]
        )
    true, measured = np.mean(np.square(ratios), axis=0)
    assert measured == pytest.approx(true, rel=0.35)
    rates = [flow_step(state, slopes * size)[1]["flow_rate"] for size in (1, 0.5)]
    assert rates[1] == pytest.approx(4 * rates[0])


def test_forces_alone_teach_the_head_another_energy(sampler, state, monkeypatch):
    """The energies are all noise here, and could not vouch for the forces."""
    monkeypatch.setattr(head_regression, "_DISCREPANCIES", [1e-3])
    base, system, random = sampler.model.base, sampler.model.system, np.random.default_rng(0)
    head = base.head(state.vectors["base"])
    other = {"base": base.with_head(state.vectors["base"], head + random.normal(size=head.shape))}
    other["flow"], state = 0 * state.vectors["flow"], dataclasses.replace(state, regression={})
    move, density = proton_mover(sampler), density_meter(sampler)
    teach = energy_lesson(Trainer(sampler, Batch(32, 3), Optimizer()))

    def miss():
        protons, rs = state.walkers.protons, np.full(32, system.rs)
        energies = [
            base.potential(tf.constant(x["base"]), protons, rs, system.composition)
            for x in (state.vectors, other)
        ]
        return np.std(np.subtract(*energies))

    before = miss()
    for step in range(8):
        walkers, _ = move(state.vectors, state.walkers, Pace(2, lag=state.regression.get("lag")))
        forces = system.kt * density(other, walkers).gradient
        state = teach(
            dataclasses.replace(state, walkers=walkers, step=step),
            random.normal(size=(32, 3)),
            forces,
        )
    assert miss() < before / 20


def test_a_flow_that_cannot_be_inverted_is_noticed(sampler, state):
    def warnings(vector):
        vectors = {**state.vectors, "flow": vector}
        walkers, report = proton_mover(sampler)(vectors, state.walkers, Pace(4))
        sign = Estimate(density_meter(sampler)(vectors, walkers).sign.mean(), 0)
        return _inversion_warnings(types.SimpleNamespace(moves=report), {"sign": sign})

    assert not warnings(state.vectors["flow"])
    assert "folds or cannot be inverted" in warnings(state.vectors["flow"] + 0.5)[0]


@pytest.mark.slow
@pytest.mark.usefixtures("tiny_run")
def test_at_the_default_rate_the_flow_learns_what_a_held_base_lacks(tmp_path):
    flags = [*TINY, "--energy_from=screened", "--hold_energy", "--steps=100"]
    assert train.main([*flags, f"--workdir={tmp_path}"]) == 0
    assert not read_run(tmp_path, print).weights["base"]["head.kernel"].any()
    effect = dvfe.load(tmp_path / "saved_model").evaluate(**QUICK | dict(chains=4096)).flow
    assert effect["log_prob_shift"] > 0.3
    assert effect["gain_ry"].value > 4 * effect["gain_ry"].error


@pytest.mark.slow
def test_energies_alone_still_train_both_and_leave_more_noise(tiny_run, tmp_path):
    assert train.main([*TINY, "--force_walkers=0", f"--workdir={tmp_path}"]) == 0
    alone, both = (read_metrics(x / "metrics.csv") for x in (tmp_path, tiny_run.workdir))
    assert (alone["flow_step_norm"] * alone["energy_step_kt"] > 0).all()
    assert np.mean(alone["flow_noise"]) > 1.5 * np.mean(both["flow_noise"])
