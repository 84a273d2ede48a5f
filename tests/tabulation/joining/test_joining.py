"""The joining fit, on a fluid whose free energy is known."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse

from dvfe.errors import InputError
from tests.substance.gaps import gap
from tests.tabulation.joining import known_fluid
from tools.tabulation.joining import bumps, joins, splines
from tools.tabulation.joining.fit import JointFit
from tools.tabulation.joining.gaussian import Posterior, Rows
from tools.tabulation.joining.mesh import (
    ENTROPY,
    FREE,
    HEAT,
    PRESSURE,
    STIFFNESS,
    Mesh,
    differenced,
    graded,
    quantities,
)
from tools.tabulation.joining.model_rows import Sample
from tools.tabulation.joining.point_rows import in_rydberg, points_of, shared_errors

MESH = Mesh(graded([1e-3, 0.3, 1, 100], [0.7, 0.17, 0.17, 0.6]), graded([1e3, 1e6], [0.17, 0.5]))
DENSITY, KELVIN = np.exp(MESH.states.T)
EXACT = known_fluid.exact(MESH.states)
GAP = (DENSITY > 0.2) & (DENSITY < 4)
ISLAND = (DENSITY > 0.4) & (DENSITY < 2.6) & (KELVIN > 2000) & (KELVIN < 11_000)
REGIONS = {"island": ISLAND, "gap": GAP & ~ISLAND, "models": ~GAP}


def fitted(seed, points):
    samples = [Sample.of(model, "hydrogen", MESH.states) for model in known_fluid.models(seed)]
    return JointFit(MESH, samples, points)


def at_nodes(spline):
    return quantities(spline.derivatives(MESH.states).swapaxes(0, 1))


def mean_at_nodes(fit):
    return at_nodes(splines.free_energy(MESH, fit.posterior.mean))


def errors_at_nodes(fit):
    return np.linalg.norm(at_nodes(splines.errors(fit)[0]), axis=-1)


def scatter(fit, count):
    """Of the fit's own draws, with another seed than the stored modes', `[6, N]`."""
    draws = fit.deviations(count, 1).T
    return np.array([np.std(operator @ draws, axis=1) for operator in MESH.operators])


@pytest.fixture(scope="module")
def fit():
    return fitted(0, known_fluid.points(0))


def test_the_posterior_is_that_of_the_dense_formulas():
    mesh, generator = Mesh(np.linspace(0, 1, 4), np.linspace(7, 8, 9)), np.random.default_rng(0)
    design = scipy.sparse.vstack([*mesh.operators, scipy.sparse.eye_array(mesh.size)], "csr")
    target, shared = (generator.normal(size=(design.shape[0], *more)) for more in ((), (3,)))
    posterior = Posterior(mesh, [Rows(design, target, shared)])
    weighted = np.linalg.solve(np.eye(len(target)) + shared @ shared.T, design.toarray()).T
    covariance = np.linalg.inv(weighted @ design)
    np.testing.assert_allclose(posterior.mean, covariance @ weighted @ target, atol=1e-7)
    np.testing.assert_allclose(posterior.covariance_times(np.eye(mesh.size)), covariance, atol=1e-7)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), posterior.deviations(20_000, 0).T)
    np.testing.assert_allclose(np.cov(whitened), np.eye(mesh.size), atol=0.05)


def test_bumps_have_their_correlation_and_their_derivatives():
    places = np.linspace(-2, 3, 40)
    values = bumps.bumps(places, 0.7)[0]
    wanted = np.exp(-(((places[:, None] - places) / 0.7) ** 2) / 2)
    np.testing.assert_allclose(values @ values.T, wanted, atol=0.02)

    def field(states):
        return bumps.outer(*(bumps.bumps(x, 2.0) for x in states.T))

    weight = differenced(known_fluid.free_energy, MESH.states)[..., None]
    direct = differenced(lambda at: field(at)[0].T * known_fluid.free_energy(at), MESH.states)
    found = bumps.product(weight, field(MESH.states))
    np.testing.assert_allclose(found, direct.mT, atol=1e-4 * np.abs(direct).max())


def test_the_shared_errors_of_points_have_the_stated_sizes(fit):
    points = known_fluid.points()
    ratios = (
        np.linalg.norm(shared_errors(points, fit.molecules), axis=1) / points.systematic.ravel()
    )
    assert 0.98 < ratios.min() < ratios.max() < 1.2


def test_noise_in_the_stated_sizes_is_not_taken_for_a_shape(fit):
    """Else the fit would measure the shared errors by it, and drop them."""
    points = known_fluid.points()
    noise = np.random.default_rng(0).uniform(0.2, 1.8, points.systematic.shape)
    noisy = dataclasses.replace(points, systematic=noise * points.systematic)
    ratios = np.linalg.norm(shared_errors(noisy, fit.molecules), axis=1) / points.systematic.ravel()
    assert np.std(ratios) < np.std(noise) / 3


@pytest.fixture(scope="module")
def misses():
    """Of six fits, in their errors, `[6 seeds, 6, N]`."""
    fits = (fitted(seed, known_fluid.points(seed)) for seed in range(6))
    return np.array([(mean_at_nodes(fit) - EXACT) / scatter(fit, 200) for fit in fits])


@pytest.mark.slow
@pytest.mark.parametrize("region", REGIONS)
def test_a_known_free_energy_is_recovered_within_the_errors(misses, region):
    assert np.all(np.sqrt(np.mean(misses[..., REGIONS[region]] ** 2, axis=(0, 2))) < 1.3)


TOO_WIDE = gap("0.36: these models do measure the points' offset, which the errors do not credit")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("region", "index"),
    [
        pytest.param(region, index, marks=[TOO_WIDE] * ((region, index) == ("island", FREE)))
        for region in REGIONS
        for index in (FREE, PRESSURE, ENTROPY)
    ],
)
def test_those_errors_are_not_too_wide(misses, region, index):
    assert np.sqrt(np.mean(misses[:, index, REGIONS[region]] ** 2)) > 0.4


def test_the_errors_hold_all_of_the_points_systematic_errors_where_the_posterior_does_not(fit):
    points = known_fluid.points()
    of_f = MESH.operators_at(points.states)[FREE]
    whole, posterior = (
        np.median(np.std(of_f @ x.deviations(400, 0).T, axis=1) / points.systematic[:, 0])
        for x in (fit, fit.posterior)
    )
    assert posterior < 0.8
    assert whole == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("understated", "least", "most"), [(1, 1, 1.5), (8, 3, 12)])
def test_a_model_that_understates_its_errors_is_widened_by_the_points(understated, least, most):
    """The gas reaches into the points, and has one more mode, which they cannot see."""
    gas, plasma = (
        Sample.of(model, "hydrogen", MESH.states)
        for model in (known_fluid.Flawed("gas", 1, 1.0), known_fluid.models()[1])
    )
    thin = gas.modes[:, :1] * (DENSITY < 0.01)
    gas = dataclasses.replace(gas, modes=np.hstack([gas.modes / understated, thin]))
    factors = JointFit(MESH, [gas, plasma], known_fluid.points(shared=0)).factors
    cold, warm, unseen = factors["gas"]
    assert least <= cold == warm < most
    assert unseen == factors["plasma"].max() == 1


def test_the_stored_modes_keep_the_fits_errors_and_draw_stable_fluids(fit):
    modes, whole = at_nodes(splines.errors(fit)[0]), scatter(fit, 4000)
    for index in (FREE, PRESSURE, ENTROPY):
        ratios = np.linalg.norm(modes[index], axis=-1) / whole[index]
        assert np.mean(np.abs(ratios - 1) < 0.15) > 0.9
    weights = np.random.default_rng(0).normal(size=(modes.shape[-1], 20))
    draws = mean_at_nodes(fit)[..., None] + modes @ weights
    assert np.mean(draws[[STIFFNESS, HEAT]] > 0) > 0.999


def test_an_offset_of_the_points_is_absorbed_and_makes_no_step_in_pressure(fit):
    """A blend would turn 0.005 Ry over a factor of 2 in density into 0.007 Ry in P/n."""
    shifted = fitted(0, known_fluid.points(0, offset=0.005))
    change = mean_at_nodes(shifted) - mean_at_nodes(fit)
    assert np.median(np.abs(change[PRESSURE, ISLAND])) < 0.0007
    assert np.all(np.abs(change) < errors_at_nodes(fit))


@pytest.mark.slow
def test_the_points_fix_their_island_and_not_the_thin_gas(fit):
    share = at_nodes(splines.errors(fit)[1])[FREE]
    assert share[ISLAND].min() > 0.5
    assert share[DENSITY < 0.002].max() < 0.2
    alone = fitted(0, None)
    assert not at_nodes(splines.errors(alone)[1]).any()
    removed = 1 - (errors_at_nodes(fit) / errors_at_nodes(alone))[[PRESSURE, ENTROPY]] ** 2
    assert np.abs(removed.mean(axis=0) - share)[ISLAND].mean() < 0.1


def test_the_molecular_fraction_follows_the_sources(fit):
    found = at_nodes(fit.molecules)[FREE]
    misses = np.abs(found - 1 / (1 + np.exp(-known_fluid.bond(MESH.states))))
    assert misses[DENSITY < 0.05].max() < 0.01
    assert misses[ISLAND].mean() < 0.03
    assert 0 <= found.min() < found.max() <= 1 + 1e-12


def test_a_join_reports_a_planted_mismatch():
    model, points = known_fluid.Flawed("wide", 1, 10.0), known_fluid.points()
    values = Sample.of(model, "hydrogen", points.states).values[[FREE, ENTROPY, PRESSURE]].T
    values = values / in_rydberg(points.states) * [1, 1, 1.01] + [0.02, 0.1, 0]
    (join,) = joins.with_points("hydrogen", [model], dataclasses.replace(points, values=values))
    assert "| points, wide | 60 | 0.0200 | 0.100 | 1.0 |" in join.row()
    # At the thinnest and coldest point the model's own error is negligible.
    assert join.in_errors[0, 0] == pytest.approx(0.02 / np.hypot(0.0055, 0.0007), rel=1e-3)


def test_tables_of_both_isotopes_are_pooled_and_kept_from_helium():
    light = known_fluid.points()
    pooled = points_of("hydrogen", [light, light.of_isotope("deuterium")], MESH)
    np.testing.assert_allclose(pooled.values, np.tile(light.values, (2, 1)))
    assert points_of("helium", [light], MESH) is None
    with pytest.raises(InputError, match="outside 1000 to 1000000 K"):
        points_of("hydrogen", [dataclasses.replace(light, states=light.states - 1)], MESH)
