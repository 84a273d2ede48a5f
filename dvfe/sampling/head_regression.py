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

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf

from dvfe.devices.collectives import SOLVE, all_sum
from dvfe.devices.moments import centred, masked, valid_count

Sums: TypeAlias = Mapping[str, Any]  # `products` of the rows, the head's `start`, and more

ENTROPY_SLOPES, _FORCES = "entropy_slopes", "force_products"  # among the sums
_PRIOR_WIDTHS = 1.5 ** np.arange(12)  # in the units of the head's coefficients
_DISCREPANCIES = 0.1 * 2.0 ** np.arange(6)  # in the same units. Their odds start as one over them
_OFFSET_RIDGE, _ROUNDING = 1e-12, 1e-15  # of a matrix's trace


class Posterior(NamedTuple):
    """The head `[K]`, and the covariance `[D, D]` of its products with D directions."""

    mean: tf.Tensor
    covariance: tf.Tensor


def ready_sums(sums: Sums, head: np.ndarray, classes: int, forces: bool = False) -> Sums:
    """With zeros for what they lack. A survey's classes follow its walkers, and may change."""
    size, ready = classes + len(head) + 1, {"start": head, ENTROPY_SLOPES: 0 * head}
    if forces:
        ready[_FORCES] = np.zeros((len(head), len(head) + 1))
    ready |= sums
    if np.shape(ready.get("products", 0)) != (size, size):
        ready["products"] = np.zeros((size, size))
    return ready


def with_step(
    sums: Sums,
    step: Any,
    classes: tf.Tensor,
    features: tf.Tensor,
    misses: tf.Tensor,
    noise: Any,
    valid: tf.Tensor,
) -> Sums:
    """Adds the `valid` rows of all replicas: `classes` one-hot `[w, C]`, `[w, K]` and `[w]`.

    `noise` is the variance of one of the `misses`, in hartree².
    """
    rows = centred(tf.concat([classes, features, misses[:, None]], axis=1), valid)
    with tf.name_scope(SOLVE):
        products = all_sum(tf.matmul(rows, rows, transpose_a=True)) / noise
    return {**sums, "products": products + sums["products"] * step / (step + 1)}


def with_forces(
    sums: Sums, step: Any, head: tf.Tensor, along: tf.Tensor, probed: tf.Tensor, noise: Any
) -> Sums:
    """Adds the rows (∇φ, ∇E - ∇U_start)/σ, of which each walker has 3N.

    Their products need only a few directional derivatives. Σ ∇φ∇φᵀ is estimated from random
    directions. Its error multiplies the distance of the present `head` from its fit, and so fades.

    Args:
        along: ∇φ·(∇E - ∇U) at the present head, `[w, K]`.
        probed: ∇φ·z for Z random z whose components are ±1, `[w, Z, K]`.
        noise: the variance of one component of a force, in hartree² per bohr².
    """
    rows = tf.reshape(probed, (-1, probed.shape[-1]))
    matrix = tf.matmul(rows, rows, transpose_a=True) / probed.shape[1]
    pull = tf.reduce_sum(along, axis=0) + tf.linalg.matvec(matrix, head - sums["start"])
    with tf.name_scope(SOLVE):
        products = all_sum(tf.concat([matrix, pull[:, None]], axis=1)) / noise
    return {**sums, _FORCES: products + sums[_FORCES] * step / (step + 1)}


def entropy_slopes(
    energies: tf.Tensor, features: tf.Tensor, valid: tf.Tensor, atoms: int, kt: Any
) -> tf.Tensor:
    """∂s/∂head, `[K]` in k_B per atom, from U `[w]` and its features at samples that follow it."""
    products = tf.linalg.matvec(masked(features, valid), centred(energies, valid), transpose_a=True)
    return all_sum(products) / ((1 - valid_count(valid)) * atoms * kt**2)


def with_entropy_slopes(sums: Sums, step: Any, slopes: tf.Tensor) -> Sums:
    """Takes a step's ∂s/∂head, `[K]` in k_B per atom, into their weighted mean."""
    mean = tf.where(tf.reduce_any(sums[ENTROPY_SLOPES] != 0), sums[ENTROPY_SLOPES], slopes)
    return {**sums, ENTROPY_SLOPES: mean + (slopes - mean) * 2 / (step + 2)}


