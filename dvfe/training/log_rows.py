"""Turns what a step sends to the host into a row of `metrics.csv`."""

import dataclasses
import math

import numpy as np

from dvfe.config.training import Config
from dvfe.evaluation.convergence import entropy_gaps, objective
from dvfe.evaluation.pressure import combined_pressure
from dvfe.physics.statistics import Estimate, stratified_mean
from dvfe.physics.thermodynamics import DERIVATIVE
from dvfe.physics.twists import cubic_classes
from dvfe.sampling.walkers import twist_mesh
from dvfe.storage import metrics
from dvfe.storage.training_state import TrainingState
from dvfe.training.step import StepLog


class LogRows:
    """For the steps of one launch."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._strata = cubic_classes(twist_mesh(config.system.twists, config.batch.walkers))

    def __call__(
        self, state: TrainingState, log: StepLog
    ) -> tuple[TrainingState, dict[str, Estimate], dict[str, float]]:
        """The `state` after the step with its health, the step's estimates, and the whole row."""
        batch, estimates = self._config.batch, self._estimates(log)
        watched = estimates[objective(self._config.motion)]
        health = state.health.after(*watched, not log.report["skipped_updates"])
        row: dict[str, float] = {"step": state.step, "rollbacks": health.rollbacks}
        row["samples"] = batch.walkers * batch.electron_walkers
        for name, estimate in estimates.items():
            row[name], row[f"{name}_err"] = estimate
        row |= {name: x for name, x in log.report.items() if not math.isnan(x)}
        return dataclasses.replace(state, health=health), estimates, row

    def _estimates(self, log: StepLog) -> dict[str, Estimate]:
        system, strata = self._config.system, self._strata[log.valid]
        values = {name: x[log.valid] for name, x in log.figures.observables(system).items()}
        with np.errstate(invalid="ignore", over="ignore"):
            virial = values.pop("pressure_gpa")
            if DERIVATIVE in values:
                both = combined_pressure(virial, values.pop(DERIVATIVE), strata)
                values |= {"pressure_gpa": both, metrics.VIRIAL: virial}
            if self._config.motion.has_density:
                values[metrics.ENTROPY_GAP] = entropy_gaps(system, values, strata)
            return {name: stratified_mean(x, strata) for name, x in values.items()}
