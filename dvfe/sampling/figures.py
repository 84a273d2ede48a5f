"""The few numbers of each proton walker that reach the host, and the observables that they give."""

from typing import Any, NamedTuple

import numpy as np

from dvfe.physics import units
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import (
    DERIVATIVE,
    ELECTRON_ENTROPY,
    MOLECULES,
    observables,
    the_four,
)
from dvfe.sampling.spins import Spins


class Figures(NamedTuple):
    """Each is `[W]`, in hartree and k_B for the cell; or None, where it does not apply.

    Attributes:
        energies: the means of `ENERGY_PARTS`.
        variance: that of the complex local energy at fixed protons.
        volume_slope: ∂E/∂ln V, unless the walkers share no volume.
        log_prob: ln p, with p in bohr^(-3N).
        molecules: the share of the protons that are bonded, if they have a density.
        electron_entropy: that of thermal electrons.
        spins: those of lone atoms, without their gradient.
    """

    energies: dict[str, Any]
    variance: Any
    volume_slope: Any
    log_prob: Any
    molecules: Any
    electron_entropy: Any
    spins: Spins | None

    def observables(self, system: System) -> dict[str, np.ndarray]:
        """Per atom, `[W]`, on the host. Invalid walkers give NaN or infinity."""
        log_prob, more = self.log_prob, {}
        with np.errstate(invalid="ignore", over="ignore"):
            if log_prob is not None and self.electron_entropy is not None:
                log_prob = log_prob - self.electron_entropy
                more[ELECTRON_ENTROPY] = self.electron_entropy / system.n
            more["variance_ry2"] = self.variance * units.RYDBERG_PER_HARTREE**2
            if self.volume_slope is not None:
                slope = self.volume_slope / system.n - system.kt * (log_prob is not None)
                more[DERIVATIVE] = the_four(system, 0 * slope, 0 * slope, slope)[-1]
            if self.molecules is not None:
                more[MOLECULES] = self.molecules
            values = observables(system, self.energies, log_prob) | more
            return self.spins.added_to(system, values) if self.spins else values