def head_and_entropy_noise(sums: Sums, widens: bool = True) -> tuple[tf.Tensor, tf.Tensor]:
    """The fitted head, and the error that it leaves in s, in the units of the `ENTROPY_SLOPES`."""
    fit = fitted_head(sums, sums[ENTROPY_SLOPES][:, None], widens)
    return fit.mean, tf.sqrt(fit.covariance[0, 0])


def fitted_head(sums: Sums, directions: tf.Tensor, widens: bool = True) -> Posterior:
    """With a free constant for each class. It averages over priors and discrepancies.

    `directions` is `[K, D]`.
    """
    products, first = tf.convert_to_tensor(sums["products"]), -sums["start"].shape[0] - 1
    offsets, coupled = products[:first, :first], products[:first, first:]
    # The classes' columns add up to zero, so their products need a ridge.
    ridge = _OFFSET_RIDGE * tf.linalg.trace(offsets) + np.finfo(float).tiny
    explained = tf.linalg.triangular_solve(_factor(offsets, ridge), coupled)
    energies = (products[first:, first:] - tf.matmul(explained, explained, transpose_a=True))[:-1]
    widths = _PRIOR_WIDTHS[: None if widens else 1]
    if _FORCES not in sums:
        fit = _over_priors(energies[None], widths, directions)
        return Posterior(sums["start"] + fit.change[0], fit.covariance[0])
    forces, sizes = sums[_FORCES], np.asarray(_DISCREPANCIES)
    doubts = _factor(tf.constant(sizes[:, None, None] ** 2) * forces[:, :-1], 1.0)
    doubted = tf.linalg.cholesky_solve(doubts, tf.stack([forces] * len(sizes)))
    fits = _over_priors(tf.concat([energies + doubted, doubted], axis=0), widths, directions)
    both, alone = (_Fit(*(x[part] for x in fits)) for part in np.s_[: len(sizes), len(sizes) :])
    odds = tf.nn.softmax(both.evidence - alone.evidence - np.log(sizes))
    change = tf.tensordot(odds, both.change, 1)
    apart = (both.change - change) @ directions
    covariances = both.covariance + apart[:, :, None] * apart[:, None]
    return Posterior(sums["start"] + change, tf.tensordot(odds, covariances, 1))


class _Fit(NamedTuple):
    change: tf.Tensor
    covariance: tf.Tensor
    evidence: tf.Tensor  # its logarithm, up to a constant


def _over_priors(products: tf.Tensor, widths: np.ndarray, directions: tf.Tensor) -> _Fit:
    """The fit to each of `products` `[F, K, K + 1]`.

    The odds of a prior start as one over its variance.
    """
    precisions, (fits, size, _) = products[:, None, :, :-1], products.shape
    rounding = _ROUNDING * tf.abs(tf.linalg.trace(precisions))
    factors = _factor(precisions, (widths**-2.0 + rounding)[..., None, None])
    columns = tf.concat([products[..., -1:], tf.stack([directions] * fits)], axis=-1)
    whitened = tf.linalg.triangular_solve(factors, tf.stack([columns] * len(widths), axis=1))
    pulls, probes = whitened[..., :1], whitened[..., 1:]
    evidences = tf.reduce_sum(
        pulls[..., 0] ** 2 / 2 - tf.math.log(tf.linalg.diag_part(factors)), -1
    )
    evidences -= (size + 2) * np.log(widths)
    odds = tf.nn.softmax(evidences)[..., None, None]
    changes = tf.linalg.triangular_solve(factors, pulls, adjoint=True)
    return _Fit(
        tf.reduce_sum(odds * changes, axis=1)[..., 0],
        tf.reduce_sum(odds * tf.matmul(probes, probes, transpose_a=True), axis=1),
        tf.reduce_logsumexp(evidences, axis=1),
    )


def _factor(matrices: tf.Tensor, shift: Any) -> tf.Tensor:
    """Cholesky's, of the matrices plus `shift` times the identity."""
    return tf.linalg.cholesky(matrices + shift * tf.eye(matrices.shape[-1], dtype=tf.float64))
