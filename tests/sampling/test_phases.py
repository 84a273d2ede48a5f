import numpy as np
import pytest

from dvfe.evaluation.cautions import phase_warnings
from dvfe.physics.structure import distances
from dvfe.physics.system import System
from dvfe.sampling.phases import molecular_fraction, phase_starts


@pytest.mark.parametrize(("n", "rs"), [(2, 3.0), (14, 4.0), (16, 1.6), (54, 1.6)])
def test_the_two_starts_are_all_atoms_and_all_molecules(n, rs):
    system = System(n=n, rs=rs)
    box = system.box
    starts = phase_starts(
        system.composition, np.full(2, box), np.array([False, True]), np.random.default_rng(0)
    )
    atoms, molecules = molecular_fraction(starts, system.composition, box)
    assert atoms == 0
    assert molecules > 0.6
    assert min(np.sort(distances(x, x, box))[:, 1].min() for x in starts) > 1


def test_a_molecule_across_the_cells_face_counts_and_a_chain_of_three_does_not():
    pair, chain = [[9.5, 5, 5], [0.9, 5, 5]], [[4, 1, 1], [5.4, 1, 1], [6.9, 1, 1]]
    assert molecular_fraction(
        np.array([[*pair, *chain, [5, 6, 6]]]), System(n=6).composition, 10.0
    ).numpy() == pytest.approx(1 / 3)


@pytest.mark.parametrize("name", ["molecular_fraction", "entropy_kb"])
def test_chains_that_stay_in_the_phase_of_their_start_get_a_warning(name):
    random = np.random.default_rng(0)
    rounds = {x: random.normal(0.5, 0.1, (5, 64)) for x in ("molecular_fraction", "entropy_kb")}
    assert phase_warnings(rounds) == []
    rounds[name][:, 32:] += 0.1
    (warning,) = phase_warnings(rounds)
    assert warning.startswith(f"the two phases disagree: {name}")
