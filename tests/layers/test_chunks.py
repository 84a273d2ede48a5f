import numpy as np
import pytest
import tensorflow as tf

from dvfe.layers.chunks import Chunked


@pytest.mark.parametrize("count", [0, 1, 4, 9])
def test_chunks_cover_any_batch(count):
    rows = tf.reshape(tf.range(2.0 * count), (count, 2))
    result = Chunked(lambda scale, x: scale * x, 4)([tf.constant(3.0)], [rows])
    np.testing.assert_array_equal(result, 3 * rows)


def test_a_kernel_is_traced_once_for_all_replicas(two_replicas):
    traces = []

    def double(x):
        traces.append(x.shape)
        return 2 * x

    rows = np.arange(12.0)
    np.testing.assert_array_equal(two_replicas.map(Chunked(double, 4))([], [rows]), 2 * rows)
    assert len(traces) == 1
