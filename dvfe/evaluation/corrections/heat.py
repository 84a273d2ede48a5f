"""The correction `electron_heat`."""

import math
from collections.abc import Callable

import numpy as np

from dvfe.evaluation.corrections.band_work import affordable, each_in_time
from dvfe.evaluation.corrections.budget import Correction, correction
from dvfe.physics import units
from dvfe.physics.bulk.bands import band_levels, basis_size
from dvfe.physics.bulk.warm_electrons import electron_heat
from dvfe.physics.statistics import jackknife
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import the_four

_STRONGER_POTENTIAL, _HEAT_SHARE = 1.25, 0.2
_STEP = 1e-4


def heat_correction(system: System, frames: np.ndarray, overdue: Callable[[], bool]) -> Correction:
    """From the last `frames` `[F, N, 3]`, as many as a few seconds allow, or fewer if `overdue`."""
    count, box = basis_size(system.electrons, system.rs), system.box
    charges, per_atom = system.composition.charges, system.composition.electrons_per_atom
    frames = frames[-affordable(count) :]
    twists = np.random.default_rng(0).uniform(-0.5, 0.5, (len(frames), 3))

    def levels(index: int) -> list[np.ndarray]:
        """As they are, in a wider cell, and in a stronger potential."""
        return [
            band_levels(frames[index] * scale, charges, twists[index], box * scale, count, strength)
            for scale, strength in ((1, 1), (math.exp(_STEP / 3), 1), (1, _STRONGER_POTENTIAL))
        ]

    here, wider, bound = np.swapaxes(each_in_time(levels, len(frames), overdue), 0, 1)
    slopes = (wider - here) / _STEP

    def four(levels: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return the_four(system, *per_atom * electron_heat(levels, slopes, system.kt))

    values = four(here, slopes)
    stronger = four(bound, slopes) - values
    # The pressure is as doubtful as a term of that size that scales as the ideal gas's does.
    stronger[-1] = the_four(system, 0.0, 0.0, stronger[0] / units.RYDBERG_PER_HARTREE * 2 / 3)[-1]
    estimates = jackknife(lambda kept: four(here[kept], slopes[kept]), len(here))
    return correction(estimates, [stronger, _HEAT_SHARE * values])
