from pathlib import Path

import numpy as np
import pytest

from dvfe.physics.structure import distances
from dvfe.physics.system import System
from dvfe.sampling.motion.surveyed import RS_QUANTILES, survey_states
from dvfe.sampling.phases import molecular_fraction
from dvfe.storage.checkpoints import read_saved_model


def test_the_survey_spans_the_densities_and_is_both_hot_and_cold_where_molecules_break():
    rs, kt = survey_states(64, RS_QUANTILES["dense"])
    assert rs.min() < 1.02
    assert rs.max() > 3.9
    between = kt[(rs > 1.35) & (rs < 1.7)]
    assert between.max() > 4 * between.min()


@pytest.mark.parametrize("name", ["pretrained:hydrogen", "pretrained:hydrogen_wide"])
def test_the_shipped_survey_has_seen_atoms_and_molecules(name):
    shipped = read_saved_model(Path(name))
    quantiles = RS_QUANTILES[shipped.architecture.energy_range]
    rs, kt = survey_states(len(shipped.walkers.protons), quantiles)
    fractions = []
    for protons, stretch in zip(shipped.walkers.protons, rs / shipped.system.rs, strict=True):
        protons, box = protons * stretch, shipped.system.box * stretch
        assert np.sort(distances(protons, protons, box))[:, 1].min() > 0.5
        fractions.append(molecular_fraction(protons[None], System().composition, box)[0])
    assert np.mean(fractions, where=(rs > 1.8) & (kt < 0.013)) > 0.8
    assert np.mean(fractions, where=rs < 1.3) < 0.25
