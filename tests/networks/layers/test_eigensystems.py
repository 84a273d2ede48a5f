"""The eigensolver of GPUs, run here on the CPU."""

import numpy as np
import pytest
import tensorflow as tf

from dvfe.networks.layers.chunks import shaped_for
from dvfe.networks.layers.eigensystems import eigh


@pytest.mark.parametrize("size", [19, pytest.param(75, marks=pytest.mark.slow), 57])
def test_halving_finds_the_spectrum_also_where_levels_are_equal(size):
    random = np.random.default_rng(0)
    bases = np.linalg.qr(random.normal(size=(5, size, size, 2)) @ [1, 1j])[0]
    bases[-1] = np.eye(size)
    plain, shells = np.sort(random.normal(size=size)), np.arange(size) // 12 * 1.0
    levels = np.array([plain, 50 + 1e-3 * plain, shells, shells + 1e-9 * plain, shells])
    matrices = bases * levels[:, None] @ bases.conj().mT
    with shaped_for(gpu=True):
        found, states = map(np.asarray, eigh(tf.constant(matrices)))
    np.testing.assert_allclose(found, levels, rtol=0, atol=1e-11)
    np.testing.assert_allclose(matrices @ states, states * found[:, None], rtol=0, atol=1e-11)
    np.testing.assert_allclose(states.conj().mT @ states, [np.eye(size)] * 5, rtol=0, atol=1e-11)
