"""The electrons' structure factor S at 2π/L, about their mean density at fixed nuclei.

Electrons are `[..., W, B, E, 3]`: B independent walkers around each of W sets of nuclei.
"""

import numpy as np


def fluctuation(electrons: np.ndarray, box: float) -> np.ndarray:
    """S, `[W]`."""
    densities = _phases(electrons, box).sum(axis=2)
    return np.mean(np.var(densities, axis=1, ddof=1), axis=-1) / electrons.shape[2]


def sum_rule_miss(electrons: np.ndarray, drift: np.ndarray, box: float) -> np.ndarray:
    """A quantity `[W]` with no mean, which shares much of the noise of S.

    With the `drift` b = ∇ ln|ψ| and y = Σ_i (k²/2 - ik·b_i) exp(ik·r_i), an integration by parts
    gives Cov(ρ_k, y) = Nk²/2 for any ψ. Where one mode holds the f-sum, y goes as δρ_k.
    """
    phases, (_, batch, count, _) = _phases(electrons, box), electrons.shape
    densities = phases.sum(axis=2)
    rates = np.sum(phases * (1 - 1j * drift * box / np.pi), axis=2)
    products = np.conj(densities - densities.mean(axis=1, keepdims=True)) * rates
    return np.mean(products.real.sum(axis=1), axis=-1) / ((batch - 1) * count) - 1


def _phases(positions: np.ndarray, box: float) -> np.ndarray:
    """exp(ik·r) for the shortest k along each axis."""
    return np.exp(2j * np.pi / box * positions)
