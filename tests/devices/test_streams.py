import numpy as np
import pytest
import scipy.stats
import tensorflow as tf

from dvfe.devices.streams import Stream
from dvfe.devices.trees import Rows
from dvfe.networks.layers.chunks import xla


def test_the_numbers_are_those_of_splitmix64():
    """Its first outputs from the seed 0, in and out of XLA."""
    known = np.array([0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F], float) / 2**64
    for draw in (Stream.uniform, xla(Stream.uniform)):
        np.testing.assert_allclose(draw(Stream(tf.zeros(1, tf.uint64)), (3,))[0], known, atol=1e-15)


@pytest.mark.parametrize("dtype", [tf.float32, tf.float64])
def test_seeds_uses_splits_rows_and_places_are_independent_normals(dtype):
    streams = [Stream.of(seed, use, 4000) for seed, use in ((0, 0), (0, 1), (1, 0), (2**63, 2**40))]
    streams += [streams[0].split(0), streams[0].split(1), streams[0].split(0).split(0)]
    table = np.concatenate([x.normal((4,), dtype) for x in streams], axis=1)
    assert scipy.stats.kstest(table.ravel(), "norm").pvalue > 1e-3
    correlations = np.corrcoef(np.hstack([table[1:], table[:-1]]).T) - np.eye(2 * table.shape[1])
    assert np.abs(correlations).max() < 5 / np.sqrt(4000)


def test_a_walkers_numbers_do_not_depend_on_the_replicas(one_replica, two_replicas):
    def draws(rows):
        return Rows(Stream.of(3, 4, rows.shape[0]).uniform((2,)))

    one, two = (x.program(draws).fetched(Rows(np.zeros(6))) for x in (one_replica, two_replicas))
    np.testing.assert_array_equal(one, two)
    assert len(np.unique(one)) == 12
