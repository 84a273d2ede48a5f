"""Fits the head of U to every energy and force that a run has sampled.

Local energies are too noisy for a gradient step to learn much from one batch. But the head is
linear, so a few sums hold all that the samples so far can tell. An energy's row is

    (the walker's class, its features φ, y = Ē_L - U_start)/σ,

less its mean over the step, which drifts as ψ learns. A force's row is the slope of that in one
coordinate. Step t counts in proportion to t, since ψ was worse before. The change of the head is
then the mean of its posterior. Its prior is Gaussian, and as wide as the samples ask for: narrow
about a trained U, and wide about an untrained one. In a survey of every density it stays narrow.
Its dilute walkers have large errors that no head can fit, which a wider prior would pass on.

Forces and energies can ask for different heads, since U lacks terms and the electrons lag. Only the
energies' head minimises F. So the forces are taken to measure it plus a random discrepancy, whose
size follows from how well their fit predicts the energies.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.special

from dvfe.physics.system import System

Sums: TypeAlias = Mapping[str, np.ndarray]  # `products` of the rows, the head's `start`, and more

ENERGY_STEP = "energy_step_kt"  # the log's column for the spread of a step of the head
ENTROPY_NOISE = "entropy_noise_kb"  # and that for the error that noisy fits leave in s
ENTROPY_SLOPES, _FORCES = "entropy_slopes", "force_products"  # among the sums
_PRIOR_WIDTHS = 1.5 ** np.arange(12)  # in the units of the head's coefficients
_DISCREPANCIES = 0.1 * 2.0 ** np.arange(6)  # in the same units. Their odds start as one over them


class Posterior(NamedTuple):
    """The head `[K]`, and its covariance `[K, K]`."""

    mean: np.ndarray
    covariance: np.ndarray


def with_step(
    sums: Sums,
    step: int,
    classes: np.ndarray,
    features: np.ndarray,
    misses: np.ndarray,
    noise: float,
) -> Sums:
    """Adds rows: `classes` one-hot `[W, C]`, `features` `[W, K]` and `misses` `[W]`.

    `noise` is the variance of a miss, in hartree².
    """
    rows = np.column_stack([classes, features, misses])
    rows -= rows.mean(axis=0)
    products = rows.T @ rows / noise
    if sums["products"].shape == products.shape:  # a survey's classes follow its walkers
        products += sums["products"] * step / (step + 1)
    return {**sums, "products": products}


def with_forces(
    sums: Sums, step: int, head: np.ndarray, along: np.ndarray, probed: np.ndarray, noise: float
) -> Sums:
    """Adds the rows (∇φ, ∇E - ∇U_start)/σ, of which each walker has 3N.

    Their products need only a few directional derivatives. Σ ∇φ∇φᵀ is estimated from random
    directions. Its error multiplies the distance of the present `head` from its fit, and so fades.

    Args:
        along: ∇φ·(∇E - ∇U) at the present head, `[W, K]`.
        probed: ∇φ·z for Z random z whose components are ±1, `[Z, W, K]`.
        noise: the variance of one component of a force, in hartree² per bohr².
    """
    rows = probed.reshape(-1, len(head))
    matrix = rows.T @ rows / len(probed)
    products = np.column_stack([matrix, along.sum(axis=0) + matrix @ (head - sums["start"])])
    return {**sums, _FORCES: products / noise + sums.get(_FORCES, 0) * step / (step + 1)}


def entropy_slopes(
    headless: np.ndarray, features: np.ndarray, head: np.ndarray, system: System
) -> np.ndarray:
    """∂s/∂head, `[K]` in k_B per atom, from the terms of U of samples that follow it."""
    return np.cov(features.T, headless + features @ head)[-1, :-1] / -(system.n * system.kt**2)


def with_entropy_slopes(sums: Sums, step: int, slopes: np.ndarray) -> Sums:
    """Takes a step's ∂s/∂head, `[K]` in k_B per atom, into their weighted mean."""
    mean = sums.get(ENTROPY_SLOPES, slopes)
    return {**sums, ENTROPY_SLOPES: mean + (slopes - mean) * 2 / (step + 2)}


def entropy_noise(slopes: np.ndarray, fit: Posterior) -> float:
    """The error that the fit leaves in s, in k_B per atom, given its `entropy_slopes`."""
    return math.sqrt(max(0.0, slopes @ fit.covariance @ slopes))


def fitted_head(sums: Sums, widens: bool = True) -> Posterior:
    """With a free constant for each class. It averages over priors and discrepancies."""
    products, first = sums["products"], -len(sums["start"]) - 1
    offsets = np.linalg.pinv(products[:first, :first], 1e-10, hermitian=True)
    free = products[first:, first:] - products[first:, :first] @ offsets @ products[:first, first:]
    energies, widths = free[:-1], _PRIOR_WIDTHS[: None if widens else 1]
    if _FORCES not in sums:
        fit = _over_priors(energies, widths)
        return Posterior(sums["start"] + fit.change, fit.covariance)
    fits, evidences, forces = [], [], sums[_FORCES]
    for size in _DISCREPANCIES:
        doubted = np.linalg.solve(np.eye(len(forces)) + size**2 * forces[:, :-1], forces)
        fits.append(both := _over_priors(energies + doubted, widths))
        evidences.append(both.evidence - _over_priors(doubted, widths).evidence - np.log(size))
    odds, changes = scipy.special.softmax(evidences), np.array([x.change for x in fits])
    apart = changes - odds @ changes
    covariance = np.tensordot(odds, [x.covariance for x in fits], 1) + apart.T * odds @ apart
    return Posterior(sums["start"] + odds @ changes, covariance)


class _Fit(NamedTuple):
    change: np.ndarray
    covariance: np.ndarray
    evidence: float  # its logarithm, up to a constant


def _over_priors(products: np.ndarray, widths: np.ndarray) -> _Fit:
    """The fit to `products` `[K, K + 1]`. The odds of a prior start as one over its variance."""
    precisions, axes = np.linalg.eigh(products[:, :-1])
    pulls, variances = axes.T @ products[:, -1], widths[:, None] ** 2
    totals = np.maximum(precisions, 0) + 1 / variances
    evidences = np.sum(pulls**2 / totals - np.log(totals * variances), axis=1) / 2
    evidences -= 2 * np.log(widths)
    odds, evidence = scipy.special.softmax(evidences), scipy.special.logsumexp(evidences)
    spreads = odds @ (1 / totals)
    return _Fit(axes @ (pulls * spreads), axes * spreads @ axes.T, float(evidence))
