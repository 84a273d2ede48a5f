"""The weights that a new run starts from: those of theory, or of another run."""

import numpy as np

from dvfe.models.hydrogen import Hydrogen
from dvfe.models.rpa_start import rpa_weights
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
    theory = rpa_weights(system) if psi.has_cusps and run.rpa_start else {}
    if source is None:
        weights["wavefunction"] |= theory
    else:
        for network in weights.keys() & source.weights.keys():
            weights[network] |= _transferable(source, network, model)
        # The source keeps what it has learned beyond the RPA, and the RPA follows rs and N.
        for name, before in rpa_weights(source.system).items() if theory else ():
            weights["wavefunction"][name] = weights["wavefunction"][name] + (theory[name] - before)
        if _same_waves(source, model):
            psi.occupations.vectors.assign(source.plane_waves)
    model.assign({name: model.networks[name].as_vector(x) for name, x in weights.items()})


def _transferable(source: Snapshot, network: str, model: Hydrogen) -> dict[str, np.ndarray]:
    """The occupations are tied to the Fermi level and to the list of plane waves."""
    tied = [variable.name for variable in model.wavefunction.occupations.trainable_weights]
    skipped = () if _same_waves(source, model) else tied
    return {name: x for name, x in source.weights[network].items() if name not in skipped}


def _same_waves(source: Snapshot, model: Hydrogen) -> bool:
    return source.system.n == model.system.n and source.architecture == model.architecture
