import numpy as np
import scipy.linalg

from dvfe.physics.plane_waves import lowest_plane_waves
from dvfe.physics.system import System
from dvfe.storage.old_forms.bands import Bands


def test_the_odd_response_gives_the_eigenstate_of_a_weak_potential():
    system = System(n=2, rs=0.1)
    bands, box = Bands(2, system.rs), system.box
    bands.response.assign(np.outer([0, 0, 1, 0], [1, 0, 0]).reshape(2, 2, 3))
    k = 2 * np.pi / box * (lowest_plane_waves(19) + np.array([0.05, 0.1, 0.15]))
    protons = np.random.default_rng(0).uniform(0, box, (2, 3))
    q = k[:, None] - k
    screening = (12 / np.pi) ** (2 / 3) / system.rs
    potential = -4 * np.pi / (np.sum(q * q, axis=-1) + screening) / box**3
    hamiltonian = np.diag(np.sum(k * k, axis=1) / 2)
    hamiltonian = hamiltonian + potential * np.exp(-1j * q @ protons.T).sum(axis=-1)
    ground = scipy.linalg.eigh(hamiltonian)[1][:, 0]
    ours = bands(protons[None], k[None], np.eye(19)[:1]).numpy()[0, :, 0]
    exact = ground[1:] / ground[0]
    assert np.linalg.norm(ours[1:] / ours[0] - exact) < 0.1 * np.linalg.norm(exact)
