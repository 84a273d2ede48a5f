"""Nuclei under a flow over the learned base: ζ moves in q, and S follows as its preimage."""

import math
from typing import Any

import numpy as np
import scipy.special
import tensorflow as tf

from dvfe.devices.replicas import Replicas
from dvfe.io.console import Console
from dvfe.io.signals import Pause
from dvfe.layers.chunks import Chunked
from dvfe.layers.weights import Weights
from dvfe.model.density_matrix import DensityMatrix
from dvfe.model.portable import Lengths, Portable, Slopes
from dvfe.physics.cell import wrap
from dvfe.protons.base import LOG_Z
from dvfe.protons.head_regression import (
    ENERGY_STEP,
    ENTROPY_NOISE,
    ENTROPY_SLOPES,
    Sums,
    entropy_noise,
    entropy_slopes,
    fitted_head,
    with_entropy_slopes,
)
from dvfe.sampling.annealing import Bracket, anneal, usual_error
from dvfe.sampling.boltzmann import States, states_of
from dvfe.sampling.hamiltonian import Course
from dvfe.sampling.motion.in_energy import InEnergy
from dvfe.sampling.motion.protocol import Density, Lesson, LogProb, Update, Vectors
from dvfe.sampling.phases import phases_agree, starts_molecular
from dvfe.sampling.walkers import Walkers

_PREIMAGE_BOHR = 1e-4
_LARGEST_CHANGE = 0.5  # the spread over the walkers of a step of U, in k_B T
_LARGEST_LAG = 0.15  # of the walkers behind such a step, in k_B T
_CHASING_MOVES, _MOST_CHASES = 16, 8


