import numpy as np

from dvfe.physics.cell import squared_distances
from dvfe.physics.system import BOND_BOHR
from dvfe.sampling.survey import SurveySampler, survey_states
from tests.helpers import random_model


def test_the_survey_spans_the_densities_and_mixes_both_phases_where_they_meet():
    rs, kt, bonding = survey_states(64)
    assert rs.min() < 1.02
    assert rs.max() > 3.9
    assert kt.max() > 4 * kt.min()
    between = bonding[(rs > 1.35) & (rs < 1.7)]
    assert between.min() < 0.1
    assert between.max() > 0.9


def test_bonding_walkers_hold_molecules_at_their_own_density(one_replica):
    model = random_model(n=8, ansatz="local", rs=1.5)
    sampler = SurveySampler(model, one_replica)
    walkers, (rs, kt, bonding) = sampler.fresh_walkers(64, 2, seed=0), survey_states(64)
    squared = squared_distances(walkers.protons, walkers.protons, model.system.box).numpy()
    nearest = np.sqrt(np.sort(squared)[..., 1]) * sampler.stretches(walkers)[:, None]
    assert nearest.min() > 0.4
    assert abs(np.median(nearest[(bonding == 1) & (rs > 2.2)]) - BOND_BOHR) < 0.15
    assert np.median(nearest[(bonding == 0) & (rs > 1.2) & (kt < 0.02)]) > 1.6
