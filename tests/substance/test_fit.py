"""The fit, against a dissociating fluid that is known in closed form."""

import numpy as np
import pytest

import dvfe
from dvfe.cli.eos import main as eos_command
from dvfe.substance.derivatives import ideal_gas, measured
from dvfe.substance.scan_fit.basis import Basis, Smoothness
from dvfe.substance.scan_fit.checks import fit_of, fit_report, point_checks, unstable_regions
from dvfe.substance.scan_fit.fit import Fit
from dvfe.substance.scan_fit.fitted_scan import FittedScan
from dvfe.substance.scan_fit.points import Points
from dvfe.substance.substance import Substance
from tests.substance import dissociating
from tests.substance.dissociating import STATES, exact, write_table

BETWEEN = np.exp(np.random.default_rng(0).uniform(*np.log([[0.4, 2000], [2.6, 11000]]), (300, 2))).T


@pytest.fixture(scope="module")
def eos(tmp_path_factory):
    return dvfe.eos(write_table(tmp_path_factory.mktemp("table") / "eos.csv"))


def refitted(eos, path, **table):
    """Another table on the same states, with the same smoothness."""
    points = Points.read(write_table(path / "eos.csv", **table))
    return Substance(FittedScan(Fit(points, fit_of(eos.substance()).smoothness)))


def test_the_errors_of_every_property_cover_the_truth_between_the_points(eos, tmp_path):
    truth, states, sigmas = exact(*BETWEEN), np.log(BETWEEN).T, []
    for seed in range(8):
        substance = refitted(eos, tmp_path, seed=seed)
        values, errors = substance.values(states), substance.errors(states)
        sigmas.append([(values[name] - x) / errors[name] for name, x in truth.items()])
    for name, rms in zip(truth, np.sqrt(np.mean(np.square(sigmas), axis=(0, 2))), strict=True):
        assert 1 / 1.5 < rms < 1.5, name
    assert np.median(errors["entropy_kb"]) < 0.02
    assert np.corrcoef(truth["heat_capacity_v_kb"], values["heat_capacity_v_kb"])[0, 1] > 0.8


def test_the_properties_are_the_derivatives_of_one_free_energy(eos, monkeypatch):
    def fitted(density, kelvin):
        return eos.at(density=density, temperature=kelvin)["free_energy_ry"].value

    monkeypatch.setattr(dissociating, "free_energy", fitted)
    density, kelvin = np.array([0.45, 0.7, 2.0]), np.array([4200, 2500, 9000])
    found = eos.at(density=density, temperature=kelvin)
    for name, value in exact(density, kelvin).items():
        np.testing.assert_allclose(found[name].value, value, rtol=1e-4, err_msg=name)


def test_the_held_out_score_is_that_of_refitting_without_each_point(tmp_path):
    points = Points.read(write_table(tmp_path / "eos.csv", states=STATES[:, ::5]))
    maps = measured(points.states)
    rows = maps @ Basis(Smoothness(), points.states).derivatives(points.states)
    data = points.values - (maps @ ideal_gas(points.states, "hydrogen")[..., None])[..., 0]
    weights, total = np.linalg.inv(points.covariance), 0
    for left in range(len(rows)):
        kept = np.arange(len(rows)) != left
        weighted = (weights @ rows)[kept].reshape(-1, rows.shape[-1])
        normal = np.eye(rows.shape[-1]) + rows[kept].reshape(weighted.shape).T @ weighted
        response = np.linalg.solve(normal, rows[left].T).T
        miss = data[left] - response @ weighted.T @ data[kept].ravel()
        total += miss @ np.linalg.solve(response @ rows[left].T + points.covariance[left], miss)
    assert Fit(points, Smoothness()).held_out_chi_squared == pytest.approx(total / data.size, 1e-4)


@pytest.mark.parametrize("pair", [("pressure", "temperature"), ("pressure", "entropy")])
def test_other_pairs_name_the_same_states_and_have_their_own_errors(eos, tmp_path, pair):
    found = eos.at(density=BETWEEN[0], temperature=BETWEEN[1])
    names = dict(pressure="pressure_gpa", temperature="temperature_k", entropy="entropy_kb")
    again = eos.at(**{x: found[names[x]].value for x in pair})
    np.testing.assert_allclose(again["density_g_cm3"].value, BETWEEN[0], rtol=1e-7)
    assert not again["pressure_gpa"].error.any()
    truth = exact(np.array([1.3]), np.array([6000.0])) | {"temperature_k": np.array([6000.0])}
    given = {names[x]: truth[names[x]] for x in pair}
    states = np.array([refitted(eos, tmp_path, seed=seed).states(given)[0] for seed in range(30)])
    value, error = eos.at(**{x: truth[names[x]][0] for x in pair})["density_g_cm3"]
    assert 1 / 1.6 < np.sqrt(np.mean((np.exp(states[:, 0]) - 1.3) ** 2)) / error < 1.6
    assert abs(value - 1.3) < 4 * error


