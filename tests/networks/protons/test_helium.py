"""U, the flow and ψ of a mixture."""

from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf

from dvfe.config.structures import bcc_lattice
from dvfe.networks.protons.base import BoltzmannBase
from dvfe.networks.protons.energy import SPIN
from dvfe.physics.composition import HELIUM, Composition
from dvfe.storage.checkpoints import read_saved_model
from tests.helpers import random_model, random_samples

BASE = BoltzmannBase(wide=True, helium=True)
RANDOM = np.random.default_rng(0).normal(0, 0.5, BASE.vector().shape)


def energy(nuclei, rs, helium, vector=RANDOM):
    nuclei = tf.convert_to_tensor(nuclei, tf.float64)
    atoms = Composition.of(hydrogen=nuclei.shape[1] - helium, helium=helium)
    return BASE.potential(tf.constant(vector), nuclei, 0 * nuclei[:, 0, 0] + rs, atoms)


def scattered(n, rs, helium):
    box = Composition.of(hydrogen=n - helium, helium=helium).box(rs)
    return np.random.default_rng(n).uniform(0, box, (n, 3)), box


@pytest.mark.parametrize(("n", "helium"), [(6, 2), (54, 20)])
def test_the_energy_has_the_symmetries_of_the_cell_and_tells_the_species_apart(n, helium):
    x, box = scattered(n, 1.4, helium)
    within = np.concatenate([x[:-helium][::-1], x[-helium:][::-1]])
    images = x + box * np.random.default_rng(0).integers(-2, 3, x.shape)
    copies = [x, within, x + 0.37, images, x[:, [1, 2, 0]], x * [1, -1, 1], x[::-1]]
    *same, swapped = energy(copies, 1.4, helium).numpy()
    np.testing.assert_allclose(same, same[0], rtol=0, atol=1e-10)
    assert abs(swapped - same[0]) > 1e-3


@pytest.mark.parametrize(("partner", "charges"), [(0, 2), (-2, 4)])
def test_the_core_follows_the_charges(partner, charges):
    r, nuclei = np.array([1e-4, 1e-6]), np.tile(scattered(16, 1.3, 2)[0], (2, 1, 1))
    nuclei[:, -1] = nuclei[:, partner] + r[:, None] * np.array([2, -1, 2]) / 3
    assert np.ptp(energy(nuclei, 1.3, 2) - charges / r) < 1e-2


def test_a_large_cell_has_the_energy_of_all_its_pairs(monkeypatch):
    """Of a hot crystal, since atoms at random places can have any number of neighbours."""
    noise, box = scattered(54, 1.4, 4)
    nuclei = box * bcc_lattice(54)[None] + noise / 4
    spinless = BASE.replaced(RANDOM, SPIN, 0.0)  # that term has no end to its reach
    of_the_nearest = energy(nuclei, 1.4, 4, spinless)
    monkeypatch.setattr("dvfe.networks.protons.surroundings._LARGE_CELL", 54)
    np.testing.assert_allclose(of_the_nearest, energy(nuclei, 1.4, 4, spinless), rtol=1e-9)


def test_the_density_and_the_wave_function_are_symmetric_within_each_species_alone():
    model = random_model(n=4, ansatz="local", scale=0.05, helium=2, flow_moment_blocks=1)
    nuclei, electrons, twist = random_samples(model.system, 1)
    nuclei = nuclei[0, [[0, 1, 2, 3], [1, 0, 2, 3], [0, 1, 3, 2], [0, 2, 1, 3]]]
    log_psi = model.wavefunction(nuclei, electrons.repeat(4, 0), twist.repeat(4, 0))
    log_p, _ = model.log_prob([model.vectors()["flow"]], [nuclei])
    for *same, swapped in (np.real(log_psi), np.array(log_p)):
        np.testing.assert_allclose(same, same[0], rtol=0, atol=1e-9)
        assert abs(swapped - same[0]) > 1e-4


def test_the_shipped_mixture_has_hydrogens_weights_beside_its_own():
    mixture, pure = (
        read_saved_model(Path(f"pretrained:hydrogen_{name}")).weights for name in ("helium", "wide")
    )
    for network, arrays in mixture.items():
        own = {name for name in arrays if name.startswith(HELIUM)}
        assert own
        assert arrays.keys() - own == pure[network].keys()
        for name, array in pure[network].items():
            np.testing.assert_array_equal(arrays[name], array, err_msg=name)
