"""The first weights of `cusp`, `bands` and bond blocks."""

import functools

import numpy as np

from dvfe.config.motion import MotionKind
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.physics.system import System
from dvfe.superseded.ansatzes.fermi_occupations import FermiOccupations
from dvfe.superseded.ansatzes.rpa_start import rpa_weights

_rpa_weights = functools.cache(rpa_weights)


def start_untrained(model: DensityMatrix) -> None:
    """Tilts a crystal's open shell, and lets a uniform base's first bond block make molecules."""
    occupations, form = model.wavefunction.orbitals.occupations, model.architecture
    if form.ansatz == "bands" and not model.motion.has_density and model.system.twists == 1:
        assert isinstance(occupations, FermiOccupations)
        occupations.lift_degeneracy()
    if form.flow_bond_blocks and model.motion is MotionKind.UNIFORM:
        model.density.flow.bond_blocks[0].start_from_molecules(model.system.rs)


def rpa_changes(system: System, source: System | None, choice: str) -> dict[str, np.ndarray]:
    """What to add to ψ's weights. Those of a `source` keep what they learned beyond its RPA."""
    if choice == "none" or (source and (source.n, source.rs) == (system.n, system.rs)):
        return {}
    return {
        name: x - (_rpa_weights(source)[name] if source else 0)
        for name, x in _rpa_weights(system).items()
        if choice == "both" or "jastrow" in name
    }
