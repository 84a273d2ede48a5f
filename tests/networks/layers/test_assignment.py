import numpy as np
import pytest
import scipy.optimize

from dvfe.networks.layers.assignment import cheapest_assignment
from dvfe.networks.layers.chunks import xla


@pytest.mark.parametrize("size", [1, 2, 13])
def test_the_cost_is_that_of_scipys_assignment_also_among_ties(size):
    random = np.random.default_rng(size)
    costs = np.concatenate(
        [random.random((100, size, size)), random.integers(3, size=(100, size, size))]
    )
    for table, columns in zip(costs, xla(cheapest_assignment)(costs).numpy(), strict=True):
        assert sorted(columns) == list(range(size))
        best = table[scipy.optimize.linear_sum_assignment(table)].sum()
        assert table[range(size), columns].sum() == pytest.approx(best, abs=1e-12)
