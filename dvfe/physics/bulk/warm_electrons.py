"""The electrons' heat, from the density of states of the sampled protons.

To first order the free energy gains that of independent electrons in frozen bands,

    Δf = 2 Σ_a [(n_a - θ_a) ε_a + k_B T (n_a ln n_a + (1 - n_a) ln(1 - n_a))] / N,

where n is the Fermi function and θ its step at T = 0. The levels of all samples, each at its own
twist, share one chemical potential, as the parts of a large system do.
"""

import numpy as np
import scipy.special

from dvfe.physics.bulk.bands import occupations


def electron_heat(levels: np.ndarray, slopes: np.ndarray, kt: float) -> np.ndarray:
    """Per electron, e in hartree, s in k_B and ∂f/∂ln v, of half-filled `levels` `[samples, N]`.

    `slopes` are the levels' derivatives with respect to ln v.
    """
    cold = np.zeros(levels.size)
    cold[np.argsort(levels, axis=None)[: levels.size // 2]] = 1
    levels, slopes = levels.ravel(), slopes.ravel()
    warm = occupations(levels, levels.size // 2, kt)
    change = warm - cold
    entropy = scipy.special.entr(warm) + scipy.special.entr(1 - warm)
    return 2 * np.array([np.mean(change * levels), np.mean(entropy), np.mean(change * slopes)])
