"""ln det of a geminal of rank N/2, which is the product of one determinant for each spin."""

import math

import tensorflow as tf

from dvfe.layers import jets
from dvfe.layers.determinant import complex_log_det, invert, join_parts, split_parts
from dvfe.layers.jets import Field, Jet
from dvfe.physics.waves import cos_sin


def factored_log_det(
    z: Field,
    hardness: Field,
    waves: tf.Tensor,
    kinetic: tf.Tensor,
    real: tf.Tensor,
    imaginary: tf.Tensor,
) -> Field:
    """ln det Φ↑Φ↓† as `[2, B]`, for Φ_ia = Σ_k (1 + h_i κ_k) exp(ik·z_i) c_ka.

    Args:
        z: backflow coordinates `[3, B, N]`, spin up first, in bohr.
        hardness: h, `[1, B, N]`.
        waves: k/2π, `[B, K, 3]`.
        kinetic: κ, `[B, K]`.
        real, imaginary: the parts of c, `[B, K, N/2]`.
    """
    by_axis = tf.transpose(waves, (2, 0, 1))[:, :, None]
    cos, sin = cos_sin(jets.short_sum(jets.value(z)[..., None] * by_axis, axis=0))
    factor = 1 + jets.value(hardness)[0, ..., None] * kinetic[:, None]
    both = (factor * cos) @ tf.concat([real, imaginary], axis=-1)
    both += (factor * sin) @ tf.concat([-imaginary, real], axis=-1)
    half = real.shape[-1]
    matrices = tf.reshape(tf.stack(tf.split(both, 2, axis=-1)), (2, -1, half, half))
    if not isinstance(z, Jet):
        return _up_times_conjugate_down(tf.reshape(complex_log_det(matrices), (2, -1, 2)))
    inverse, log_abs, sign = invert(join_parts(matrices))
    value = tf.reshape(tf.stack([log_abs, tf.math.angle(sign)]), (2, -1, 2))

    def by_spin(x: tf.Tensor) -> tf.Tensor:
        return tf.reshape(x, (-1, 2, half, x.shape[-1]))

    duals = tf.einsum("bka,bsai->bsik", tf.complex(real, imaginary), by_spin(inverse))
    k = 2 * math.pi * by_axis[:, :, None]
    factor, cos, sin = map(by_spin, (factor, cos, sin))
    y = jets.concat([z, hardness])
    jacobian, laplacian = _derivatives(y, k, kinetic[:, None, None], factor, cos, sin, duals)
    return Jet(*map(_up_times_conjugate_down, (value, jacobian, laplacian)))


def _derivatives(
    y: Jet,
    k: tf.Tensor,
    kinetic: tf.Tensor,
    factor: tf.Tensor,
    cos: tf.Tensor,
    sin: tf.Tensor,
    duals: tf.Tensor,
) -> tuple[tf.Tensor, tf.Tensor]:
    """The Jacobian `[2, D, B, 2]` and the Laplacian `[2, B, 2]` of each spin's ln det Φ.

    Row i depends on y_i = (z_i, h_i) alone. With X^c = (∂Φ/∂y_c) Φ⁻¹, the slope along y_ci is
    X^c_ii, and the curvature is δ_ij (∂²Φ/∂y_c∂y_e Φ⁻¹)_ii - X^c_ij X^e_ji. That takes N³
    operations, where a jet of the matrix would take N⁴. `duals` is cΦ⁻¹, `[B, 2, N/2, K]`.
    """
    half = cos.shape[2]
    slopes = tf.complex(
        tf.concat([-k * factor * sin, (kinetic * cos)[None]], axis=0),
        tf.concat([k * factor * cos, (kinetic * sin)[None]], axis=0),
    )
    x = split_parts(tf.einsum("cbsik,bsjk->bscij", slopes, duals))
    own = tf.linalg.diag_part(x)  # [2, B, 2, 4, N/2]
    spread = tf.reshape(y.jacobian, (*y.jacobian.shape[:-1], 2, half))
    metric = tf.einsum("cdbsi,edbsj->bsceij", spread, spread)
    flipped = tf.linalg.matrix_transpose(x)[:, :, :, None]
    first = x[:, :, :, :, None]
    products = tf.stack(
        [
            first[0] * flipped[0] - first[1] * flipped[1],
            first[0] * flipped[1] + first[1] * flipped[0],
        ]
    )
    laplacian = -tf.reduce_sum(products * metric, axis=(-4, -3, -2, -1))

    local = tf.transpose(tf.linalg.diag_part(metric), (2, 3, 0, 1, 4))[..., None]
    along_z = sum(k[a] * k[c] * local[a, c] for a in range(3) for c in range(3))
    mixed = jets.short_sum(k * local[:3, 3], axis=0)
    even, odd = -factor * along_z, 2 * kinetic * mixed
    curvature = tf.complex(even * cos - odd * sin, even * sin + odd * cos)
    laplacian += split_parts(tf.einsum("bsik,bsik->bs", curvature, duals))
    laplacian += tf.einsum("pbsci,cbsi->pbs", own, tf.reshape(y.laplacian, (4, -1, 2, half)))
    return tf.einsum("pbsci,cdbsi->pdbs", own, spread), laplacian


def _up_times_conjugate_down(logs: tf.Tensor) -> tf.Tensor:
    """Real and imaginary parts `[2, ..., 2]` of each spin's logarithm, to `[2, ...]`."""
    up, down = tf.unstack(logs, axis=-1)
    return tf.stack([up[0] + down[0], up[1] - down[1]])
