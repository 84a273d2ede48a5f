"""How far a model is from the minimum of F, as systematic errors.

f is stationary there and s is not, so a flow with a good f can have a poor s. With R = k_B T ln p
+ E(S), which is constant at the minimum, the best density is p(1 - δR/k_B T) to first order, and
its entropy per atom is higher by

    Δs = Cov(ln p, R)/(N k_B T).
"""

import math
from collections.abc import Mapping

import numpy as np

from dvfe.config.motion import MotionKind
from dvfe.evaluation.estimates import chain_means, chain_strata, pressure_mismatch
from dvfe.physics import units
from dvfe.physics.statistics import (
    Estimate,
    autocorrelation_time,
    beyond_noise,
    less_stratum_means,
    series_mean,
    stratified_mean,
)
from dvfe.physics.system import System
from dvfe.physics.thermodynamics import DERIVATIVE, HEADLINE
from dvfe.physics.twists import cubic_classes
from dvfe.storage.chain_record import ChainRecord
from dvfe.storage.metrics import ENTROPY_GAP, ENTROPY_NOISE, History

_SETTLED_SIGMAS = 3
_LEAST_STEPS = 20
# A run has settled only if three errors, the least change that it can see, are within these.
_RESOLUTIONS = {"Ry": 0.005, "kB": 0.1}


def entropy_gaps(
    system: System, values: Mapping[str, np.ndarray], strata: np.ndarray
) -> np.ndarray:
    """Each walker's Δs in k_B, from its `entropy_kb` and `free_energy_ry`, `[..., W]`."""
    s, f = (less_stratum_means(values[name], strata) for name in ("entropy_kb", "free_energy_ry"))
    return -system.n * s * f / (system.kt * units.RYDBERG_PER_HARTREE)


def objective(motion: MotionKind) -> str:
    """The observable that training minimises."""
    return "free_energy_ry" if motion.has_density else "energy_ry"


def logged_gap(history: History) -> Estimate | None:
    """Δs over the second half of a run, if its log has that."""
    return _mean(history, ENTROPY_GAP, 0.5, 1)


def drift(history: History, name: str) -> Estimate | None:
    """The mean of the run's last quarter less that of the quarter before."""
    before, after = _mean(history, name, 0.5, 0.75), _mean(history, name, 0.75, 1)
    if before is None or after is None:
        return None
    return Estimate(after.value - before.value, math.hypot(before.error, after.error))


def settling_report(history: History, motion: MotionKind) -> list[str]:
    """Says whether f, or with fixed protons e, and s have stopped changing, if the noise tells."""
    lines = []
    watched = [("f", "free_energy_ry", "Ry"), ("s", "entropy_kb", "kB")]
    for symbol, name, unit in watched if motion.has_density else [("e", "energy_ry", "Ry")]:
        if (change := drift(history, name)) is None:
            return [f"Fewer than {_LEAST_STEPS} steps cannot show whether the run has settled."]
        evidence = {"changed by {} {} between the last two quarters": change}
        if symbol == "s" and (gap := logged_gap(history)):
            evidence["is {} {} below that of the best flow"] = gap
        if any(abs(x.value) > _SETTLED_SIGMAS * x.error for x in evidence.values()):
            verdict = f"{symbol} has NOT settled, so raise --steps"
        elif all(_SETTLED_SIGMAS * x.error <= _RESOLUTIONS[unit] for x in evidence.values()):
            verdict = f"{symbol} has settled"
        else:
            verdict = f"The noise cannot tell whether {symbol} is steady, so raise --steps"
        reasons = " and ".join(text.format(x, unit) for text, x in evidence.items())
        lines.append(f"{verdict}: it {reasons}.")
    return lines


def training_errors(
    system: System, record: ChainRecord, history: History, noise: np.ndarray
) -> dict[str, dict[str, float]]:
    """Two lines of errors, each by the names of `HEADLINE`.

    The first is the size of `noise`, from `training_noise`. It differs from seed to seed, since the
    samples fix the best s only so well.

    `convergence` is what the run is seen to lack, and seeds share it: Δs itself, the drift of
    the log, and half of the gap between the two pressures, as far as each exceeds twice its noise.
    """
    drifted = beyond_noise(drift(history, objective(record.motion)))
    pressure = beyond_noise(pressure_mismatch(system, record)) / 2
    lack = np.array([drifted, drifted, 0.0, pressure])
    if record.motion.has_density:
        gap = _entropy_gap(system, record, history)
        lack = np.hypot(lack, _with_entropy(system, record, beyond_noise(gap)))
    lines = {"training_noise": np.abs(noise), "convergence": lack}
    return {label: dict(zip(HEADLINE, x.tolist(), strict=True)) for label, x in lines.items()}


def training_noise(
    system: System, record: ChainRecord, history: History, inherited: float = math.inf
) -> np.ndarray:
    """How f, e, s and P move together when s is too high by the noise of training.

    That noise is `inherited`, in k_B, by a model that was trained at other states too.
    """
    if not record.motion.has_density:
        return np.zeros(len(HEADLINE))
    error = min(_entropy_gap(system, record, history).error, _logged_noise(history), inherited)
    return _with_entropy(system, record, error)


def _entropy_gap(system: System, record: ChainRecord, history: History) -> Estimate:
    """Δs from the evaluation's samples and the log together."""
    values = entropy_gaps(system, record.series, cubic_classes(record.walkers.twists))
    sampled = stratified_mean(*chain_means(values, chain_strata(system, record)))
    gaps = np.array([gap for gap in (sampled, logged_gap(history)) if gap is not None])
    weights = 1 / (gaps[:, 1] ** 2 + 1e-30)
    return Estimate(np.average(gaps[:, 0], weights=weights), np.sum(weights) ** -0.5)


def _logged_noise(history: History) -> float:
    """What the steps have measured of their own noise in s, over the run's last quarter.

    A log without that has the error of Δs over the whole run, less the outliers that its steps
    clipped too.
    """
    if logged_gap(history) is None:
        return math.inf
    measured = history.get(ENTROPY_NOISE, np.empty(0))[-len(history["step"]) // 4 :]
    if np.isfinite(measured).any():
        return math.sqrt(np.nanmean(measured**2))
    gaps, errors = history[ENTROPY_GAP], history[f"{ENTROPY_GAP}_err"]
    finite = np.isfinite(gaps + errors)
    steps = finite.sum() / autocorrelation_time(gaps[finite])
    return float(np.median(errors[finite]) / math.sqrt(steps))


def _with_entropy(system: System, record: ChainRecord, change: float) -> np.ndarray:
    """How far f, e, s and P move when s moves by `change`.

    e and P follow as they follow ln p among the samples. f follows in second order, by
    k_B T δs²/2c with the heat capacity c = N Var(s), but by no more than T δs.
    """
    classes, kt = cubic_classes(record.walkers.twists), system.kt * units.RYDBERG_PER_HARTREE
    s, p = (less_stratum_means(record.series[x], classes) for x in ("entropy_kb", DERIVATIVE))
    spread = np.nanmean(s * s) + 1e-30
    order = min(1, change / (2 * system.n * spread))
    return change * np.array([kt * order, kt, 1, np.nanmean(s * p) / spread])


def _mean(history: History, name: str, start: float, stop: float) -> Estimate | None:
    steps = len(history["step"])
    if steps < _LEAST_STEPS or name not in history:
        return None
    part = slice(int(start * steps), int(stop * steps))
    values, errors = history[name][part], history[f"{name}_err"][part]
    finite = np.isfinite(values + errors)
    return series_mean(values[finite], errors[finite]) if finite.any() else None
