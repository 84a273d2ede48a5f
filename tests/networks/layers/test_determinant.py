import numpy as np
import pytest
import tensorflow as tf

from dvfe.networks.layers.determinant import complex_log_det, invert


@pytest.mark.parametrize("size", [1, 2, 9])
@pytest.mark.parametrize("unit", [0, 1j])
def test_elimination_matches_numpy(size, unit):
    real, imaginary = np.random.default_rng(size).normal(size=(2, 6, size, size))
    matrix = real + unit * imaginary
    matrix[0] = np.eye(size)[::-1]  # needs pivoting
    inverse, log_abs, sign = invert(tf.constant(matrix))
    np.testing.assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-10)
    np.testing.assert_allclose([sign, log_abs], np.linalg.slogdet(matrix), atol=1e-12)


def test_a_singular_matrix_spoils_only_its_own_sample():
    parts = np.random.default_rng(0).normal(size=(2, 3, 4, 4))
    parts[:, 0], parts[0, 1, 2, 2] = 0, np.nan
    log_abs = tf.function(complex_log_det, jit_compile=True)(parts)[0].numpy()
    assert np.isfinite(log_abs).tolist() == [False, False, True]


def test_second_derivatives_of_the_complex_determinant():
    parts, direction = np.random.default_rng(0).normal(size=(2, 2, 1, 3, 3))
    step = tf.constant(0.0, tf.float64)
    a, b = (x[0, 0] + 1j * x[1, 0] for x in (parts, direction))
    ratio = np.linalg.solve(a, b)
    for index, part in enumerate((np.real, np.imag)):
        with tf.GradientTape() as outer:
            outer.watch(step)
            with tf.GradientTape() as inner:
                inner.watch(step)
                value = complex_log_det(parts + step * direction)[index]
            slope = inner.gradient(value, step)
        assert outer.gradient(slope, step).numpy() == pytest.approx(part(-np.trace(ratio @ ratio)))
