import numpy as np
import pytest

from dvfe.devices import moments
from dvfe.devices.trees import Rows


@pytest.mark.parametrize("seed", range(3))
def test_two_replicas_give_numpys_statistics_of_the_valid_walkers(two_replicas, seed):
    random = np.random.default_rng(seed)
    classes = random.permutation(np.arange(30) % 7 // 2)
    valid = random.random(30) < 0.8
    values = np.where(
        valid[:, None], random.standard_cauchy((30, 3)) + 9 * classes[:, None], np.nan
    )

    def statistics(values, valid):
        return (
            Rows(moments.clipped(values, classes, valid, 1.5)),
            moments.mean(values, valid),
            moments.spread(values[:, 0], valid),
            moments.median(values),
            moments.class_means(values[:, 0], classes, valid)[0],
        )

    clipped, *found = two_replicas.program(statistics).fetched(Rows(values), Rows(valid))
    centres = np.array([np.nanmedian(values[classes == x]) for x in classes])[:, None]
    reach = 1.5 * np.nanmean(np.abs(values - centres))
    np.testing.assert_allclose(
        clipped, np.nan_to_num(np.clip(values, centres - reach, centres + reach))
    )
    assert np.any(clipped[valid] != values[valid])
    expected = np.nanmean(values, axis=0), np.nanstd(values[:, 0]), np.nanmedian(values)
    of_classes = [np.nanmean(values[classes == x, 0]) for x in range(4)]
    np.testing.assert_allclose(np.hstack(found), np.hstack([*expected, of_classes]))
