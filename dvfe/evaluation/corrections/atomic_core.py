"""The model atom of `bands.py`, and what a small basis of plane waves misses of its core.

Waves that end at a wave number K cannot follow the cusp of a tight 1s shell, so they bind it too
weakly. The missing ones act only at the nucleus. A contact potential -g δ(r) stands in for them,
whose g gives a lone atom the level that it has in a whole basis.
"""

import functools

import numpy as np
import scipy.fft
import scipy.linalg

_KEPT, _WHOLE, _POINTS = 24, 384, 4096  # s waves below K, those of a whole basis, and radii


def shell_exponent(charge: int) -> float:
    """The variational ζ of a neutral atom's 1s shell, in 1/bohr."""
    return charge - 5 / 16 * (charge - 1)


@functools.lru_cache(maxsize=16)
def contact_strength(charge: int, cutoff: float, strength: float = 1.0) -> float:
    """g in hartree bohr³, for K = `cutoff` in 1/bohr and a potential that is times `strength`.

    The atom lies in a sphere, whose s waves are sin(k r)/r.
    """
    radius, zeta = (_KEPT + 0.5) * np.pi / cutoff, shell_exponent(charge)
    r, index = (np.arange(_POINTS) + 0.5) * radius / _POINTS, np.arange(1, _WHOLE + 1)
    decay, k = charge * np.exp(-2 * zeta * r), index * np.pi / radius
    potential = -(1 / r + zeta) * decay - np.cbrt(3 * zeta**3 / np.pi**2 * decay)
    cosines = strength * scipy.fft.dct(potential) / (2 * _POINTS)
    hamiltonian = cosines[np.abs(index[:, None] - index)] - cosines[index[:, None] + index]
    hamiltonian += np.diag(k**2 / 2)
    (level,) = scipy.linalg.eigvalsh(hamiltonian, subset_by_index=(0, 0))
    levels, states = np.linalg.eigh(hamiltonian[:_KEPT, :_KEPT])
    densities = (k[:_KEPT] @ states) ** 2 / (2 * np.pi * radius)  # at the nucleus
    return float(1 / np.sum(densities / np.maximum(levels - level, 1e-300)))
