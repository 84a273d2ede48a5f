"""How many paths an evaluation's projection takes."""

import numpy as np
import pytest

from dvfe.config.motion import MotionKind
from dvfe.evaluation.corrections.projection import is_due
from dvfe.evaluation.corrections.projection.paths import Gains
from dvfe.physics.system import System
from dvfe.sampling.walkers import Walkers
from dvfe.storage.chain_record import ChainRecord

SYSTEM = System(n=16, rs=1.25)


def pairs_taken(rounds, scatter_ry, target_error):
    """The phase's gain of each pair is 0 or twice `scatter_ry` per atom, in turns."""
    walkers = Walkers.fresh(SYSTEM, 64, 2, seed=0)
    series = {"energy_ry": np.zeros((rounds, 64))}
    for pairs in range(0, 1000, 24):
        gains = dict.fromkeys(Gains._fields, np.arange(pairs) % 2 * scatter_ry * SYSTEM.n)
        record = ChainRecord(
            MotionKind.LEARNED, walkers, walkers.protons, series=series, projection=gains
        )
        if not is_due(SYSTEM, record, target_error):
            return pairs
    return None


@pytest.mark.parametrize(
    ("rounds", "scatter_ry", "expected"),
    [(4, 1e-4, 24), (4, 7e-4, 48), (4, 1.0, 96), (1, 1.0, 24), (40, 1e-4, 120), (40, 1.0, 120)],
)
def test_a_noisy_error_of_psi_gets_more_paths_but_never_starves_the_rounds(
    rounds, scatter_ry, expected
):
    """Nine times 0.0007 Ry over the root of the pairs is below 0.001 Ry from 40 pairs on."""
    assert pairs_taken(rounds, scatter_ry, 0.001) == expected
