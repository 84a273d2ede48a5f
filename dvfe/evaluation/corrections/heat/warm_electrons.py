"""The electrons' heat, from the density of states of the sampled protons.

To first order the free energy gains that of independent electrons in frozen bands,

    Δf = 2 Σ_a [(n_a - θ_a) ε_a + k_B T (n_a ln n_a + (1 - n_a) ln(1 - n_a))] / N,

where n is the Fermi function and θ its step at T = 0. The levels of all samples, each at its own
twist, share one chemical potential, as the parts of a large system do. A small cell has a fixed
number of electrons, and so less heat.
"""

import numpy as np
import scipy.special

from dvfe.evaluation.corrections.bands import occupations
from dvfe.physics.fermions import Fermions, lowest_filled


def electron_heat(
    levels: np.ndarray, slopes: np.ndarray, kt: float, count: int | None = None
) -> np.ndarray:
    """Per electron, e in hartree, s in k_B and ∂f/∂ln v, of `levels` `[samples, K]`.

    Each sample brings `count` electrons of each spin, by default K/2. `slopes` are the levels'
    derivatives with respect to ln v.
    """
    total, cold = len(levels) * (count or levels.shape[1] // 2), np.zeros(levels.size)
    cold[np.argsort(levels, axis=None)[:total]] = 1
    levels, slopes = levels.ravel(), slopes.ravel()
    warm = occupations(levels, total, kt)
    entropy = scipy.special.entr(warm) + scipy.special.entr(1 - warm)
    return np.array([(warm - cold) @ levels, entropy.sum(), (warm - cold) @ slopes]) / total


def cell_heat(levels: np.ndarray, slopes: np.ndarray, kt: float, count: int) -> np.ndarray:
    """The same of each sample, `[samples, 3]`, if its rising levels keep their own electrons."""
    fermions = Fermions(levels / kt, count)
    change = fermions.mean.numpy() - lowest_filled(count, levels.shape[1])
    terms = (
        np.sum(change * levels, axis=1),
        fermions.entropy.numpy(),
        np.sum(change * slopes, axis=1),
    )
    return np.transpose(terms) / count
