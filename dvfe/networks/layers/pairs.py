"""Particles, their pairs, and the sparse derivatives that pairs allow.

A function of one pair depends on x_ij = x_i - x_j alone, so its jet has three directions.
Only pooling over the sources i makes it a dense jet, with a direction for each of the 3N
moving coordinates, ordered by axis and then by particle.
"""

import dataclasses
import functools
import math

import numpy as np
import tensorflow as tf

from dvfe.networks.layers import jets
from dvfe.networks.layers.jets import Field, Jet
from dvfe.networks.layers.weights import project
from dvfe.physics.cell import minimum_image


@dataclasses.dataclass(frozen=True)
class Particles:
    """One species.

    Attributes:
        positions: `[3, B, N]`, in bohr.
        groups: how many equal runs of identical particles it has: 1 for protons, 2 for spins.
        order: the derivatives wanted with respect to these positions: none (0), the Jacobian
            (1), or the Laplacian too (2). At most one species has any.
        charges: `[N]`, what each counts for as a source of `radial_sums`.
    """

    positions: tf.Tensor
    groups: int = 1
    order: int = 0
    charges: np.ndarray | float = 1.0

    @property
    def count(self) -> int:
        return self.positions.shape[-1]

    def coordinates(self) -> Field:
        """The positions themselves, as a dense jet if derivatives are wanted."""
        identity = np.eye(3 * self.count).reshape(3, self.count, -1).transpose(0, 2, 1)
        return _seed(self.positions, identity[:, :, None], self.order)


