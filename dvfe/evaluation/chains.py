"""Samples a model with frozen weights."""

import collections
import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from dvfe.config.batch import walker_count
from dvfe.config.evaluation import Sampling
from dvfe.errors import DvfeError
from dvfe.evaluation.estimates import (
    LEAST_ROUNDS,
    Evaluation,
    chain_estimates,
    curve_columns,
    drift_warnings,
)
from dvfe.io.console import Console, summary_line
from dvfe.io.signals import Stopper
from dvfe.physics import structure
from dvfe.physics.statistics import Estimate
from dvfe.physics.thermodynamics import walker_observables
from dvfe.physics.twists import cubic_classes
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers

_ELECTRON_WALKERS = 2  # the fewest that give the variance at fixed protons
_MAX_FRAMES = 1024
_EVALUATION_STREAM = 2**40  # far from the random streams that training has used
_LEAST_TRAVEL_RS2 = 0.3


def evaluate(
    sampler: Sampler, stored: Walkers, plan: Sampling, console: Console, stopper: Stopper
) -> Evaluation:
    """Runs chains from the `stored` walkers until the plan's error or time is reached.

    A signal ends the sampling too, and what was sampled is returned with a warning.
    """
    chains = _Chains(sampler, stored, plan)
    warnings = []
    with console.progress("burn-in", 0, plan.burn_in) as show:
        for done in range(plan.burn_in):
            if stopper.signalled():
                raise stopper.interruption("stopped before any measurement.")
            if stopper.out_of_time():
                warnings.append("time ran out during the burn-in: raise --max_minutes.")
                break
            chains.burn_in()
            show(done + 1)
    with console.progress("round", 0, None) as show:
        while True:
            chains.measure()
            results = chains.estimates()
            show(chains.count, summary_line(results), stopper.seconds_left)
            reached = chains.count >= LEAST_ROUNDS and _error(results) <= plan.target_error
            if reached or stopper.signalled() or stopper.out_of_time():
                break
    if plan.target_error and _error(results) > plan.target_error:
        warnings.append(f"stopped at an error of {_error(results):.2g} Ry, above --target_error.")
    return chains.evaluation(warnings)


def _error(results: Mapping[str, Estimate]) -> float:
    return max(results[name].error for name in ("energy_ry", "free_energy_ry") if name in results)


class _Chains:
    """Independent chains, and all that has been measured on them."""

    def __init__(self, sampler: Sampler, stored: Walkers, plan: Sampling) -> None:
        self._sampler, self._plan, self._vectors = sampler, plan, sampler.model.vectors()
        twists = plan.twists or sampler.model.system.twists
        self._system = dataclasses.replace(sampler.model.system, twists=twists)
        least = max(64, 2 * twists**3)
        count = walker_count(plan.chains, least, twists, sampler.replicas.count, "chains")
        walkers = stored.resized(twists, count, _ELECTRON_WALKERS)
        self._walkers = dataclasses.replace(walkers, seed=plan.seed, draws=_EVALUATION_STREAM)
        self._strata = np.arange(count) % twists**3
        if count == twists**3:
            self._strata = cubic_classes(walkers.twists)
        self._rounds: dict[str, list[np.ndarray]] = collections.defaultdict(list)
        self._curve_sums: dict[str, np.ndarray] = {}
        self._moves: dict[str, list[float]] = collections.defaultdict(list)
        self._frames: collections.deque[np.ndarray] = collections.deque(maxlen=_MAX_FRAMES)
        self.count = 0

    def burn_in(self) -> None:
        """One round's moves, in four parts so that the widths adapt four times."""
        moves = [math.ceil(m / 4) for m in (self._plan.proton_moves, self._plan.electron_moves)]
        for _ in range(4):
            self._walkers = self._sampler.thermalize(self._vectors, self._walkers, *moves)

    def measure(self) -> None:
        """One round. Widths are frozen, so every move leaves its distribution invariant."""
        plan, sampler, vectors, box = self._plan, self._sampler, self._vectors, self._system.box
        walkers, of_protons = sampler.move_protons(vectors, self._walkers, plan.proton_moves)
        log_prob, sign = sampler.log_prob(vectors, walkers) if of_protons else (None, None)
        measured, electrons = [], []
        for index in range(plan.measurements):
            moves = math.ceil(plan.electron_moves / 8) if index else plan.electron_moves
            walkers, of_electrons = sampler.move_electrons(vectors, walkers, moves)
            energies = sampler.local_energies(vectors, walkers)
            measured.append(walker_observables(self._system, energies, log_prob))
            electrons.append(walkers.electrons)
        values = {name: np.mean([m[name] for m in measured], axis=0) for name in measured[0]}
        values |= {} if sign is None else {"sign": sign}
        valid = np.isfinite(list(values.values())).all(axis=0)
        if np.mean(valid) <= 0.5:
            raise DvfeError("most local energies are not finite: evaluate an earlier checkpoint.")
        for name, value in values.items():
            self._rounds[name].append(np.where(valid, value, np.nan))
        curves = structure.pair_correlations(walkers.protons, np.concatenate(electrons, 1), box)
        self._k, curves["s_pp"] = structure.structure_factor(walkers.protons, box)
        self._curve_sums = {name: self._curve_sums.get(name, 0) + x for name, x in curves.items()}
        for name, mean in (of_protons | of_electrons).items():
            self._moves[name].append(mean)
        self._frames.extend(walkers.protons)
        self._walkers = walkers
        self.count += 1

    def estimates(self) -> dict[str, Estimate]:
        return chain_estimates(self._system, self._series(), self._strata)

    def evaluation(self, warnings: list[str]) -> Evaluation:
        series, results, plan = self._series(), self.estimates(), self._plan
        sampling = {
            "chains": len(self._strata),
            "rounds": self.count,
            "samples": series["energy_ry"].size * plan.measurements * _ELECTRON_WALKERS,
            "dropped_rounds": int(np.isnan(series["energy_ry"]).sum()),
            **{name: float(np.mean(means)) for name, means in self._moves.items()},
        }
        warnings = warnings + drift_warnings(series)
        if sampling["dropped_rounds"]:
            warnings.append(f"{sampling['dropped_rounds']} chain rounds were not finite: dropped.")
        if "sign" in results:
            moves = (plan.burn_in + self.count) * plan.proton_moves
            if moves * sampling["proton_jump_bohr2"] < _LEAST_TRAVEL_RS2 * self._system.rs**2:
                warnings.append(
                    "the protons have hardly moved from the stored walkers, so the chains may "
                    "not have equilibrated: raise --proton_moves."
                )
            if "entropy_corrected_kb" not in results:
                warnings.append(
                    f"the flow's mean sign, {results['sign']}, is too near zero to correct for "
                    "folds. The uncorrected f is still an upper bound."
                )
        columns = {
            name: curve_columns(name, total / self.count, self._strata)
            for name, total in self._curve_sums.items()
        }
        radii = {"r_bohr": structure.radii(self._system.box)}
        curves = {
            "pair_correlations": radii | columns["g_pp"] | columns["g_ep"] | columns["g_ee"],
            "structure_factor": {"k_per_bohr": self._k} | columns["s_pp"],
        }
        frames = np.array(self._frames) if "sign" in results else self._walkers.protons[-1:]
        electrons = self._walkers.electrons[-1, 0]
        return Evaluation(
            self._system, results, curves, frames, electrons, sampling, tuple(warnings)
        )

    def _series(self) -> dict[str, np.ndarray]:
        return {name: np.array(values) for name, values in self._rounds.items()}
