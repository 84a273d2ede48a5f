"""From raw samples to one value of each observable for each proton walker."""

from collections.abc import Mapping

import numpy as np

from dvfe.physics import units
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import observables


def walker_observables(
    system: System, energies: Mapping[str, np.ndarray], log_prob: np.ndarray | None
) -> dict[str, np.ndarray]:
    """`[W]` arrays, from energies `[W, B]` and ln p `[W]`. Invalid walkers give NaN or infinity.

    `variance_ry2` is that of the cell's complex local energy at fixed protons.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        values = observables(system, {k: v.mean(axis=1) for k, v in energies.items()}, log_prob)
        variance = np.var(energies["total"] + 1j * energies["imaginary"], axis=1, ddof=1)
        return values | {"variance_ry2": variance * units.RYDBERG_PER_HARTREE**2}
