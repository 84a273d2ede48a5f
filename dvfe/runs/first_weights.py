"""The weights that a new run starts from: those of theory, or of another run."""

import numpy as np

from dvfe.models.hydrogen import Hydrogen
from dvfe.models.rpa_start import rpa_weights
from dvfe.physics.system import System
from dvfe.physics.twists import monkhorst_pack
from dvfe.runs.config import Run
from dvfe.runs.snapshot import Snapshot


def set_first_weights(model: Hydrogen, run: Run, source: Snapshot | None) -> None:
    """Assigns the Fermi sea and the RPA, and then whatever of `source` keeps its meaning."""
    psi, system = model.wavefunction, model.system
    psi.occupations.start_from_fermi_sea(monkhorst_pack(system.twists), run.smearing)
    if psi.bands is not None and model.flow is None and system.twists == 1:
        psi.occupations.lift_degeneracy()
    if model.flow is not None and model.flow.bond_blocks:
        model.flow.bond_blocks[0].start_from_molecules(system.rs)
    weights = {name: model.networks[name].by_name(x) for name, x in model.vectors().items()}
    theory = _rpa_start(system, run.rpa_start) if psi.has_cusps else {}
    if source is None:
        weights["wavefunction"] |= theory
    else:
        weights["wavefunction"] |= _transferable(source, model)
        if model.flow is not None and has_flow_for(source, system):
            weights["flow"] = dict(source.weights["flow"])
        # The source keeps what it has learned beyond the RPA, and the RPA follows rs and N.
        for name, before in _rpa_start(source.system, run.rpa_start).items() if theory else ():
            weights["wavefunction"][name] = weights["wavefunction"][name] + (theory[name] - before)
        if _same_waves(source, model):
            psi.occupations.vectors.assign(source.plane_waves)
    model.assign({name: model.networks[name].as_vector(x) for name, x in weights.items()})


def has_flow_for(source: Snapshot, system: System) -> bool:
    """A flow's shifts are fitted to its cell. In a larger one it folds, and traps walkers."""
    return source.lattice is None and source.system.n == system.n


def _rpa_start(system: System, choice: str) -> dict[str, np.ndarray]:
    weights = {} if choice == "none" else rpa_weights(system)
    return {name: x for name, x in weights.items() if choice == "both" or "jastrow" in name}


def _transferable(source: Snapshot, model: Hydrogen) -> dict[str, np.ndarray]:
    """ψ's weights, less its occupations if the waves differ and its outputs at another N.

    The network's features are in units of the cell, so its outputs would be stretched with it.
    They restart from zero, unless ψ has no pair terms that could stand in for them.
    """
    psi, layers = model.wavefunction, []
    if not _same_waves(source, model):
        layers.append(psi.occupations)
    if psi.has_cusps and source.system.n != model.system.n:
        layers += [psi.jastrow, psi.backflow, psi.pairing]
    skipped = [variable.name for layer in layers for variable in layer.trainable_weights]
    return {name: x for name, x in source.weights["wavefunction"].items() if name not in skipped}


def _same_waves(source: Snapshot, model: Hydrogen) -> bool:
    return source.system.n == model.system.n and source.architecture == model.architecture
