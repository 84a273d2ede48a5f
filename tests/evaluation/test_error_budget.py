import types

import numpy as np
import pytest
import scipy.signal
import tensorflow as tf

from dvfe.config.motion import MotionKind
from dvfe.evaluation.cautions import range_warnings
from dvfe.evaluation.convergence import (
    entropy_gaps,
    settling_report,
    training_errors,
    training_noise,
)
from dvfe.evaluation.pressure import combined_pressure
from dvfe.networks.electrons.nodes import node_weight
from dvfe.physics.statistics import Budget
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import DERIVATIVE, ENERGY_PARTS, STRETCH
from dvfe.sampling.electrons.volume import energy_slope
from dvfe.sampling.figures import Figures
from dvfe.sampling.walkers import Walkers
from dvfe.storage.chain_record import ChainRecord


def pressure_derivative(system, here, wider, protons_move):
    """In GPa, from samples `[measurements, W, B]`."""
    shape = here["total"].shape
    here, wider = (
        types.SimpleNamespace(
            **{k: tf.constant(np.broadcast_to(x, shape).swapaxes(0, 1) * 1.0) for k, x in y.items()}
        )
        for y in (here, wider)
    )
    slope = energy_slope(here, wider).numpy()
    energies, log_prob = dict.fromkeys(ENERGY_PARTS, 0 * slope), 0 * slope if protons_move else None
    return Figures(energies, 0 * slope, slope, log_prob, None, None, None).observables(system)[
        DERIVATIVE
    ]


def test_the_derivative_includes_the_change_of_the_sampled_density():
    """ψ = exp(-a x²/2) in an oscillator has E = (a + 1/a)/4. Here a = 2 (v/v₀)^(1/3)."""
    system, random = System(n=2), np.random.default_rng(0)
    first = random.normal(0, 0.5, (1, 40_000, 2))
    x = np.concatenate([first, 0.8 * first + random.normal(0, 0.3, first.shape)])

    def samples(a):
        return {
            "total": a / 2 + (1 - a * a) * x * x / 2,
            "log_abs": -a * x * x / 2,
            "node_weight": 1,
        }

    to_gpa = 29421.0157 / system.box**3
    ours = pressure_derivative(system, samples(2), samples(2 * STRETCH), True) / to_gpa
    expected = 2 * system.kt - (2 - 1 / 2) / 4 / 3
    assert abs(ours.mean() - expected) < 4 * ours.std() / 200 < 0.01


def test_a_node_that_moves_with_the_volume_leaves_the_derivative_its_mean_and_no_outlier():
    """ψ = (x - c) exp(-x²/2) in an oscillator has E = 1/2 + 1/(1 + 2c²). Here 2c = ∛(v/v₀)."""
    system, random, grid = System(n=2), np.random.default_rng(0), np.linspace(-6, 6, 100_001)
    cumulative = np.cumsum((grid - 0.5) ** 2 * np.exp(-(grid**2)))
    x = np.interp(random.random((1, 400_000, 2)), cumulative / cumulative[-1], grid)
    x[0, 0, 0] = 0.5 + 1e-3

    def pressures(weight):
        here, wider = (
            {
                "total": 0.5 + x / (x - c),
                "log_abs": np.log(abs(x - c)) + 7 * c,
                "node_weight": weight,
            }
            for c in (0.5, 0.5 * STRETCH)
        )
        return pressure_derivative(system, here, wider, False) * system.box**3 / 29421.0157

    ours = pressures(node_weight((x - 0.5) ** 2 / 0.1**2).numpy())
    assert abs(ours.mean() - 4 / 27) < 4 * ours.std() / 632 < 0.02
    assert abs(ours[0]) < abs(pressures(1)[0]) / 100


def test_the_entropy_gap_of_a_density_that_is_too_cold():
    """A Gaussian at 0.95 T in 3N harmonic modes lacks -1.5 ln 0.95 of entropy per atom."""
    system, random = System(n=4), np.random.default_rng(0)
    squares, twists = random.chisquare(12, 200_000), np.arange(200_000) % 2
    kt, entropy = 2 * system.kt, squares / 2 / 4
    energy = 0.95 * kt * entropy + twists + random.normal(0, 0.01, len(squares))
    values = {"entropy_kb": entropy, "free_energy_ry": energy - kt * entropy}
    assert entropy_gaps(system, values, twists).mean() == pytest.approx(0.077, abs=0.006)


@pytest.mark.parametrize(
    ("slope", "gap", "noise", "verdict"),
    [
        (0, 0, 0.1, "s has settled"),
        (0.1, 0, 0.1, "s has NOT"),
        (0, 0.1, 0.1, "s has NOT"),
        (0, 0.9, 6.3, "The noise cannot tell whether s"),
    ],
)
def test_training_says_whether_it_has_settled(slope, gap, noise, verdict):
    steps, history = np.arange(200), {}
    series = {"free_energy_ry": (0, 0.003), "entropy_kb": (slope * steps / 20, 0.1)}
    for seed, (name, (mean, error)) in enumerate(
        {**series, "entropy_gap_kb": (gap, noise)}.items()
    ):
        history[name] = mean + np.random.default_rng(seed).normal(0, error, 200)
        history[f"{name}_err"] = np.full(200, error)
    of_f, of_s = settling_report({"step": steps, **history}, MotionKind.LEARNED)
    assert of_f.startswith("f has settled")
    assert of_s.startswith(verdict)