class Pairs:
    """All pairs of a source i and a target j. Pair fields are `[F, I, B, J]`."""

    def __init__(self, sources: Particles, targets: Particles, box: float) -> None:
        self.sources, self.targets, self.box = sources, targets, box
        same = np.eye(sources.count, targets.count) * (sources is targets)
        self._diagonal = self.constant(same[None])
        self.off_diagonal = 1 - self._diagonal
        first, second = self._spread(sources.positions, targets.positions)
        identity = np.eye(3)[:, :, None, None, None] * (1 - same)[:, None]
        order = max(sources.order, targets.order)
        self.displacement = _seed(minimum_image(first - second, box), identity, order)

    def constant(self, array: np.ndarray) -> tf.Tensor:
        """`[F, I, J]` as a pair tensor."""
        return tf.constant(array[:, :, None], self.sources.positions.dtype)

    def length(self, squared: Field) -> Field:
        """The square root, with value and derivatives 0 for a particle paired with itself."""
        return jets.sqrt(squared + self._diagonal) * self.off_diagonal

    @functools.cached_property
    def distance(self) -> Field:
        """r_ij, `[1, I, B, J]`."""
        return self.length(jets.sum_features(self.displacement * self.displacement))

    def masks(self, kinds: int) -> np.ndarray:
        return kind_masks(kinds, self.sources.count)

    @functools.cached_property
    def _half_angles(self) -> tuple[Field, Field]:
        """sin and cos of πx_ij/L, up to a common sign, from N sines in place of N²."""
        k = math.pi / self.box
        first, second = k * self.sources.positions, k * self.targets.positions
        sin_i, sin_j = self._spread(_formed_once(tf.sin(first)), _formed_once(tf.sin(second)))
        cos_i, cos_j = self._spread(_formed_once(tf.cos(first)), _formed_once(tf.cos(second)))
        sin, cos = sin_i * cos_j - cos_i * sin_j, cos_i * cos_j + sin_i * sin_j
        return (
            jets.chain(self.displacement, sin, k * cos, -k * k * sin),
            jets.chain(self.displacement, cos, -k * sin, -k * k * cos),
        )

    @functools.cached_property
    def cos(self) -> Field:
        """cos(2πx_ij/L)."""
        half_sin, _ = self._half_angles
        return half_sin * half_sin * -2.0 + 1.0

    @functools.cached_property
    def sin(self) -> Field:
        """sin(2πx_ij/L)."""
        half_sin, half_cos = self._half_angles
        return half_sin * half_cos * 2.0

    def periodic_features(self, harmonics: int, softening: float | tf.Tensor) -> Field:
        """|sin(πx/L)|, then the cosines and sines of each harmonic: 1 + 6·harmonics features.

        A positive `softening`, in bohr, rounds off the first feature's cusp at x = 0.
        """
        half_sin, _ = self._half_angles
        squared = jets.sum_features(half_sin * half_sin)
        parts = [self.length(squared + (math.pi * softening / self.box) ** 2), self.cos, self.sin]
        for _ in range(harmonics - 1):
            cos, sin = parts[-2:]
            parts += [cos * self.cos + sin * self.sin * -1.0, sin * self.cos + cos * self.sin]
        return jets.concat(parts)

    def pool(self, field: Field, kernel: tf.Tensor) -> Field:
        """Σ_g K_g mean_{i∈g} field_ij over the sources' groups g, as `[out, B, J]`.

        `kernel` is `[groups·F, out, 1 or B]`.
        """
        groups = self.sources.groups
        size = self.sources.count // groups

        def group_sums(part: tf.Tensor) -> tf.Tensor:
            grouped = tf.reshape(part, (*part.shape[:-3], groups, size, *part.shape[-2:]))
            return tf.concat(tf.unstack(tf.reduce_sum(grouped, axis=-3), axis=-3), axis=0)

        kernel = kernel / size
        pooled = project(kernel, jets.linear(group_sums, field))
        if not isinstance(field, Jet):
            return pooled
        parts = zip(tf.split(kernel, groups), tf.split(field.jacobian, groups, 2), strict=True)
        return self._dense(pooled, tf.concat([project(k, part) for k, part in parts], axis=2))

    def total(self, field: Field) -> Field:
        """Σ_i field_ij, as `[F, B, J]`."""
        summed = jets.linear(lambda part: tf.reduce_sum(part, axis=-3), field)
        return self._dense(summed, field.jacobian) if isinstance(field, Jet) else summed

    def _dense(self, summed: Jet, by_source: tf.Tensor) -> Jet:
        """The dense jet of a sum over sources, from ∂/∂x_ij of the sum and of each term."""
        terms = [by_source] if self.sources.order else []
        if self.targets.order:
            own = tf.eye(self.targets.count, dtype=by_source.dtype)[:, None]
            terms.append(-own * summed.jacobian[:, :, None])
        jacobian = tf.add_n(terms)
        jacobian = tf.reshape(jacobian, (jacobian.shape[0], -1, *jacobian.shape[-2:]))
        laplacian = None if summed.laplacian is None else summed.laplacian * len(terms)
        return Jet(summed.value, jacobian, laplacian)

    @staticmethod
    def _spread(by_source: tf.Tensor, by_target: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return tf.transpose(by_source, (0, 2, 1))[..., None], by_target[:, None]


def cusp(r: Field, reach: float) -> Field:
    """-(R/3)(1 - r/R)³ within the `reach` R, which has the slope 1 at r = 0."""
    return jets.positive_cube(r * (-1 / reach) + 1.0) * (-reach / 3)


def kind_masks(kinds: int, count: int) -> np.ndarray:
    """`[kinds, I, J]`. Two kinds are pairs of like and of unlike spin."""
    if kinds == 1:
        return np.ones((1, 1, 1))
    spin = np.arange(count) < count // 2
    like = spin[:, None] == spin
    return np.stack([like, ~like]).astype(float)


def _seed(x: tf.Tensor, jacobian: np.ndarray, order: int) -> Field:
    """A jet that is linear in the coordinates, with a Jacobian that is the same for all samples."""
    if order == 0:
        return x
    shape = (x.shape[0], jacobian.shape[1], *x.shape[1:])
    spread = tf.broadcast_to(tf.constant(jacobian, x.dtype), shape)
    return Jet(x, spread, tf.zeros_like(x) if order == 2 else None)


def _formed_once(x: tf.Tensor) -> tf.Tensor:
    """`x`, through a matrix product. XLA would else compute it again for each pair that uses it."""
    return project(tf.eye(x.shape[0], dtype=x.dtype)[..., None], x)
