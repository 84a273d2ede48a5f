import numpy as np
import pytest

from dvfe.physics.system import System
from dvfe.sampling.pairing import starting_hosts


@pytest.mark.parametrize(("molecules", "helium"), [(8, 0), (3, 2), (0, 3)])
def test_every_molecule_and_atom_starts_with_both_spins(molecules, helium):
    """The nuclei are in any order, and some molecules straddle the cell's faces."""
    system, random = (
        System(n=2 * molecules + helium, n_helium=helium, rs=20),
        np.random.default_rng(0),
    )
    owners = np.append(random.permutation(np.arange(2 * molecules) // 2), 99 + np.arange(helium))
    centres = random.uniform(0, system.box, (5, 99 + helium, 3)) * [0, 1, 1]
    nuclei = (centres[:, owners] + random.normal(0, 0.2, (5, system.n, 3))) % system.box
    hosts = starting_hosts(nuclei, system, 40, random)
    assert (np.sort(hosts) == system.composition.hosts).all()
    for of_one_spin in np.split(hosts, 2, axis=-1):
        assert (np.sort(owners[of_one_spin]) == np.unique(owners)).all()
    is_up = (hosts[..., : system.electrons // 2] == 0).any(axis=-1)
    assert is_up.mean() == pytest.approx(0.5 if molecules else 1, abs=0.12)
