"""One round of an evaluation, which is one call on the replicas."""

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np
import tensorflow as tf

from dvfe.config.evaluation import Sampling
from dvfe.devices.trees import mapped
from dvfe.evaluation.corrections.electron_size import long_waves
from dvfe.evaluation.corrections.quantum.quantum_nuclei import stiffnesses
from dvfe.evaluation.estimates import DENSITY_SLOPE, S_EE, S_EE_MISS
from dvfe.evaluation.flow_effect import SHIFT
from dvfe.physics import structure
from dvfe.physics.system import System
from dvfe.sampling.electrons.chains import Sweep
from dvfe.sampling.figures import Figures
from dvfe.sampling.motion.protocol import Pace, Report
from dvfe.sampling.portable import Parameters
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers

_PRESSURE_EVERY = 2  # of the measurements: the derivative has less noise to average out than e
_MORE_WAVES = 5  # samples of S(2π/L) between two measurements, at the N whose size hangs most on it


@dataclasses.dataclass(frozen=True)
class Round:
    """The walkers after a round, and what each has measured in it.

    Attributes:
        others: more of the record's series, `[W]`.
        gradient: ∇ ln p, `[W, N, 3]` in 1/bohr; None if the nuclei have no density.
        correlations: g(r), `[W, bins]`.
        moves: those of the nuclei, and the electrons' last.
    """

    ROWS: ClassVar = ("figures", "others", "gradient", "correlations")

    walkers: Walkers
    figures: Figures
    others: dict[str, Any]
    gradient: Any
    correlations: dict[str, Any]
    moves: Report

    def series(self, system: System) -> dict[str, np.ndarray]:
        """On the host: a row `[W]` of each of the record's series."""
        values = self.figures.observables(system) | self.others
        if self.gradient is None:
            return values
        return values | stiffnesses(self.walkers.protons, self.gradient, system)

    def curves(self, system: System) -> dict[str, np.ndarray]:
        """On the host: g(r), and the protons' S(k)."""
        return self.correlations | {
            "s_pp": structure.structure_factor(self.walkers.protons, system.box)[1]
        }


class Rounds:
    """Widths are frozen, so every move leaves its distribution invariant."""

    def __init__(self, sampler: Sampler, plan: Sampling) -> None:
        """The `plan` has its counts chosen."""
        self._sampler, self._proton_moves = sampler, plan.proton_moves
        electrons, self._relaxes = sampler.model.system.electrons, sampler.model.motion.has_density
        repeats = 1 + round(_MORE_WAVES * min(electrons / 16, 16 / electrons) ** 2)
        self._sweeps = [[math.ceil(plan.electron_moves / 8)] * repeats] * plan.measurements
        if self._relaxes:
            self._sweeps[0] = [plan.electron_moves]
        counts = plan.proton_moves, plan.electron_moves, plan.measurements
        self.program = sampler.program(f"round {counts}", self._round)

    def _round(self, at: Parameters, walkers: Walkers) -> Round:
        def waves(sweep: Sweep) -> dict[str, tf.Tensor]:
            return {
                S_EE: long_waves.fluctuation(sweep.electrons, at.box),
                S_EE_MISS: long_waves.sum_rule_miss(sweep.electrons, sweep.drift, at.box),
            }

        sampler, motion = self._sampler, self._sampler.motion
        walkers, moves = motion.move(at, walkers, Pace(self._proton_moves))
        scene, walkers = sampler.scenes.of(at, walkers, redraw=self._relaxes)
        walkers, trail = sampler.electrons.sampled(
            at, scene, walkers, self._sweeps, self._relaxes, waves
        )
        energy = sampler.energies.of(at, scene, trail.electrons)
        some = mapped(lambda x, _: x[:, ::_PRESSURE_EVERY], (trail.electrons, energy))
        slope = sampler.energies.volume_slope(at, scene, *some)
        spins = sampler.spins(at, walkers.protons) if sampler.spins else None
        others, gradient = trail.observed, None
        if density := motion.log_prob(at, walkers.protons):
            identity = at.with_vector("flow", tf.zeros_like(at.vectors["flow"]))
            base = motion.log_prob(identity, walkers.protons)
            assert base
            others |= {"sign": density.sign, SHIFT: density.value - base.value}
            others[DENSITY_SLOPE], gradient = motion.log_prob_slope(at, density), density.gradient
        return Round(
            walkers,
            sampler.figures(at, scene, energy, slope, density, spins),
            others,
            gradient,
            sampler.pair_correlations(at, walkers.protons, trail.electrons),
            moves | trail.moves.report("electron"),
        )
