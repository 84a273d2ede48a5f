import itertools

import numpy as np
import pytest

from dvfe.config.evaluation import chain_count
from dvfe.physics.plane_waves import closed_shell_count, lowest_plane_waves
from dvfe.physics.system import System
from dvfe.physics.twists import cubic_classes, monkhorst_pack
from dvfe.sampling.walkers import Walkers


def test_twist_mesh():
    mesh = monkhorst_pack(4)
    np.testing.assert_allclose(mesh[[0, 1, 4]] * 8, [[-3, -3, -3], [-1, -3, -3], [-3, -1, -3]])
    assert sorted(np.bincount(cubic_classes(mesh))) == [8, 8, 24, 24]
    np.testing.assert_array_equal(monkhorst_pack(1), np.zeros((1, 3)))


@pytest.mark.parametrize(("twists", "count"), [(1, 32), (2, 32), (3, 54), (4, 32), (6, 108)])
def test_pooled_chains_and_their_opposites_cover_the_mesh_evenly(twists, count):
    assert chain_count(0, twists, 1, pooled=16) == count
    own = Walkers.fresh(System(n=2, twists=twists), count, 2, seed=0).twists
    _, uses = np.unique(np.round([*own, *-own], 9) + 0.0, axis=0, return_counts=True)
    assert (len(uses), len(set(uses))) == (twists**3, 1)


def test_plane_waves_fill_shells():
    assert [closed_shell_count(n) for n in (1, 2, 8, 34, 57, 58, 128)] == [
        1,
        7,
        19,
        57,
        57,
        81,
        147,
    ]
    everything = np.sort(
        np.sum(np.array(list(itertools.product(range(-6, 7), repeat=3))) ** 2, axis=1)
    )
    for count in (1, 8, 27, 64, 500):
        np.testing.assert_array_equal(np.sum(lowest_plane_waves(count) ** 2, 1), everything[:count])
