"""The covariance of those errors of the bulk's f, s and P that differ from run to run."""

from collections.abc import Mapping

import numpy as np

from dvfe.evaluation.corrections.nuclear_size import series_less_small_cell
from dvfe.evaluation.estimates import chain_means, chain_strata
from dvfe.physics import units
from dvfe.physics.statistics import Budget, less_stratum_means
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import COVARIANCES, FREE_ENERGY_AND_SLOPES, HEADLINE
from dvfe.storage.chain_record import ChainRecord


def bulk_covariance(
    system: System, record: ChainRecord, noise: np.ndarray, bulk: Mapping[str, Budget]
) -> dict[str, float]:
    """Sampling errors and `training_noise`, by the names of `COVARIANCES`, in Ry, k_B and GPa.

    The chains and the noise each move all three. Since e = f + Ts, the bulk's errors of those give
    the covariance of f and s. The corrections' P counts as independent.
    """
    strata = chain_strata(system, record)
    series = map(series_less_small_cell(system, record).__getitem__, FREE_ENERGY_AND_SLOPES)
    chains = np.array([less_stratum_means(*chain_means(x, strata)) for x in series])
    sampled = chains @ chains.T / chains.shape[1] ** 2
    variances = [bulk[name].error ** 2 for name in FREE_ENERGY_AND_SLOPES]
    np.fill_diagonal(sampled, np.maximum(np.diag(sampled), variances))
    kt = system.kt * units.RYDBERG_PER_HARTREE
    excess = bulk["energy_ry"].error ** 2 - variances[0] - kt**2 * variances[1]
    sampled[0, 1] = sampled[1, 0] = excess / (2 * kt)
    noise = noise[[HEADLINE.index(x) for x in FREE_ENERGY_AND_SLOPES]]
    total = sampled + np.outer(noise, noise)
    return {name: float(total[place]) for name, place in COVARIANCES.items()}
