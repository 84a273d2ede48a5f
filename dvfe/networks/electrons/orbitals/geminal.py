"""The plane-wave part of the geminal matrix."""

import math

import tensorflow as tf

from dvfe.networks.layers import jets
from dvfe.networks.layers.determinant import split_parts
from dvfe.networks.layers.jets import Field, Jet
from dvfe.physics.waves import cos_sin


def plane_wave_matrix(z: Field, k: tf.Tensor, occupations: tf.Tensor) -> Field:
    """D_ij = Σ_k λ_k exp(i k·(z↑_i - z↓_j)), as real and imaginary parts `[2, B, N/2, N/2]`.

    D_ij depends on z↑_i - z↓_j alone, so its derivatives are the first two moments of k.

    Args:
        z: backflow coordinates `[3, B, N]`, spin up first, in bohr.
        k: wave vectors `[B, K, 3]`, in 1/bohr.
        occupations: λ, `[B, K]`.
    """
    cos, sin = spin_waves(z, k)
    k = tf.transpose(k, (2, 0, 1))
    down = tf.complex(cos[1], -sin[1])

    def moments(factors: tf.Tensor) -> tf.Tensor:
        weight = (factors * occupations)[:, :, None]
        return tf.einsum("mbik,bjk->mbij", tf.complex(weight * cos[0], weight * sin[0]), down)

    matrix = split_parts(moments(tf.ones_like(k[:1]))[0])
    if not isinstance(z, Jet):
        return matrix

    def differences(part: tf.Tensor) -> tf.Tensor:
        up, down = tf.split(part, 2, axis=-1)
        return up[..., :, None] - down[..., None, :]

    slopes = split_parts(1j * moments(k))
    curvatures = -split_parts(moments(tf.reshape(k[:, None] * k, (9, *k.shape[1:]))))
    jacobian = jets.short_sum(slopes[:, :, None] * differences(z.jacobian), axis=1)
    # Σ_d (∂z↑_ia - ∂z↓_ja)(∂z↑_ic - ∂z↓_jc). The curvature is symmetric in a and c.
    own_up, own_down, cross = metrics(z)
    laplacian = jets.short_sum(slopes * differences(z.laplacian), axis=1)
    laplacian += tf.reduce_sum(curvatures * (own_up + own_down - 2 * cross), axis=1)
    return Jet(matrix, jacobian, laplacian)


def spin_waves(z: Field, k: tf.Tensor) -> tuple[list[tf.Tensor], list[tf.Tensor]]:
    """cos k·z and sin k·z, each as `[B, N/2, K]` for spin up and for spin down."""
    cos, sin = cos_sin(tf.einsum("abn,bka->bnk", jets.value(z), k / (2 * math.pi)))
    return tf.split(cos, 2, axis=1), tf.split(sin, 2, axis=1)


def metrics(z: Jet) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """∇z↑_ia·∇z↑_ic, ∇z↓_ja·∇z↓_jc and ∇z↑_ia·∇z↓_jc, to broadcast as `[9, B, N/2, N/2]`."""
    up, down = tf.split(z.jacobian, 2, axis=-1)
    own = tf.reduce_sum(z.jacobian[:, None] * z.jacobian, axis=2)
    own_up, own_down = tf.split(tf.reshape(own, (9, *own.shape[2:])), 2, axis=-1)
    cross = tf.einsum("adbi,cdbj->acbij", up, down)
    return own_up[..., :, None], own_down[..., None, :], tf.reshape(cross, (9, *cross.shape[2:]))