def test_the_two_pressures_are_mixed_by_their_noise():
    """Independent estimates with errors of 1 and 2 give at best 2/√5."""
    random, twists = np.random.default_rng(0), np.arange(40_000) % 2
    virial, derivative = (500 + 30 * twists + random.normal(0, x, len(twists)) for x in (2, 1))
    both = combined_pressure(virial, derivative, twists) - 30 * twists
    assert (both.mean(), both.std()) == pytest.approx((500, 2 / np.sqrt(5)), abs=0.015)


def test_a_virial_that_disagrees_is_left_out():
    random, twists = np.random.default_rng(0), np.zeros(400)
    virial, derivative = random.normal([[499], [500]], [[2], [1]], (2, 400))
    np.testing.assert_array_equal(combined_pressure(virial, derivative, twists), derivative)


def harmonic_record(system, coolness, seed=0):
    """3N oscillators, sampled at `coolness` times T. Their frequencies go as 1/√v."""
    squares = np.random.default_rng(seed).chisquare(3 * system.n, (400, 64)) / system.n
    kt, entropy = 2 * system.kt, squares / 2
    potential = coolness * kt * squares / 2
    pressure = potential / 2 / system.volume_per_atom * 29421.0157
    series = {"entropy_kb": entropy, "free_energy_ry": potential - kt * entropy}
    series |= {"pressure_gpa": pressure, "pressure_derivative_gpa": pressure}
    walkers = Walkers.fresh(system, 64, 2, seed=0)
    return ChainRecord(MotionKind.LEARNED, walkers, walkers.protons, series=series)


def test_the_lack_of_convergence_is_the_true_error_of_oscillators_that_are_too_cold():
    system, x = System(n=4, twists=1), 0.96
    record, kt = harmonic_record(system, x), 2 * system.kt
    errors = training_errors(system, record, {"step": np.empty(0)}, np.zeros(4))["convergence"]
    energy, entropy = 1.5 * kt * (1 - x), -1.5 * np.log(x)
    pressure = energy / 2 / system.volume_per_atom * 29421.0157
    exact = [kt * entropy - energy, energy, entropy, pressure]
    np.testing.assert_allclose(list(errors.values()), exact, rtol=0.07)


def test_the_training_noise_is_the_scatter_of_what_a_log_can_tell():
    """Steps of the log are correlated here, as those of a run are."""
    system, random = System(n=4, twists=1), np.random.default_rng(0)
    record = harmonic_record(system, 1.0)
    record.series["free_energy_ry"] += random.normal(size=(400, 64))
    logs = scipy.signal.lfilter([0.8], [1, -0.6], random.normal(0, 0.2, (200, 400)))
    steps = {"step": np.arange(400), "entropy_gap_kb_err": np.full(400, 0.2)}
    stated = [training_noise(system, record, steps | {"entropy_gap_kb": x})[2] for x in logs[:20]]
    assert np.mean(stated) == pytest.approx(np.std(logs.mean(axis=1)), rel=0.15)


def test_a_log_that_has_measured_its_noise_is_taken_at_its_end():
    system, steps = System(n=4, twists=1), np.arange(1.0, 101)
    record = harmonic_record(system, 1.0)
    record.series["free_energy_ry"] += np.random.default_rng(0).normal(size=(400, 64))
    history = {"step": steps, "entropy_gap_kb": 0 * steps, "entropy_gap_kb_err": 1 + 0 * steps}
    history["entropy_noise_kb"] = np.where(steps > 60, 0.004, 0.05)
    assert training_noise(system, record, history)[2] == pytest.approx(0.004)


def test_a_state_that_has_not_been_checked_says_so():
    pairing = System(rs=1.5675, temperature=3000)
    assert (
        range_warnings(System(), MotionKind.UNIFORM)
        == range_warnings(pairing, MotionKind.LEARNED)
        == []
    )
    (warning,) = range_warnings(pairing, MotionKind.UNIFORM)
    assert "outside that range" in warning
    assert "--proton_base=learned" in warning
    (warning,) = range_warnings(System(rs=6, temperature=2000), MotionKind.LEARNED)[-1:]
    assert "pretrained:hydrogen_wide" in warning
    assert range_warnings(System(rs=3, temperature=2000), MotionKind.LEARNED, wide=True) == []
    assert range_warnings(System(rs=6), MotionKind.FIXED) == []


def test_dilute_helium_says_that_its_entropy_is_too_low():
    def warnings(rs):
        return range_warnings(System(n=14, n_helium=14, rs=rs), MotionKind.LEARNED, wide=True)

    (extra,) = set(warnings(3)) - set(warnings(1.5))
    assert "colliding atoms" in extra


def test_a_budget_prints_both_errors():
    assert str(Budget(-0.90664, 0.00096, 0.0061)) == "-0.9066(10)[61]"
