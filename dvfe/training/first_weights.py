"""The weights that a new run starts from: those of theory, or of another run."""

from typing import NamedTuple

import numpy as np

from dvfe.config.training import Start
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.protons.energy import SPIN
from dvfe.physics.twists import monkhorst_pack
from dvfe.storage.snapshot import Snapshot


class Sources(NamedTuple):
    """What `--init_from` and `--energy_from` name; None for an untrained start."""

    networks: Snapshot | None = None
    energy: Snapshot | None = None


def set_first_weights(model: DensityMatrix, start: Start, sources: Sources) -> None:
    """Assigns the Fermi sea, and then whatever of the `sources` keeps its meaning."""
    psi, system, source = model.wavefunction, model.system, sources.networks
    if occupations := psi.orbitals.occupations:
        occupations.start_from_fermi_sea(monkhorst_pack(system.twists), start.smearing)
    weights = {name: model.networks[name].by_name(x) for name, x in model.vectors().items()}
    if sources.energy:
        weights["base"] |= sources.energy.weights["base"]
    if model.architecture.has_energy and model.architecture.is_wide:
        weights["base"][SPIN] = np.array(-system.kt * model.has_spins)
    if source:
        weights["wavefunction"] |= _transferable(source, model)
        if "levels" in weights.keys() & source.weights.keys():
            weights["levels"] = dict(source.weights["levels"])
        if hands_on_its_flow(source, model):
            weights["flow"] = dict(source.weights["flow"])
        if occupations and _same_waves(source, model):
            occupations.vectors.assign(source.plane_waves)
    model.assign({name: model.networks[name].as_vector(x) for name, x in weights.items()})


def hands_on_its_flow(source: Snapshot, model: DensityMatrix) -> bool:
    """A flow's shifts are fitted to its cell. In a larger one it folds, and traps walkers."""
    return source.motion.has_density and model.motion.has_density and _same_cell(source, model)


def _transferable(source: Snapshot, model: DensityMatrix) -> dict[str, np.ndarray]:
    """ψ's weights, less its occupations if the waves differ, and those bound to another cell."""
    psi, skipped = model.wavefunction, []
    if psi.orbitals.occupations and not _same_waves(source, model):
        skipped += [variable.name for variable in psi.orbitals.occupations.trainable_weights]
    if not _same_cell(source, model):
        skipped += [name for term in psi.terms for name in term.cell_bound_weights()]
    return {name: x for name, x in source.weights["wavefunction"].items() if name not in skipped}


def _same_waves(source: Snapshot, model: DensityMatrix) -> bool:
    return _same_cell(source, model) and source.architecture == model.architecture


def _same_cell(source: Snapshot, model: DensityMatrix) -> bool:
    return source.system.composition == model.system.composition
