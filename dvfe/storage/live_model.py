"""Between snapshots and live models."""

import numpy as np

from dvfe.networks.density_matrix import DensityMatrix
from dvfe.storage import old_forms  # noqa: F401, since a snapshot may name their parts
from dvfe.storage.snapshot import Snapshot
from dvfe.storage.training_state import TrainingState


def take_snapshot(
    model: DensityMatrix, state: TrainingState, lattice: str | None = None
) -> Snapshot:
    networks, occupations = model.networks.items(), model.wavefunction.orbitals.occupations
    return Snapshot(
        model.system,
        model.architecture,
        model.motion,
        lattice,
        np.array(occupations.vectors.numpy()) if occupations else np.zeros((0, 3)),
        {name: network.by_name(state.vectors[name]) for name, network in networks},
        {name: network.by_name(state.directions[name]) for name, network in networks},
        state.walkers,
        state.baselines,
        state.health,
        state.step,
        state.regression,
        state.level_sums,
    )


def restore_model(snapshot: Snapshot) -> DensityMatrix:
    model = DensityMatrix(snapshot.system, snapshot.architecture, snapshot.motion)
    assign_snapshot(model, snapshot)
    return model


def assign_snapshot(model: DensityMatrix, snapshot: Snapshot) -> None:
    if occupations := model.wavefunction.orbitals.occupations:
        occupations.vectors.assign(snapshot.plane_waves)
    model.assign(restore_state(model, snapshot).vectors)


def restore_state(model: DensityMatrix, snapshot: Snapshot) -> TrainingState:
    networks = model.networks.items()
    return TrainingState(
        snapshot.step,
        {name: network.as_vector(snapshot.weights[name]) for name, network in networks},
        {name: network.as_vector(snapshot.directions[name]) for name, network in networks},
        snapshot.walkers,
        snapshot.baselines,
        snapshot.health,
        snapshot.regression,
        snapshot.level_sums,
    )
