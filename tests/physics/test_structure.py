import numpy as np
import pytest

from dvfe.config.structures import bcc_lattice
from dvfe.physics import structure


def test_an_ideal_gas_has_no_structure():
    random = np.random.default_rng(0)
    protons, electrons = random.uniform(0, 5, (400, 16, 3)), random.uniform(0, 5, (400, 2, 16, 3))
    for curve in structure.pair_correlations(protons, electrons, 5.0).values():
        assert curve[:, 20:].mean() == pytest.approx(1, abs=0.02)
    assert structure.structure_factor(protons, 5.0)[1].mean() == pytest.approx(1, abs=0.02)


def test_bcc_has_its_neighbours_and_bragg_peaks():
    protons = bcc_lattice(16)[None] * 6.0
    g = structure.pair_correlations(protons * 1.0, protons[:, None], 6.0)["g_pp"][0]
    assert structure.radii(6.0)[np.argmax(g > 0)] == pytest.approx(1.5 * 3**0.5, abs=0.025)
    k, (s,) = structure.structure_factor(protons, 6.0)
    first = np.argmax(s > 1e-9)
    assert (k[first], s[first]) == pytest.approx((2 * np.pi / 3 * 2**0.5, 16))