class OverLearnedBase(InEnergy, Density):
    """No move needs the flow's Jacobian. A walker whose preimage is not found stays put."""

    takes_forces = True

    def __init__(
        self, model: DensityMatrix, portable: Portable, replicas: Replicas, dtype: tf.DType
    ) -> None:
        super().__init__(model, portable, replicas, dtype)
        self._density, self._all_bonded = model.density, bool(self._form.flow_bond_blocks)
        self._imaging = portable.map("images", Chunked(self._image, self._chunk))
        self._following = portable.map("followers", Chunked(self._follow, self._chunk))
        self._log_prob = portable.map(
            "log_prob and slope", Chunked(self._with_slope, portable.traced.log_prob.chunk)
        )

    def first_walkers(self, walkers: Walkers) -> Walkers:
        return self._from_phases(walkers, starts_molecular(len(walkers.protons)) | self._all_bonded)

    def start(
        self, vectors: Vectors, walkers: Walkers, console: Console, pause: Pause
    ) -> tuple[Vectors, Walkers]:
        """With a rough ln Z, for the log."""
        _, walkers = super().start(vectors, walkers, console, pause)
        error = usual_error(self._system.n, rough=True)
        log_z = self.normalize(vectors, walkers, error, console, pause).log_z.value
        return {**vectors, "base": self._base.replaced(vectors["base"], LOG_Z, log_z)}, walkers

    def restart(
        self, vectors: Vectors, walkers: Walkers, console: Console, pause: Pause
    ) -> Walkers:
        console.begin("settling chains that start from atoms and from molecules")
        return self._settled(vectors, super().first_walkers(walkers), pause)

    def log_prob(self, vectors: Vectors, walkers: Walkers) -> LogProb:
        weights = self._density.parameters(vectors)
        return LogProb(*self._log_prob(weights, [Lengths(walkers.protons)])[:2])

    def log_prob_gradient(self, vectors: Vectors, walkers: Walkers) -> np.ndarray:
        return self._log_prob(self._density.parameters(vectors), [Lengths(walkers.protons)])[2]

    def log_prob_slope(self, vectors: Vectors, walkers: Walkers) -> np.ndarray:
        zeta, random = self._images(vectors, walkers.protons), walkers.side_stream()
        return -self._chains.volume_slope(vectors["base"], zeta, self._system, random)

    def update(self, vectors: Vectors, walkers: Walkers, sums: Sums, lesson: Lesson) -> Update:
        """Moves U's head towards its fit.

        ln Z follows by free energy perturbation, which is good enough for the log as long as the
        walkers follow too.
        """
        grown, head, _ = self._with_lesson(vectors, walkers, sums, lesson)
        zeta, kt = self._images(vectors, walkers.protons), self._system.kt
        headless, features = (x[lesson.valid] for x in self._terms_of(vectors, zeta))
        slopes = entropy_slopes(headless, features, head, self._system)
        grown = with_entropy_slopes(grown, lesson.step, slopes)
        if not all(np.isfinite(x).all() for x in grown.values()):
            return Update(vectors, walkers, sums, {ENERGY_STEP: math.nan})
        fit = fitted_head(grown)
        step = fit.mean - head
        step *= _LARGEST_CHANGE / max(np.std(features @ step) / kt, _LARGEST_CHANGE)
        named, spread = self._base.by_name(vectors["base"]), float(np.std(features @ step) / kt)
        change = scipy.special.logsumexp(features @ step / -kt, b=1 / len(features))
        base = self._base.replaced(vectors["base"], LOG_Z, named[LOG_Z] + change)
        vectors = {**vectors, "base": self._base.with_head(base, head + step)}
        report = {ENERGY_STEP: spread, ENTROPY_NOISE: entropy_noise(grown[ENTROPY_SLOPES], fit)}
        if spread > _LARGEST_LAG:
            walkers = self.caught_up(vectors, walkers, step / kt)
        return Update(vectors, walkers, grown, report)

    def caught_up(self, vectors: Vectors, walkers: Walkers, step: np.ndarray) -> Walkers:
        """Moves the nuclei until they follow a long `step` of the head, given over k_B T.

        By linear response, the mean of the step's change δ of U/k_B T still has Cov(δ(0), δ(t)) to
        fall after a time t. A training step's own moves are too few for that in a slow fluid.
        """
        before = self._features_of_images(vectors, walkers) @ step
        for _ in range(_MOST_CHASES):
            walkers, _ = self.move(vectors, walkers, _CHASING_MOVES)
            now = self._features_of_images(vectors, walkers) @ step
            if np.cov(before, now)[0, 1] <= _LARGEST_LAG * np.std(before):
                break
        return walkers

    def normalize(
        self, vectors: Vectors, walkers: Walkers, error: float, console: Console, pause: Pause
    ) -> Bracket:
        console.begin("finding ln Z by annealing")
        random, _ = walkers.generator()
        zeta, width = self._images(vectors, walkers.protons), walkers.proton_width
        system = self._system
        return anneal(self._chains, vectors["base"], system, zeta, width, random, error, pause)

    def _features_of_images(self, vectors: Vectors, walkers: Walkers) -> np.ndarray:
        """Those of ζ, `[W, K]`, through which a step of the head changes p."""
        return self._terms_of(vectors, self._images(vectors, walkers.protons))[1]

    def _states(self, count: int) -> States:
        return states_of(self._system, count)

    def _sampled(self, vectors: Vectors) -> np.ndarray:
        return vectors["base"]

    def _images(self, vectors: Vectors, protons: np.ndarray) -> np.ndarray:
        return self._imaging([vectors["flow"]], [Lengths(protons)])

    def _preimages(
        self, vectors: Vectors, protons: np.ndarray, start: np.ndarray, end: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._following([vectors["flow"]], [*map(Lengths, (protons, start, end))])

    def _has_settled(self, course: Course) -> bool:
        return phases_agree(course, self._system)

    def _with_slope(self, *weights_and_protons: tf.Tensor) -> Any:
        with tf.GradientTape() as tape:
            tape.watch(protons := weights_and_protons[-1])
            value, sign = self._traced.density.log_prob_and_sign(*weights_and_protons)
        return value, sign, Slopes(tape.gradient(value, protons))

    def _image(self, vector: tf.Tensor, protons: tf.Tensor) -> Lengths:
        flow = self._traced.density.flow
        return Lengths(flow.apply(Weights(flow, vector), protons))

    def _follow(self, vector: tf.Tensor, *rows: tf.Tensor) -> Any:
        (protons, start, end), flow = rows, self._traced.density.flow
        guess = protons + (end - start)
        moved, found = flow.preimage(Weights(flow, vector), end, guess, _PREIMAGE_BOHR)
        shifts = tf.where(found[:, None, None], moved - protons, tf.zeros_like(protons))
        return Lengths(wrap(protons + shifts, self._traced.system.box)), Lengths(shifts), found
