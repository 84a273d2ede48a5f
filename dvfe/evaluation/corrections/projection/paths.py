"""What a fixed-phase projection of ψ gains, from the diffusion of electrons in |ψ|².

Let the electrons follow dR = ∇ ln|ψ| dt + dW at fixed nuclei. The best ψ of the same phase has an
energy that is lower, to second order in the error of ψ, by

    G = ∫₀^∞ ⟨δE_L(0) δE_L(t)⟩ dt.

Two walkers share each set of nuclei, and the difference of their E_L has no mean to subtract. The
slope of G in the volume comes from the same paths, reweighted to a slightly wider cell.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.devices.streams import Stream, seed_from
from dvfe.devices.trees import Rows
from dvfe.networks.electrons.local_energy import LocalEnergy
from dvfe.physics.cell import wrap
from dvfe.physics.thermodynamics import STRETCH
from dvfe.sampling.electrons.scenes import Scene
from dvfe.sampling.motion.protocol import Vectors
from dvfe.sampling.portable import Parameters
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers

_STEP = 0.02  # in 1/hartree
_WINDOW, STEPS = 50, 120  # the steps that the integral spans, and those of a path
_STEPS_IN_A_CALL = 5
_LARGEST_DEVIATION = 20  # in medians. Only a step next to a node comes near it

# Electrons `[W, 2, E, 3]`, to their local energies in the cell and in one that is `STRETCH` wider.
Measure = Callable[[tf.Tensor], tuple[LocalEnergy, LocalEnergy]]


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
    sampler: Sampler,
    vectors: Vectors,
    walkers: Walkers,
    random: np.random.Generator,
    stop: Callable[[], bool],
) -> Gains | None:
    """From each proton walker's first two electron walkers; None if it is told to `stop`.

    The nuclei do not respond to the gain, so dilute molecules keep their size in its slope.
    """

    def scenes(at: Parameters, walkers: Walkers) -> tuple[Scene, Scene]:
        here, _ = sampler.scenes.of(at, walkers)
        shifts = sampler.energies.nuclear_shifts(at, walkers.protons)
        return here, sampler.scenes.wider(at, here, shifts.moved(walkers.protons, STRETCH))

    def part(at: Parameters, both: Any, electrons: tf.Tensor, seed: tf.Tensor) -> Rows:
        def measure(x: tf.Tensor) -> Any:
            return [sampler.energies.of(at, scene, wrap(x, at.box)) for scene in both]

        return Rows(
            diffused(measure, electrons, _STEPS_IN_A_CALL, Stream.of(seed, 0, electrons.shape[0]))
        )

    at, parts = sampler.placed(vectors), []
    both, electrons = sampler.program("two scenes", scenes)(at, walkers), walkers.electrons[:, :2]
    for _ in range(STEPS // _STEPS_IN_A_CALL):
        if stop():
            return None
        electrons, series = sampler.program("diffusion", part)(
            at, both, Rows(electrons), seed_from(random)
        )
        parts.append(sampler.replicas.fetched(series))
    return path_gains(np.concatenate(parts, axis=1))


def diffused(
    measure: Measure, electrons: tf.Tensor, steps: int, stream: Stream
) -> tuple[tf.Tensor, tf.Tensor]:
    """Pairs of `electrons` `[W, 2, E, 3]` after that many steps, and their series `[W, T, 5, 2]`.

    The steps have no Metropolis test, so their error is of first order in their length at any N.
    """

    def step(last: Any, index: tf.Tensor) -> Any:
        here, wider = measure(x := last[0])
        density = 2 * (wider.log_abs - here.log_abs)
        drift, other = _bounded(here.drift), _bounded(wider.drift)
        noise = math.sqrt(_STEP) * stream.split(index).normal(tuple(x.shape[1:]))
        odds = tf.reduce_sum((other - drift) * noise, axis=(2, 3))
        row = tf.stack([here.total, wider.total, here.imaginary, density, odds], axis=1)
        return x + tf.where(tf.math.is_finite(drift), drift, 0) * _STEP + noise, row

    start = electrons, tf.zeros((electrons.shape[0], 5, 2), tf.float64)
    path, series = tf.scan(step, tf.range(steps), start, parallel_iterations=1)
    return path[-1], tf.transpose(series, (1, 0, 2, 3))


def path_gains(series: np.ndarray) -> Gains:
    """From the series of `STEPS` steps of `diffused`, which started from |ψ|²."""
    with np.errstate(invalid="ignore", over="ignore"):
        return _integrals(*np.transpose(series, (2, 1, 0, 3)))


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
    density = density - sum(np.roll(density, STEPS // 2 + x, axis=0) for x in range(-9, 10)) / 19

    def terms(lag: int) -> list[np.ndarray]:
        first, last = np.s_[: STEPS - lag], np.s_[lag:]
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


def _bounded(drift: tf.Tensor) -> tf.Tensor:
    """Next to a node an electron drifts by at most √(2 dt). Elsewhere this changes little."""
    return drift / (1 + (_STEP * tf.reduce_sum(drift**2, axis=-1, keepdims=True) / 2) ** 2) ** 0.25
