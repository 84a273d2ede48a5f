"""The correction for a flow that folds.

The flow has degree one, so its signed determinant integrates to L^3N. Where it changes sign,
p = |det|/L^3N integrates to Z = 1/⟨sign⟩ > 1, and the sampled density p/Z has the entropy
-⟨ln p⟩ + ln Z. The uncorrected free energy is higher by k_B T ln Z, so it is still a bound.
"""

import math
from collections.abc import Mapping

import numpy as np

from dvfe.physics import units
from dvfe.physics.statistics import Estimate, stratified_mean
from dvfe.physics.system import System

_LEAST_SIGNIFICANCE = 5


def fold_corrections(
    system: System, chains: Mapping[str, np.ndarray], strata: np.ndarray
) -> dict[str, Estimate]:
    """The corrected entropy and free energy; nothing if ⟨sign⟩ is within five errors of zero.

    `chains` holds each chain's mean `sign`, `entropy_kb` and `free_energy_ry`, `[W]`.
    """
    sign = stratified_mean(chains["sign"], strata)
    if not sign.value > _LEAST_SIGNIFICANCE * sign.error:
        return {}
    # ln Z to first order in each chain's sign, which carries its covariance into the errors.
    per_atom = (1 - math.log(sign.value) - chains["sign"] / sign.value) / system.n
    kt_ry = system.kt * units.RYDBERG_PER_HARTREE
    return {
        "entropy_corrected_kb": stratified_mean(chains["entropy_kb"] + per_atom, strata),
        "free_energy_corrected_ry": stratified_mean(
            chains["free_energy_ry"] - kt_ry * per_atom, strata
        ),
    }
