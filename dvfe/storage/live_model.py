"""Between snapshots and live models."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from dvfe.protons.base import LOG_Z
from dvfe.sampling.annealing import usual_error
from dvfe.sampling.hydrogen import Hydrogen
from dvfe.sampling.sampler import Sampler
from dvfe.storage.snapshot import Snapshot
from dvfe.storage.training_state import TrainingState


def take_snapshot(model: Hydrogen, state: TrainingState, lattice: str | None) -> Snapshot:
    networks, occupations = model.networks.items(), model.wavefunction.orbitals.occupations
    return Snapshot(
        model.system,
        model.architecture,
        lattice,
        np.array(occupations.vectors.numpy()) if occupations else np.zeros((0, 3)),
        {name: network.by_name(state.vectors[name]) for name, network in networks},
        {name: network.by_name(state.directions[name]) for name, network in networks},
        state.walkers,
        state.baselines,
        state.health,
        state.step,
        state.regression,
    )


def normalized(snapshot: Snapshot, sampler: Sampler, pause: Callable[[], Any]) -> Snapshot:
    """With the precise ln Z that a model over a learned base needs before it is exported."""
    if not (sampler.model.protons and sampler.base_moves):
        return snapshot
    vectors = restore_state(sampler.model, snapshot).vectors
    bracket = sampler.base_moves.normalize(
        vectors, snapshot.walkers, usual_error(snapshot.system.n), pause
    )
    base = {**snapshot.weights["base"], LOG_Z: np.array(bracket.log_z.value)}
    weights = {**snapshot.weights, "base": base}
    return dataclasses.replace(snapshot, weights=weights, bracket=bracket._asdict())


def restore_model(snapshot: Snapshot) -> Hydrogen:
    model = Hydrogen(snapshot.system, snapshot.architecture, snapshot.lattice is not None)
    assign_snapshot(model, snapshot)
    return model


def assign_snapshot(model: Hydrogen, snapshot: Snapshot) -> None:
    if occupations := model.wavefunction.orbitals.occupations:
        occupations.vectors.assign(snapshot.plane_waves)
    model.assign(restore_state(model, snapshot).vectors)


def restore_state(model: Hydrogen, snapshot: Snapshot) -> TrainingState:
    networks = model.networks.items()
    return TrainingState(
        snapshot.step,
        {name: network.as_vector(snapshot.weights[name]) for name, network in networks},
        {name: network.as_vector(snapshot.directions[name]) for name, network in networks},
        snapshot.walkers,
        snapshot.baselines,
        snapshot.health,
        snapshot.regression,
    )
