"""U learns by the regression of `head_regression.py`, from energies and any forces."""

import abc
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from dvfe.devices.moments import (
    clipped,
    clipped_about,
    masked,
    mean,
    own_classes,
    spread,
    valid_count,
)
from dvfe.devices.streams import Stream
from dvfe.sampling import head_regression as regression
from dvfe.sampling.boltzmann import States
from dvfe.sampling.head_regression import Sums
from dvfe.sampling.motion.in_energy import LARGEST_LAG, InEnergy
from dvfe.sampling.sampler import Sampler
from dvfe.storage.metrics import ENERGY_STEP
from dvfe.training.learners.protocol import Learner, Measurement, Outcome, State, all_finite, either

LAG = "lag"  # among the sums: the `Pace.lag` that the next step starts with
_LARGEST_CHANGE = 0.5  # the spread over the walkers of a step of U, in k_B T
_PROBES, _PROBE_BOHR = 4, 1e-3


class _Step(NamedTuple):
    """U's weights and the sums after a step, its spread in k_B T, and any noise that it knows."""

    vector: tf.Tensor
    sums: Sums
    spread: tf.Tensor
    entropy_noise: tf.Tensor | None = None


class _EnergyLearner(Learner):
    """`classes` is how many of those the walkers have, and `forces` whether they give any."""

    def __init__(self, sampler: Sampler, classes: int, forces: bool, clip: float) -> None:
        assert isinstance(sampler.motion, InEnergy)
        self._motion, self._atoms = sampler.motion, sampler.model.system.n
        self._head, self._log_z = sampler.model.base.places()
        self._classes, self._has_forces, self._clip = classes, forces, clip

    def ready(self, state: State) -> State:
        head = state.at.vectors["base"][self._head]
        sums = regression.ready_sums(state.regression, head, self._classes, self._has_forces)
        return state._replace(regression=sums)

    def learn(self, state: State, measured: Measurement) -> Outcome:
        (use, walkers), valid = state.walkers.next_use(), measured.valid
        vector, states = (
            measured.at.vectors["base"],
            self._motion.states(measured.at, valid.shape[0]),
        )
        protons = measured.walkers.protons * (states.rs / measured.at.rs)[:, None, None]
        headless, features = self._motion.energy_terms(vector, protons, states)
        sums = self._with_energies(state, measured, headless, features)
        if measured.forces is not None:
            stream = Stream.of(*use, valid.shape[0])
            sums = self._with_forces(sums, state.step, measured, protons, states, features, stream)
        step, counted = self._stepped(sums, state.step, measured, features), valid_count(valid)
        is_sound = state.is_enough(counted) & all_finite(step)
        vector, sums = either(is_sound, (step.vector, step.sums), (vector, state.regression))
        state = state._replace(
            at=state.at.with_vector("base", vector), walkers=walkers, regression=sums
        )
        report = {ENERGY_STEP: tf.where(is_sound, step.spread, np.float64(np.nan))}
        return Outcome(state, report, counted, entropy_noise=step.entropy_noise)

    @abc.abstractmethod
    def _stepped(self, sums: Sums, step: Any, measured: Measurement, features: tf.Tensor) -> _Step:
        """From the sums with this step's rows, and the nuclei's `features` `[w, K]`."""

    def _head_of(self, measured: Measurement) -> tf.Tensor:
        return tf.gather(measured.at.vectors["base"], self._head)

    def _changed(self, measured: Measurement, head: tf.Tensor, log_z: Any = 0.0) -> tf.Tensor:
        """U's weights, with these changes of the head and of ln Z."""
        vector = tf.tensor_scatter_nd_add(measured.at.vectors["base"], self._head[:, None], head)
        return tf.where(np.arange(vector.shape[0]) == self._log_z, vector + log_z, vector)

    def _with_energies(
        self, state: State, measured: Measurement, headless: tf.Tensor, features: tf.Tensor
    ) -> Sums:
        sums, head, valid = state.regression, self._head_of(measured), measured.valid
        misses = measured.free_energy - (headless + tf.linalg.matvec(features, head))[:, None]
        misses = clipped(misses, measured.classes, valid, self._clip)
        noise = mean(tf.math.reduce_variance(misses, axis=1), valid) / (misses.shape[1] - 1)
        misses = tf.reduce_mean(misses, axis=1) + tf.linalg.matvec(features, head - sums["start"])
        rows = own_classes(measured.classes), features, misses
        return regression.with_step(sums, state.step, *rows, noise, valid)

    def _with_forces(
        self,
        sums: Sums,
        step: Any,
        measured: Measurement,
        protons: tf.Tensor,
        states: States,
        features: tf.Tensor,
        stream: Stream,
    ) -> Sums:
        """The features' slopes are finite differences.

        They are long, so that they do not magnify rounding, and central where a bias would last.
        """
        vector, valid = measured.at.vectors["base"], measured.valid
        slope = (
            self._motion.chains.at_rest(vector, protons, states).slope * states.kt[:, None, None]
        )
        misses = clipped_about(0, -slope - measured.forces, valid, self._clip)[:, None]
        directions = tf.concat([misses, -misses, stream.signs((_PROBES, self._atoms, 3))], axis=1)
        _, nearby = self._motion.energy_terms(
            vector, protons[:, None] + _PROBE_BOHR * directions, states
        )
        slopes = masked(nearby - features[:, None], valid) / _PROBE_BOHR
        along, noise = (slopes[:, 0] - slopes[:, 1]) / 2, tf.reduce_mean(misses**2, axis=(1, 2, 3))
        head = self._head_of(measured)
        return regression.with_forces(sums, step, head, along, slopes[:, 2:], mean(noise, valid))


