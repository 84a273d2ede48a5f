"""Sums of radial functions over each target's sources.

A sum Σ_i f(r_ij) or Σ_i f(r_ij) x_ij is linear in the coefficients of f. So the moments of the
basis are summed first, as one small matrix product for each target, and the coefficients act on
those. Pair tensors are `[B, J, I]` here, with the sources last, for the sake of that product.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.networks.layers.jets import Field, Jet
from dvfe.networks.layers.pairs import Particles, kind_masks
from dvfe.networks.layers.weights import project
from dvfe.physics.cell import minimum_image


class Sums(NamedTuple):
    """Features of each target: the scalars, and then the vectors' x, y and z.

    Attributes:
        total: `[F, B, J]`. A jet has the whole Laplacian, but only the target's own 3 directions.
        by_source: the Jacobian along the sources' directions, `[B, J, F, 3I]`, if they move.
        targets_move: whether the targets' own directions are among the moving coordinates.
    """

    total: Field
    by_source: tf.Tensor | None = None
    targets_move: bool = True

    def dense(self) -> Field:
        """With a direction for each moving coordinate, in the order of `Pairs.total`."""
        if not isinstance(self.total, Jet):
            return self.total
        own, parts = self.total.jacobian, []
        if self.targets_move:
            spread = own[:, :, None] * tf.eye(own.shape[-1], dtype=own.dtype)[:, None]
            parts.append(tf.reshape(spread, (own.shape[0], -1, *own.shape[-2:])))
        if self.by_source is not None:
            parts.append(tf.transpose(self.by_source, (2, 3, 0, 1)))
        return Jet(self.total.value, sum(parts[1:], parts[0]), self.total.laplacian)


def radial_sums(
    sources: Particles,
    targets: Particles,
    box: float,
    basis: Callable[[Field], Sequence[Any]],
    kernel: tf.Tensor,
    scalars: int,
) -> Sums:
    """Σ_i f(r_ij) for the first `scalars` functions f, and Σ_i f(r_ij) x_ij for the others.

    With s = f'/r, a term has ∂_d(f x_a) = s x_d x_a + f δ_ad and ∇²(f x_a) = (f'' + 4s) x_a. Each
    source counts with its charge.

    Args:
        basis: r `[1, B, J, I]` to W functions of it, each of that shape.
        kernel: the coefficients, `[W, kinds, functions, 1 or B]`, for the kinds of `kind_masks`.
    """
    size, kinds, functions, _ = kernel.shape
    kernel = tf.reshape(kernel, (size * kinds, functions, -1))
    same = np.eye(targets.count, sources.count) * (sources is targets)
    masks = [mask * (1 - same) * sources.charges for mask in kind_masks(kinds, sources.count)]
    ends = zip(tf.unstack(sources.positions), tf.unstack(targets.positions), strict=True)
    x = [minimum_image(source[:, None] - target[..., None], box) for source, target in ends]
    r, powers = tf.sqrt(tf.add_n([a * a for a in x]) + same)[None], [tf.ones_like(x[0]), *x]

    def summed(radial: Sequence[tf.Tensor], factors: Sequence[tf.Tensor]) -> tf.Tensor:
        """`[functions, factors, B, J]`."""
        masked = tf.stack([factor * mask for mask in masks for factor in factors], axis=2)
        moments = row_products(tf.stack(radial, axis=2), masked)
        return project(kernel, tf.reshape(moments, (size * kinds, -1, *moments.shape[2:])))

    def of_pairs(radial: Sequence[tf.Tensor]) -> tf.Tensor:
        """`[B, J, functions, 1, I]`."""
        masked = tf.stack([b * mask for b in radial for mask in masks])
        series = project(kernel, tf.reshape(masked, (*masked.shape[:2], -1)))
        series = tf.reshape(series, (functions, *masked.shape[1:]))
        return tf.transpose(series, (1, 2, 0, 3))[..., None, :]

    def features(of_powers: tf.Tensor) -> tf.Tensor:
        first, *others = tf.unstack(of_powers, axis=1)
        return tf.concat([first[:scalars], *(axis[scalars:] for axis in others)], axis=0)

    if not (sources.order or targets.order):
        return Sums(features(summed([b[0] for b in basis(r)], powers)))
    along_r = basis(Jet(r, tf.ones_like(r)[:, None], tf.zeros_like(r)))
    values, slopes = [b.value[0] for b in along_r], [b.jacobian[0, 0] / r[0] for b in along_r]
    value, slope = summed(values, powers), summed(slopes, [p * a for p in powers for a in x])
    slope = tf.reshape(slope, (functions, 4, 3, *slope.shape[2:]))
    own = slope + value[:, :1, None] * np.eye(4)[:, 1:, None, None]
    laplacian = summed(
        [b.laplacian[0] + 2 * s for b, s in zip(along_r, slopes, strict=True)], powers
    )
    laplacian += 2 * tf.pad(slope[:, 0], [[0, 0], [1, 0], [0, 0], [0, 0]])
    of_sources, of_target = float(sources.order > 0), float(targets.order > 0)
    total = Jet(
        features(value), features(own) * -of_target, features(laplacian) * (of_sources + of_target)
    )
    if not sources.order:
        return Sums(total)
    f, gradient = of_pairs(values), of_pairs(slopes) * tf.stack(x, axis=2)[:, :, None]
    of_vectors = [
        gradient[:, :, scalars:] * axis[:, :, None, None] + f[:, :, scalars:] * unit[:, None]
        for axis, unit in zip(x, np.eye(3), strict=True)
    ]
    by_source = tf.concat([gradient[:, :, :scalars], *of_vectors], axis=2)
    return Sums(total, tf.reshape(by_source, (*by_source.shape[:3], -1)), targets.order > 0)


@tf.custom_gradient
def row_products(first: tf.Tensor, second: tf.Tensor) -> Any:
    """Σ_i of `[B, J, F, I]` times `[B, J, G, I]`, as `[F, G, B, J]`.

    Autodiff's gradient has a product with a transposed left side, which XLA does several times
    more slowly.
    """

    def gradient(cotangent: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        by_target = (tf.transpose(cotangent, (2, 3, *axes)) for axes in ((0, 1), (1, 0)))
        return next(by_target) @ second, next(by_target) @ first

    return tf.transpose(tf.matmul(first, second, transpose_b=True), (2, 3, 0, 1)), gradient
