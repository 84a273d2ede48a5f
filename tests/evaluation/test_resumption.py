"""Nothing that an evaluation has sampled is lost, or mixed with another's."""

import dataclasses
import json
import os
import signal

import numpy as np
import pytest

from dvfe.config.evaluation import Sampling
from dvfe.errors import InputError, InterruptedRunError
from dvfe.evaluation.chains import Chains
from dvfe.evaluation.corrections import projection
from dvfe.io.signals import Stopper
from tests.helpers import QUICK


@pytest.fixture
def rounds(monkeypatch):
    """Counts the rounds that are sampled, and calls `rounds.hook` after each."""
    measured = Chains._measured

    def counting(self, record):
        record = measured(self, record)
        counting.count += 1
        counting.hook(record)
        return record

    counting.count, counting.hook = 0, lambda _: None
    monkeypatch.setattr(Chains, "_measured", counting)
    return counting


def results(folder):
    return json.loads((folder / "results.json").read_text())


def test_a_kill_costs_one_round_and_a_smaller_target_extends(tiny_model, tmp_path, rounds):
    def kill(record):
        if record.rounds == 3:
            raise SystemExit

    rounds.hook = kill
    with pytest.raises(SystemExit):
        tiny_model.evaluate(tmp_path, **QUICK)
    rounds.hook = lambda _: None
    first = tiny_model.evaluate(tmp_path, **QUICK)
    assert (first.sampling["rounds"], rounds.count) == (4, 5)
    assert tiny_model.evaluate(tmp_path, **QUICK).bulk == first.bulk
    assert rounds.count == 5

    finer = QUICK | {"target_error": 0.7 * first.results["energy_ry"].error}
    extended = tiny_model.evaluate(tmp_path, **finer)
    assert rounds.count == extended.sampling["rounds"] + 1 > 5
    assert extended.results == tiny_model.evaluate(**finer).results
    assert not (tmp_path / "earlier").exists()


def test_other_settings_never_replace_finished_results(tiny_model, tmp_path, rounds):
    tiny_model.evaluate(tmp_path, **QUICK)
    finished = results(tmp_path)
    rounds.hook = lambda _: os.kill(os.getpid(), signal.SIGINT)
    with pytest.raises(InterruptedRunError, match="after 1 rounds"):
        tiny_model.evaluate(tmp_path, seed=1, **QUICK)
    assert results(tmp_path) == finished

    rounds.hook = lambda _: None
    other = tiny_model.evaluate(tmp_path, seed=1, **QUICK)
    assert (rounds.count, other.sampling["rounds"]) == (8, 4)
    assert results(tmp_path)["energy_ry"] != finished["energy_ry"]
    assert results(tmp_path / "earlier" / "1") == finished


def test_other_weights_have_other_chains(tiny_model):
    snapshot = tiny_model._snapshot
    flow = {name: np.nextafter(x, 9) for name, x in snapshot.weights["flow"].items()}
    other = dataclasses.replace(snapshot, weights={**snapshot.weights, "flow": flow})
    assert other.fingerprint() != snapshot.fingerprint()


def test_deuterium_needs_no_new_samples(tiny_model, tmp_path, rounds):
    light = tiny_model.evaluate(tmp_path, **QUICK)
    heavy = tiny_model.evaluate(tmp_path, isotope="deuterium", **QUICK)
    assert rounds.count == 4
    change = {name: x.value - light.results[name].value for name, x in heavy.results.items()}
    assert change["entropy_kb"] == pytest.approx(1.5 * np.log(1.99900750))
    assert change["free_energy_ry"] == pytest.approx(-change["entropy_kb"] * 6000 / 157887.5)
    assert (change["energy_ry"], change["pressure_gpa"]) == (0, 0)
    assert heavy.results["density_g_cm3"].value == pytest.approx(2.7587, abs=1e-3)
    quantum = [x.corrections["nuclear_quantum"]["free_energy_ry"].value for x in (light, heavy)]
    assert quantum[0] / quantum[1] == pytest.approx(2, rel=0.01)


def test_a_target_for_the_pressure_extends_the_same_chains(tiny_model, tmp_path, rounds):
    first = tiny_model.evaluate(tmp_path, **QUICK)
    share = 0.7 * first.cell()["pressure_gpa"].error / first.bulk["pressure_gpa"].value
    finer = tiny_model.evaluate(tmp_path, target_pressure_error=share, **QUICK)
    assert rounds.count == finer.sampling["rounds"] > 4
    assert finer.cell()["pressure_gpa"].error <= share * finer.bulk["pressure_gpa"].value


def test_the_projection_joins_stored_chains_and_is_sampled_once(tiny_model, tmp_path, monkeypatch):
    plain, settings = tiny_model.evaluate(tmp_path, **QUICK), QUICK | {"projection": True}
    monkeypatch.delattr(Chains, "_measured")
    projected = tiny_model.evaluate(tmp_path, **settings)
    assert projected.results == plain.results
    gain = projected.corrections["projection"]["energy_ry"].value
    assert projected.bulk["energy_ry"].value == pytest.approx(plain.bulk["energy_ry"].value + gain)
    monkeypatch.delattr(projection, "with_paths")
    assert tiny_model.evaluate(tmp_path, **settings).bulk == projected.bulk


def test_rounds_that_drift_are_dropped_and_outlasted(tiny_model, tmp_path, rounds):
    def too_high_at_first(record):
        record.series["energy_ry"][-1] += max(0, 7 - rounds.count)

    rounds.hook = too_high_at_first
    evaluation, steady = (tiny_model.evaluate(x, **QUICK) for x in (tmp_path, None))
    assert (evaluation.sampling["burn_in"], evaluation.sampling["rounds"]) == (3 + 8, 8)
    (value, error), expected = evaluation.results["energy_ry"], steady.results["energy_ry"]
    assert abs(value - expected.value) < 4 * np.hypot(error, expected.error)
    assert not any("equilibrated" in x for x in evaluation.warnings)


def test_results_without_forces_do_not_replace_those_with_them(tiny_model, tmp_path):
    tiny_model.evaluate(tmp_path, **QUICK)
    (tmp_path / "forces.xyz").write_text("labels")
    tiny_model.evaluate(tmp_path, **QUICK)
    assert (tmp_path / "earlier" / "1" / "forces.xyz").read_text() == "labels"


def test_too_many_chains_are_refused_and_no_clock_runs_by_default(tiny_model):
    with pytest.raises(InputError, match="--chains=131072 is over"):
        tiny_model.evaluate(chains=131072, max_minutes=0.25)
    assert Stopper(Sampling().max_minutes, bool, 0.0).seconds_left is None
