"""The pressure as -∂E/∂V, by correlated sampling.

The same weights give ψ in a slightly wider cell, on scaled coordinates, so that

    ∂E = ⟨∂E_L⟩ + 2 Cov(E_L, ∂ ln|ψ|)    at each configuration of the protons.

The cusps stay exact there, so the 1/r terms that make the virial noisy cancel. The two pressures
agree once ψ is at its minimum. Both slopes diverge at a node of ψ, where a weight damps them.
Among dilute molecules the stretch is that of `rigid_stretch.py`, which has far less noise there.
"""

import math
from collections.abc import Mapping

import numpy as np

from dvfe.physics.statistics import Estimate, less_stratum_means, stratified_mean
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import STRETCH, the_four

_SIGMAS = 3


def pressure_derivative(
    system: System,
    here: Mapping[str, np.ndarray],
    wider: Mapping[str, np.ndarray],
    protons_move: bool,
) -> np.ndarray:
    """In GPa, `[W]`, with the kinetic term of protons that move.

    `here` and `wider`, from `Sampler.wider_energies`, hold `total`, `log_abs` and `node_weight`
    as `[measurements, W, B]`. The measurements are correlated, so the covariance pairs only
    different electron walkers.
    """
    energy, batch = here["total"], here["total"].shape[-1]
    slope, score = (_damped_slope(here, wider, name) for name in ("total", "log_abs"))
    energy = energy - np.mean(energy, axis=(0, 2), keepdims=True)
    same_walker = np.mean(energy.mean(axis=0) * score.mean(axis=0), axis=-1)
    covariance = np.mean(energy * score, axis=(0, 2)) + same_walker / (batch - 1)
    per_atom = (np.mean(slope, axis=(0, 2)) + 2 * covariance) / system.n
    return the_four(system, 0 * per_atom, 0 * per_atom, per_atom - system.kt * protons_move)[-1]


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


def _damped_slope(
    here: Mapping[str, np.ndarray], wider: Mapping[str, np.ndarray], name: str
) -> np.ndarray:
    """In ln V. The weights act on the distance from the median, so a large mean adds no noise."""
    values = (wider[name] - here[name]) / (3 * math.log(STRETCH))
    centre = np.median(np.nan_to_num(values))
    return centre + here["node_weight"] * (values - centre)
