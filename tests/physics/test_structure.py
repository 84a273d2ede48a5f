import numpy as np
import pytest

from dvfe.config.structures import bcc_lattice
from dvfe.physics import structure
from dvfe.physics.composition import Composition
from dvfe.physics.pair_correlations import pair_correlations

ATOMS = Composition.of(hydrogen=16)


def test_an_ideal_gas_has_no_structure():
    random = np.random.default_rng(0)
    protons, electrons = random.uniform(0, 5, (400, 16, 3)), random.uniform(0, 5, (400, 16, 3))
    for curve in pair_correlations(ATOMS, electrons / 5, protons / 5):
        assert np.mean(curve[:, 20:]) == pytest.approx(1, abs=0.02)
    assert structure.structure_factor(protons, 5.0)[1].mean() == pytest.approx(1, abs=0.02)


def test_bcc_has_its_neighbours_and_bragg_peaks():
    protons = bcc_lattice(16)[None] * 6.0
    g = pair_correlations(ATOMS, protons / 6, protons / 6)[0][0]
    assert structure.radii(6.0)[np.argmax(g > 0)] == pytest.approx(1.5 * 3**0.5, abs=0.025)
    k, (s,) = structure.structure_factor(protons, 6.0)
    first = np.argmax(s > 1e-9)
    assert (k[first], s[first]) == pytest.approx((2 * np.pi / 3 * 2**0.5, 16))
