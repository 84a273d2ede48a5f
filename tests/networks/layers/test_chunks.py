import numpy as np
import pytest
import tensorflow as tf

from dvfe.devices.trees import Rows
from dvfe.networks.layers.chunks import Chunked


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
    kernel = Chunked(double, 4)
    doubled = two_replicas.program(lambda x: Rows(kernel([], [x]))).fetched(Rows(rows))
    np.testing.assert_array_equal(doubled, 2 * rows)
    assert traces == [(4,)]


def test_no_chunk_is_larger_than_its_batch():
    sizes = Chunked(lambda x: x + x.shape[0], 256)([], [tf.zeros(6)])
    np.testing.assert_array_equal(sizes, [6] * 6)


@pytest.mark.parametrize("chunk", [4, 16])
def test_a_shorter_row_serves_several_in_a_row(chunk):
    sums = Chunked(tf.add, chunk)([], [tf.range(9), tf.constant([100, 200, 300])])
    np.testing.assert_array_equal(sums, np.arange(9) + np.repeat([100, 200, 300], 3))
