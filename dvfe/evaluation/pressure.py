"""The best mixture of the two pressures: the virial, and -∂E/∂V of `sampling/electrons/volume.py`.

They agree once ψ is at its minimum.
"""

import numpy as np

from dvfe.physics.statistics import Estimate, less_stratum_means, stratified_mean

_SIGMAS = 3


def virial_share(virial: np.ndarray, derivative: np.ndarray, strata: np.ndarray) -> float:
    """Its share in the mixture of the two, each `[W]`, with the least variance within the `strata`.

    That is nearly 0 in the metal, and larger among molecules. It is 0 if the two `disagree`, since
    a slightly wrong size of an atom's core costs little energy but much virial.
    """
    if disagree(stratified_mean(virial - derivative, strata)):
        return 0.0
    own, gap = (less_stratum_means(x, strata) for x in (derivative, derivative - virial))
    return float(np.clip(np.sum(own * gap) / (np.sum(gap * gap) + 1e-300), 0, 1))


def disagree(mismatch: Estimate) -> bool:
    """Whether noise cannot explain that difference of the two pressures."""
    return abs(mismatch.value) > _SIGMAS * mismatch.error


def combined_pressure(virial: np.ndarray, derivative: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """That mixture, `[W]`."""
    return derivative + virial_share(virial, derivative, strata) * (virial - derivative)