def test_systematic_errors_are_carried_through_and_do_not_average_out(eos, tmp_path):
    def change(columns):
        columns["bulk_entropy_kb_sys"] += 0.5
        columns["bulk_pressure_gpa_sys"] += 0.2 * exact(*STATES)["pressure_gpa"]

    substance, state = refitted(eos, tmp_path, change=change), np.log([[1.6, 5000]])
    errors, values = substance.errors(state), substance.values(state)
    np.testing.assert_equal(values, eos.substance().values(state))
    assert errors["entropy_kb"] == pytest.approx(0.5, rel=0.01)
    assert errors["heat_capacity_v_kb"] == pytest.approx(0.5, rel=0.03)
    assert errors["pressure_gpa"] == pytest.approx(0.2 * values["pressure_gpa"], rel=0.01)
    assert errors["sound_speed_km_s"] > 0.05 * values["sound_speed_km_s"]


def test_an_entropy_that_is_not_the_slope_of_f_is_reported(eos, tmp_path):
    assert "chi^2" in fit_report(eos.substance())
    assert np.abs(point_checks(eos.substance())["entropy_kb_sigmas"]).max() < 4
    wrong = refitted(eos, tmp_path, change=lambda x: x["bulk_entropy_kb"].__iadd__(0.4))
    assert np.median(point_checks(wrong)["entropy_kb_sigmas"]) > 4
    assert fit_of(wrong).inflation > 1.5


def test_an_unstable_region_is_found(eos, tmp_path, monkeypatch):
    assert unstable_regions(eos.substance()) == []
    stable = dissociating.free_energy

    def with_loop(density, kelvin):
        return stable(density, kelvin) + 0.03 * np.exp(-((np.log(density / 0.7) / 0.35) ** 2))

    monkeypatch.setattr(dissociating, "free_energy", with_loop)
    with np.errstate(invalid="ignore"):
        looped = dvfe.eos(write_table(tmp_path / "eos.csv"))
    assert any("compressibility is negative" in x for x in unstable_regions(looped.substance()))
    with pytest.warns(UserWarning, match="negative heat capacity or compressibility"):
        looped.at(density=0.72, temperature=4000)


def test_a_point_that_failed_its_checks_is_left_out_and_named(eos, tmp_path):
    def change(columns):
        columns["failed_checks"] = 1.0 * (np.arange(STATES.shape[1]) == 20)
        columns["bulk_entropy_kb"][20] += 3

    substance = refitted(eos, tmp_path, change=change)
    assert fit_of(substance).inflation < 1.3
    assert "its own checks: 0.7 g/cm³ at 4000 K" in fit_report(substance)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (dict(states=STATES[:, :6]), "lie on one line"),
        (dict(change=lambda x: x.pop("bulk_entropy_kb")), "has no point with .* --cell"),
        (dict(change=lambda x: x["bulk_cov_fs"].__imul__(9)), "not those of a covariance"),
        (dict(change=lambda x: x.update(failed_checks=np.ones(60))), "the 0 points"),
    ],
)
def test_a_table_that_cannot_be_fitted_is_refused(tmp_path, table, cause):
    with pytest.raises(dvfe.DvfeError, match=cause):
        dvfe.eos(write_table(tmp_path / "eos.csv", **table))


def test_a_table_without_its_quantum_terms_has_one_isotope(eos):
    with pytest.raises(dvfe.DvfeError, match="--isotope=deuterium"):
        eos.at(density=2, temperature=5000, isotope="deuterium")


def test_a_scan_of_pure_helium_is_fitted_and_serves_helium_alone(tmp_path, capsys):
    """The same fluid per nucleus, with atoms that are 3.9715 times as heavy."""

    def as_helium(columns):
        ones = np.ones_like(columns["temperature_k"])
        columns |= {"n": 14 * ones, "n_helium": 14 * ones}
        columns["density_g_cm3"] = 3.9715 * columns["density_g_cm3"]

    path = write_table(tmp_path / "eos.csv", states=STATES[:, 36::2], change=as_helium)
    table = dvfe.eos(path)
    found, truth = table.at(density=3.9715 * 1.8, temperature=5000, helium=1), exact(1.8, 5000)
    for name in ("pressure_gpa", "entropy_kb"):
        assert abs(found[name].value - truth[name]) < 3 * found[name].error < 0.05 * truth[name]
    with pytest.raises(dvfe.DvfeError, match="ask for helium=1"):
        table.at(density=7.0, temperature=5000)
    assert eos_command([f"--table={path}", f"--output={tmp_path / 'out'}"]) == 0
    assert "Bulk helium from 12 points" in capsys.readouterr().out
