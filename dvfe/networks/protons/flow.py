"""The residual flow that maps protons S to coordinates ζ, which follow the base distribution."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import keras
import tensorflow as tf

from dvfe.networks.layers import jets
from dvfe.networks.layers.backbone import FermiNet
from dvfe.networks.layers.determinant import invert, real_log_det
from dvfe.networks.layers.jets import Field, Jet
from dvfe.networks.layers.pair_terms import PairTerms
from dvfe.networks.layers.pairs import Pairs, Particles
from dvfe.networks.layers.weights import Linear, Network, Weights
from dvfe.networks.protons.moments import HeliumShift, MomentShift

_PREIMAGE_ITERATIONS, _LONGEST_SHARE = 50, 4.0


class Image(NamedTuple):
    """ζ `[B, N, 3]`; ln|det ∂ζ/∂S| and that determinant's sign, `[B]`; and its `factors`.

    Those are each block's Jacobian, `[B, 3N, 3N]`, with both indices ordered by axis and then by
    proton.
    """

    zeta: tf.Tensor
    log_det: tf.Tensor
    sign: tf.Tensor
    factors: list[tf.Tensor]

    def jacobian(self) -> tf.Tensor:
        """∂ζ/∂S, in that order."""
        return functools.reduce(lambda first, then: then @ first, self.factors)


OLD_BLOCKS: dict[str, Any] = {}  # those of stored runs, which `storage/old_forms` adds


@keras.saving.register_keras_serializable("dvfe")
class ResidualFlow(Network):
    """Bond, pair and moment blocks x → x + shift, then ζ = x + rs·FC(FermiNet(x)).

    With no such blocks this is Algorithm S2 of Xie et al. It starts as the identity. Positions
    are `[B, N, 3]`, in bohr, and ζ is not wrapped into the box. If the last nuclei are `helium`,
    one more block tells the species apart.
    """

    def __init__(
        self,
        box: float,
        rs: float,
        depth: int = 3,
        width: int = 32,
        pair_width: int = 16,
        harmonics: int = 1,
        pair_blocks: int = 0,
        seed: int = 0,
        bond_blocks: int = 0,
        moment_blocks: int = 0,
        helium: int = 0,
        **kwargs: Any,
    ) -> None:
        sizes = dict(depth=depth, width=width, pair_width=pair_width, harmonics=harmonics)
        blocks = dict(pair_blocks=pair_blocks, bond_blocks=bond_blocks, moment_blocks=moment_blocks)
        super().__init__(
            dict(box=box, rs=rs, seed=seed, helium=helium, **blocks, **sizes), **kwargs
        )
        self.box, self.rs = box, rs
        self.bond_blocks = [OLD_BLOCKS["bond"](name=f"bond_{i}") for i in range(bond_blocks)]
        self.pair_blocks = [PairTerms(rs, name=f"block_{i}") for i in range(pair_blocks)]
        self.moment_blocks = [MomentShift(rs, name=f"moments_{i}") for i in range(moment_blocks)]
        self.helium_blocks = [HeliumShift(rs, helium, name="helium_shift")] if helium else []
        self.backbone = FermiNet(box, (1,), depth, width, pair_width, harmonics, seed=seed)
        self.shift = Linear(width, 3, name="shift")

    def call(self, protons: tf.Tensor) -> tf.Tensor:
        return self.with_present_weights(self.apply, protons)

    def apply(self, weights: Weights, protons: tf.Tensor) -> tf.Tensor:
        """ζ."""
        *_, zeta = self._blocks(weights, protons, order=0)
        return tf.transpose(zeta, (1, 2, 0))

    def preimage(
        self, weights: Weights, zeta: tf.Tensor, guess: tf.Tensor, tolerance: float
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """S by iterating S ← S + ω(ζ - ζ(S)), and whether that met `tolerance` in bohr, `[B]`.

        ω is Barzilai and Borwein's estimate of the inverse slope, from the last two iterates. That
        needs no Jacobian, and converges while the flow stretches and squeezes, but does not fold.
        """

        def dot(first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
            return tf.reduce_sum(first * second, axis=(1, 2), keepdims=True)

        def iterate(protons: tf.Tensor, step: tf.Tensor, before: tf.Tensor, _: tf.Tensor) -> Any:
            miss = zeta - self.apply(weights, protons)
            response = before - miss
            share = tf.math.divide_no_nan(dot(step, response), dot(response, response))
            step = miss * tf.where(
                share > 0, tf.minimum(share, _LONGEST_SHARE), tf.ones_like(share)
            )
            return protons + step, step, miss, tf.reduce_max(tf.abs(miss), axis=(1, 2)) < tolerance

        protons, *_, found = tf.while_loop(
            lambda *state: ~tf.reduce_all(state[-1]),
            iterate,
            (guess, tf.zeros_like(zeta), tf.zeros_like(zeta), tf.zeros(zeta.shape[:1], tf.bool)),
            maximum_iterations=_PREIMAGE_ITERATIONS,
        )
        return protons, found

    def with_log_det(self, weights: Weights, protons: tf.Tensor) -> Image:
        """By forward mode."""
        images = list(self._blocks(weights, protons, order=1))
        factors = [_matrix(image) for image in images]
        log_abs, sign = real_log_det(tf.concat(factors, axis=0))
        shape = (len(images), -1)
        return Image(
            tf.transpose(jets.value(images[-1]), (1, 2, 0)),
            tf.reduce_sum(tf.reshape(log_abs, shape), axis=0),
            tf.reduce_prod(tf.reshape(sign, shape), axis=0),
            factors,
        )

    def jacobian(self, weights: Weights, protons: tf.Tensor) -> tf.Tensor:
        """`Image.jacobian`."""
        return self.with_log_det(weights, protons).jacobian()

    def _blocks(self, weights: Weights, protons: tf.Tensor, order: int) -> Iterator[Field]:
        """Each block's output `[3, B, N]`, with derivatives with respect to that block's input."""
        particles = Particles(tf.transpose(protons, (2, 0, 1)), order=order)
        blocks = *self.bond_blocks, *self.pair_blocks, *self.moment_blocks, *self.helium_blocks
        for block in blocks:
            shift = block.shift(weights, Pairs(particles, particles, self.box))
            image = particles.coordinates() + shift
            yield image
            particles = Particles(jets.value(image), order=order)
        (features,) = self.backbone.apply(weights, [particles])
        yield particles.coordinates() + self.shift.apply(weights, features) * self.rs


def pulled_back(jacobian: tf.Tensor, slopes: tf.Tensor) -> tf.Tensor:
    """Turns `slopes` in S into those in ζ, (∂ζ/∂S)⁻ᵀ·slopes, both `[B, N, 3]`."""
    batch, n, _ = slopes.shape
    by_axis = tf.reshape(tf.transpose(slopes, (0, 2, 1)), (batch, 3 * n))
    in_zeta = tf.linalg.matvec(invert(jacobian)[0], by_axis, transpose_a=True)
    return tf.transpose(tf.reshape(in_zeta, (batch, 3, n)), (0, 2, 1))


def _matrix(image: Jet) -> tf.Tensor:
    _, directions, batch, _ = image.jacobian.shape
    return tf.reshape(tf.transpose(image.jacobian, (2, 0, 3, 1)), (batch, directions, directions))
