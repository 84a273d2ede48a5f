"""The weights that a new run starts from: those of theory, or of another run."""

from typing import NamedTuple

import numpy as np

from dvfe.config.training import Start
from dvfe.electrons.terms.rpa_start import rpa_weights
from dvfe.physics.system import System
from dvfe.physics.twists import monkhorst_pack
from dvfe.sampling.hydrogen import Hydrogen
from dvfe.storage.snapshot import Snapshot


class Sources(NamedTuple):
    """What `--init_from` and `--energy_from` name; None for an untrained start."""

    networks: Snapshot | None = None
    energy: Snapshot | None = None


def set_first_weights(model: Hydrogen, start: Start, sources: Sources) -> None:
    """Assigns the Fermi sea and the RPA, and then whatever of the `sources` keeps its meaning."""
    psi, system, source = model.wavefunction, model.system, sources.networks
    if occupations := psi.orbitals.occupations:
        occupations.start_from_fermi_sea(monkhorst_pack(system.twists), start.smearing)
        if psi.parts.orbitals == "bands" and not model.protons and system.twists == 1:
            occupations.lift_degeneracy()
    if model.protons and model.protons.flow.bond_blocks and not model.base:
        model.protons.flow.bond_blocks[0].start_from_molecules(system.rs)
    weights = {name: model.networks[name].by_name(x) for name, x in model.vectors().items()}
    if sources.energy:
        weights["base"] = dict(sources.energy.weights["base"])
    theory = _rpa_start(system, start.rpa_start) if "pairs" in psi.parts.terms else {}
    if source is None:
        weights["wavefunction"] |= theory
    else:
        weights["wavefunction"] |= _transferable(source, model)
        if model.protons and has_flow_for(source, system):
            weights["flow"] = dict(source.weights["flow"])
        # The source keeps what it has learned beyond the RPA, and the RPA follows rs and N.
        for name, before in _rpa_start(source.system, start.rpa_start).items() if theory else ():
            weights["wavefunction"][name] = weights["wavefunction"][name] + (theory[name] - before)
        if occupations and _same_waves(source, model):
            occupations.vectors.assign(source.plane_waves)
    model.assign({name: model.networks[name].as_vector(x) for name, x in weights.items()})


def has_flow_for(source: Snapshot, system: System) -> bool:
    """A flow's shifts are fitted to its cell. In a larger one it folds, and traps walkers."""
    return source.lattice is None and source.system.n == system.n


def _rpa_start(system: System, choice: str) -> dict[str, np.ndarray]:
    weights = {} if choice == "none" else rpa_weights(system)
    return {name: x for name, x in weights.items() if choice == "both" or "jastrow" in name}


def _transferable(source: Snapshot, model: Hydrogen) -> dict[str, np.ndarray]:
    """ψ's weights, less its occupations if the waves differ, and those bound to another cell."""
    psi, skipped = model.wavefunction, []
    if psi.orbitals.occupations and not _same_waves(source, model):
        skipped += [variable.name for variable in psi.orbitals.occupations.trainable_weights]
    if source.system.n != model.system.n:
        skipped += [name for term in psi.terms for name in term.cell_bound_weights()]
    return {name: x for name, x in source.weights["wavefunction"].items() if name not in skipped}


def _same_waves(source: Snapshot, model: Hydrogen) -> bool:
    return source.system.n == model.system.n and source.architecture == model.architecture