class SurveyEnergyLearner(_EnergyLearner):
    """The head goes straight to its fit, since no ln Z has to follow it."""

    def _stepped(self, sums: Sums, step: Any, measured: Measurement, features: tf.Tensor) -> _Step:
        fitted, _ = regression.head_and_entropy_noise(sums, widens=self._motion.takes_forces)
        change = fitted - self._head_of(measured)
        size = spread(tf.linalg.matvec(features, change), measured.valid) / measured.at.kt
        return _Step(self._changed(measured, change), sums, size)


class BaseEnergyLearner(_EnergyLearner):
    """Moves the head of the flow's base towards its fit.

    ln Z follows by free energy perturbation, which is good enough for the log as long as the
    walkers follow too. After a long step they first have to catch up.
    """

    def ready(self, state: State) -> State:
        state = super().ready(state)
        return state._replace(regression={LAG: np.zeros(len(self._head)), **state.regression})

    def _stepped(self, sums: Sums, step: Any, measured: Measurement, features: tf.Tensor) -> _Step:
        at, valid, head = measured.at, measured.valid, self._head_of(measured)
        assert measured.density
        # A step of the head changes p through the features of ζ, and not those of the nuclei.
        states = self._motion.states(at, valid.shape[0])
        headless, features = self._motion.energy_terms(
            at.vectors["base"], measured.density.zeta, states
        )
        energies = headless + tf.linalg.matvec(features, head)
        slopes = regression.entropy_slopes(energies, features, valid, self._atoms, at.kt)
        sums = regression.with_entropy_slopes(sums, step, slopes)
        fitted, noise = regression.head_and_entropy_noise(sums)
        changes = tf.linalg.matvec(features, fitted - head) / at.kt
        whole = spread(changes, valid)
        share = _LARGEST_CHANGE / tf.maximum(whole, _LARGEST_CHANGE)
        shift, change = mean(changes, valid) * share, share * (fitted - head)
        log_z = tf.math.log(mean(tf.exp(shift - share * changes), valid)) - shift
        lag = tf.where(share * whole > LARGEST_LAG, change / at.kt, 0)
        return _Step(
            self._changed(measured, change, log_z), {**sums, LAG: lag}, share * whole, noise
        )
