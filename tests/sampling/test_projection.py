"""The projection's gain, against oscillators and against a dense diagonalisation."""

import itertools
import types

import numpy as np
import pytest
import scipy.linalg
import tensorflow as tf

from dvfe.devices.streams import Stream
from dvfe.evaluation.corrections.projection.paths import STEPS, diffused, path_gains
from dvfe.physics.thermodynamics import STRETCH


def gains(measure, electrons):
    """It runs eagerly, so `measure(x, stretch)` may be NumPy's."""

    def both(x):
        return [types.SimpleNamespace(**measure(x.numpy(), stretch)) for stretch in (1.0, STRETCH)]

    _, series = diffused(both, tf.constant(electrons), STEPS, Stream.of(1, 0, len(electrons)))
    return path_gains(series.numpy())


def assert_mean(samples, expected, rel):
    assert np.std(samples) / np.sqrt(len(samples)) < rel * abs(expected) / 3
    assert np.mean(samples) == pytest.approx(expected, rel=rel)


@pytest.mark.parametrize("power", [0.0, 2.0, 3.0])
def test_a_gaussian_of_the_wrong_width_gains_its_excess(power):
    """In x = r/λ the potential is 2x², and ψ = exp(-a x²/2) with a = 2.1 λ^power."""

    def measure(x, stretch):
        a, squares = 2.1 * stretch**power, np.sum(x * x, axis=(2, 3))
        total = (3 * a - a * a * squares) / (2 * stretch**2) + 2 * squares
        unnormalised = 5 * stretch - a * squares / 2
        return {"total": total, "imaginary": 0 * total, "log_abs": unnormalised, "drift": -a * x}

    def second_order(stretch):
        """Var(E_L) over the rate 2a/λ² at which x² relaxes, up to the time 1/2 in x."""
        a = 2.1 * stretch**power
        variance = 3 * (2 - a * a / (2 * stretch**2)) ** 2 / (2 * a * a)
        return variance * stretch**2 / (2 * a) * -np.expm1(-a)

    found = gains(measure, np.random.default_rng(0).normal(0, 4.2**-0.5, (12_000, 2, 1, 3)))
    assert_mean(found.gain, 3 * (2.1 / 4 + 1 / 2.1 - 1), 0.1)
    assert_mean(found.slope, (second_order(1.001) - second_order(1)) / 0.003, 0.12)
    assert not found.phase.any()


def test_a_ripple_gains_what_a_dense_diagonalisation_finds():
    """Here the drift changes far more with λ than the error does, so the paths' odds matter."""

    def parts(x, stretch):
        a = 3 * stretch**4
        exact = (a * a * x * x - a) / (2 * stretch**2)
        return a, exact + 0.3 * np.cos(2 * x)

    def measure(x, stretch):
        a, _ = parts(x, stretch)
        total, log_abs = (np.sum(y, axis=(2, 3)) for y in (0.3 * np.cos(2 * x), -a * x * x / 2))
        return {"total": total, "imaginary": 2 * total, "log_abs": log_abs, "drift": -a * x}

    def dense(stretch):
        x = np.linspace(-4, 4, 4001)
        (a, potential), hop = parts(x, stretch), 1 / (2 * (stretch * 0.002) ** 2)
        levels = scipy.linalg.eigvalsh_tridiagonal(
            potential + 2 * hop, np.full(4000, -hop), "i", (0, 0)
        )
        return 3 * (0.3 * np.exp(-1 / a) - levels[0])

    found = gains(measure, np.random.default_rng(0).normal(0, 6**-0.5, (12_000, 2, 1, 3)))
    assert_mean(found.gain, dense(1), 0.1)
    assert_mean(found.slope, (dense(1.01) - dense(0.99)) / 0.06, 0.12)
    np.testing.assert_allclose(found.phase, 4 * found.gain)
    assert abs(found.late.mean()) < 0.1 * found.gain.mean()


@pytest.mark.parametrize("name", ["total", "log_abs"])
def test_one_step_next_to_a_moving_node_cannot_carry_the_slope(name):
    def found(spike):
        calls = itertools.count()

        def measure(x, stretch):
            squares = np.sum(x * x, axis=(2, 3))
            total, log_abs = -0.1 * squares * stretch**4, -squares * stretch
            values = {"total": total, "log_abs": log_abs, "drift": -2 * stretch * x}
            values[name][0, 0] += spike * (stretch - 1) * (next(calls) // 2 == 60)
            return values | {"imaginary": 0 * total}

        return gains(measure, np.random.default_rng(0).normal(0, 0.5, (24, 2, 1, 3))).slope

    assert abs(found(1e5).mean() - found(0).mean()) < found(0).std() / np.sqrt(24)
