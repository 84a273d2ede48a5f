"""ln p and all its derivatives, from one forward and one reverse pass of the flow."""

from typing import Any, NamedTuple

import tensorflow as tf

from dvfe.networks.layers.chunks import Chunked, chunk_size
from dvfe.sampling.portable import Parameters, Portable


class LogProb(NamedTuple):
    """Of W walkers.

    Attributes:
        value: ln p, with p in bohr^(-3N), `[W]`.
        sign: that of det ∂ζ/∂S, `[W]`.
        gradient: ∇ ln p, `[W, N, 3]` in 1/bohr.
        scores: ∂ ln p/∂θ in the flow's weights, `[W, P]`.
        zeta: the nuclei's images, `[W, N, 3]` in bohr.
        jacobian: ∂ζ/∂S, as `Image.jacobian` gives it.
    """

    value: tf.Tensor
    sign: tf.Tensor
    gradient: tf.Tensor
    scores: tf.Tensor
    zeta: tf.Tensor
    jacobian: tf.Tensor


class LogProbKernel:
    """A part of programs."""

    def __init__(self, portable: Portable) -> None:
        self._density = portable.traced.density
        chunk = chunk_size(16 * portable.traced.flow_elements)
        self._kernel = portable.kernel("ln p", Chunked(self._of_chunk, chunk))

    def __call__(self, at: Parameters, protons: tf.Tensor) -> LogProb:
        """Of `protons` `[W, N, 3]` in bohr."""
        of_base = [at.vectors["base"], tf.stack([at.rs, at.kt])] if self._density.base else []
        found = LogProb(*self._kernel([at.vectors["flow"], *of_base], [protons / at.scale]))
        return found._replace(gradient=found.gradient / at.scale, zeta=found.zeta * at.scale)

    def _of_chunk(self, vector: tf.Tensor, *arguments: tf.Tensor) -> Any:
        *of_base, protons = arguments
        copies = tf.tile(vector[:, None], (1, protons.shape[0]))
        with tf.GradientTape() as tape:
            tape.watch([protons, copies])
            value, image = self._density.distribution(copies, *of_base).log_prob_and_image(protons)
        gradient, scores = tape.gradient(value, [protons, copies])
        return value, image.sign, gradient, tf.transpose(scores), image.zeta, image.jacobian()
