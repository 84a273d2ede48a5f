"""ln det of a geminal of rank N/2, which is the product of one determinant for each spin."""

import math

import tensorflow as tf

from dvfe.networks.layers import jets
from dvfe.networks.layers.determinant import complex_log_det, inverse_and_log_det, split_parts
from dvfe.networks.layers.jets import Field, Jet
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
        real, imaginary: the parts of c, `[B, K, N/2]`, or `[B, 2, K, N/2]` if the spins differ.
    """
    factor, cos, sin = wave_parts(jets.value(z), jets.value(hardness), waves, kinetic)
    both = _times(factor * cos, tf.concat([real, imaginary], axis=-1))
    both += _times(factor * sin, tf.concat([-imaginary, real], axis=-1))
    half = real.shape[-1]
    matrices = tf.reshape(tf.stack(tf.split(both, 2, axis=-1)), (2, -1, half, half))
    if not isinstance(z, Jet):
        return _up_times_conjugate_down(tf.reshape(complex_log_det(matrices), (2, -1, 2)))
    inverse, value = inverse_and_log_det(matrices)
    value = tf.reshape(value, (2, -1, 2))
    # Complex products are spelled out in their parts, since XLA does real ones twice as fast.
    columns = tf.reshape(tf.transpose(split_parts(inverse), (1, 3, 0, 2)), (-1, 2 * half, 2 * half))
    duals = [
        _times(columns, tf.concat(parts, axis=-1), transposed=True)
        for parts in ([real, -imaginary], [imaginary, real])
    ]
    k = 2 * math.pi * tf.transpose(waves, (0, 2, 1))
    y = jets.concat([z, hardness])
    jacobian, laplacian = _derivatives(y, k, kinetic[:, None], factor, cos, sin, *duals)
    return Jet(*map(_up_times_conjugate_down, (value, jacobian, laplacian)))


def wave_parts(
    z: tf.Tensor, hardness: tf.Tensor, waves: tf.Tensor, kinetic: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """1 + h_i κ_k, cos k·z_i and sin k·z_i, each `[B, N, K]`."""
    cos, sin = cos_sin(tf.matmul(tf.transpose(z, (1, 2, 0)), waves, transpose_b=True))
    return 1 + hardness[0, ..., None] * kinetic[:, None], cos, sin


def _times(rows: tf.Tensor, matrix: tf.Tensor, transposed: bool = False) -> tf.Tensor:
    """The electrons' `rows` `[B, N, X]` times one `matrix`, or that of each one's spin."""
    if matrix.shape.rank == 3:
        return tf.matmul(rows, matrix, transpose_b=transposed)
    n, width = rows.shape[1:]
    product = tf.matmul(tf.reshape(rows, (-1, 2, n // 2, width)), matrix, transpose_b=transposed)
    return tf.reshape(product, (-1, n, product.shape[-1]))


def _derivatives(
    y: Jet,
    k: tf.Tensor,
    kinetic: tf.Tensor,
    factor: tf.Tensor,
    cos: tf.Tensor,
    sin: tf.Tensor,
    real: tf.Tensor,
    imaginary: tf.Tensor,
) -> tuple[tf.Tensor, tf.Tensor]:
    """The Jacobian `[2, D, B, 2]` and the Laplacian `[2, B, 2]` of each spin's ln det Φ.

    Row i depends on y_i = (z_i, h_i) alone. With X^c = (∂Φ/∂y_c) Φ⁻¹, the slope along y_ci is
    X^c_ii, and the curvature is δ_ij (∂²Φ/∂y_c∂y_e Φ⁻¹)_ii - X^c_ij X^e_ji. That takes N³
    operations, where a jet of the matrix would take N⁴. `k` is `[B, 3, K]`. The arguments from
    `factor` on are `[B, N, K]`, and the last two are the parts of cΦ⁻¹.
    """
    (_, n, count), half = cos.shape, cos.shape[1] // 2

    def by_spin(parts: list[tf.Tensor]) -> tf.Tensor:
        """`[B, 2, parts · N/2, K]`."""
        return tf.concat([tf.reshape(part, (-1, 2, half, count)) for part in parts], axis=2)

    def product(across: tf.Tensor, along: tf.Tensor, columns: list[tf.Tensor]) -> tf.Tensor:
        slopes = [*(axis * factor * across for axis in tf.split(k, 3, axis=1)), kinetic * along]
        return tf.matmul(by_spin(slopes), by_spin(columns), transpose_b=True)

    x = product(-sin, cos, [real, imaginary]) + product(cos, sin, [-imaginary, real])
    x = tf.reshape(tf.stack(tf.split(x, 2, axis=-1)), (2, -1, 2, 4, half, half))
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

    local = tf.transpose(tf.linalg.diag_part(metric), (0, 1, 4, 2, 3))  # [B, 2, N/2, 4, 4]
    squares = tf.reshape(k[:, :, None] * k[:, None], (-1, 9, count))
    even = -factor * (tf.reshape(local[..., :3, :3], (-1, n, 9)) @ squares)
    odd = 2 * kinetic * (tf.reshape(local[..., :3, 3], (-1, n, 3)) @ k)
    a, b = even * cos - odd * sin, even * sin + odd * cos
    curvature = (by_spin([part]) for part in (a * real - b * imaginary, a * imaginary + b * real))
    laplacian += tf.reduce_sum(tf.stack(list(curvature)), axis=(-2, -1))
    laplacian += tf.einsum("pbsci,cbsi->pbs", own, tf.reshape(y.laplacian, (4, -1, 2, half)))
    return tf.einsum("pbsci,cdbsi->pdbs", own, spread), laplacian


def _up_times_conjugate_down(logs: tf.Tensor) -> tf.Tensor:
    """Real and imaginary parts `[2, ..., 2]` of each spin's logarithm, to `[2, ...]`."""
    up, down = tf.unstack(logs, axis=-1)
    return tf.stack([up[0] + down[0], up[1] - down[1]])
