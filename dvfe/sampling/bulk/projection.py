"""What a fixed-phase projection of ψ gains, from the diffusion of electrons in |ψ|².

Let the electrons follow dR = ∇ ln|ψ| dt + dW at fixed nuclei. The best ψ of the same phase has an
energy that is lower, to second order in the error of ψ, by

    G = ∫₀^∞ ⟨δE_L(0) δE_L(t)⟩ dt.

Two walkers share each set of nuclei, and the difference of their E_L has no mean to subtract. The
slope of G in the volume comes from the same paths, reweighted to a slightly wider cell.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dvfe.physics.thermodynamics import STRETCH

_STEP = 0.02  # in 1/hartree
_WINDOW, _STEPS = 50, 120  # the steps that the integral spans, and those of a path
_LARGEST_DEVIATION = 20  # in medians. Only a step next to a node comes near it

# Electrons `[W, 2, E, 3]` and a stretch of the cell, to what `Sampler.local_energies` gives.
Measure = Callable[[np.ndarray, float], Mapping[str, np.ndarray]]


class Gains(NamedTuple):
    """Each pair's estimates, `[W]`, in hartree for the cell.

    Attributes:
        gain: G.
        slope: ∂G/∂ln V, over the first half of the window. The rest would mostly add noise.
        late: the part of G from the second half.
        phase: G of the imaginary part of E_L, which a smooth change of the phase would gain.
    """

    gain: np.ndarray
    slope: np.ndarray
    late: np.ndarray
    phase: np.ndarray


def projection_gains(
    measure: Measure,
    electrons: np.ndarray,
    random: np.random.Generator,
    stop: Callable[[], bool],
) -> Gains | None:
    """From pairs of `electrons` `[W, 2, E, 3]` that follow |ψ|²; None if it is told to `stop`.

    The steps have no Metropolis test, so their error is of first order in their length at any N.
    """
    rows = []
    for index in range(_STEPS):
        if index % 5 == 0 and stop():
            return None
        here, wider = measure(electrons, 1.0), measure(electrons, STRETCH)
        density = 2 * (wider["log_abs"] - here["log_abs"])
        drift, other = (_bounded(x["drift"]) for x in (here, wider))
        noise = math.sqrt(_STEP) * random.standard_normal(electrons.shape)
        odds = np.sum((other - drift) * noise, axis=(2, 3))
        rows.append([here["total"], wider["total"], here["imaginary"], density, odds])
        electrons = electrons + np.nan_to_num(drift) * _STEP + noise
    return _integrals(*np.swapaxes(rows, 0, 1))


def _integrals(
    energy: np.ndarray,
    wider: np.ndarray,
    imaginary: np.ndarray,
    density: np.ndarray,
    odds: np.ndarray,
) -> Gains:
    """From series `[T, W, 2]`.

    `density` and `odds` are how the wider cell changes ln|ψ|², and ln of each step's probability.
    """
    energy, wider, imaginary = (
        (x[..., 0] - x[..., 1]) / math.sqrt(2) for x in (energy, wider, imaginary)
    )
    reach = _reach(np.hypot(energy, imaginary))
    energy, wider, imaginary = (np.clip(x, -reach, reach) for x in (energy, wider, imaginary))
    wider, odds = energy + _tamed(wider - energy), _tamed(odds.sum(axis=-1))
    so_far = np.cumsum(odds, axis=0) - odds
    density = density.sum(axis=-1)
    density = _tamed(density - np.median(density, axis=0))
    # ψ is not normalised. The mean of `density` is taken from times far from each start.
    density = density - sum(np.roll(density, _STEPS // 2 + x, axis=0) for x in range(-9, 10)) / 19

    def terms(lag: int) -> list[np.ndarray]:
        first, last = np.s_[: _STEPS - lag], np.s_[lag:]
        product = energy[first] * energy[last]
        weight = density[first] + so_far[last] - so_far[first]
        change = wider[first] * wider[last] - product + product * weight
        return [x.mean(axis=0) for x in (product, change, imaginary[first] * imaginary[last])]

    lags = np.array([terms(lag) for lag in range(_WINDOW + 1)])
    gain, _, phase = np.trapezoid(lags, dx=_STEP, axis=0)
    early, change, _ = np.trapezoid(lags[: _WINDOW // 2 + 1], dx=_STEP, axis=0)
    # The same path takes longer in a wider cell, as the square of its length.
    return Gains(gain, (change / math.log(STRETCH) + 2 * early) / 3, gain - early, phase)


def _tamed(deviations: np.ndarray) -> np.ndarray:
    """A node moves as the cell widens, so every slope in the volume diverges next to one."""
    return np.clip(deviations, -_reach(deviations), _reach(deviations))


def _reach(deviations: np.ndarray) -> float:
    return _LARGEST_DEVIATION * float(np.median(np.nan_to_num(np.abs(deviations))))


def _bounded(drift: np.ndarray) -> np.ndarray:
    """Next to a node an electron drifts by at most √(2 dt). Elsewhere this changes little."""
    return drift / (1 + (_STEP * np.sum(drift**2, axis=-1, keepdims=True) / 2) ** 2) ** 0.25
