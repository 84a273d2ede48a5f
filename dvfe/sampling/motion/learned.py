"""Nuclei under a flow over the learned base: ζ moves in q, and S follows as its preimage."""

from typing import Any

import numpy as np
import tensorflow as tf

from dvfe.devices.moments import masked
from dvfe.devices.replicas import Replicas
from dvfe.io.console import Console
from dvfe.io.signals import Pause
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.layers.chunks import Chunked
from dvfe.networks.layers.weights import Weights
from dvfe.networks.protons.base import LOG_Z
from dvfe.physics.cell import wrap
from dvfe.sampling.annealing import Bracket, anneal, usual_error
from dvfe.sampling.motion.in_energy import InEnergy, Preimages
from dvfe.sampling.motion.log_prob import LogProb, LogProbKernel
from dvfe.sampling.motion.protocol import Vectors
from dvfe.sampling.phases import starts_molecular
from dvfe.sampling.portable import Parameters, Portable
from dvfe.sampling.walkers import Walkers

_PREIMAGE_BOHR = 1e-4


class OverLearnedBase(InEnergy):
    """No move needs the flow's Jacobian. A walker whose preimage is not found stays put."""

    takes_forces = _has_two_starts = True

    def __init__(
        self, model: DensityMatrix, portable: Portable, replicas: Replicas, dtype: tf.DType
    ) -> None:
        super().__init__(model, portable, replicas, dtype)
        self._all_bonded, self._log_prob = (
            bool(self._form.flow_bond_blocks),
            LogProbKernel(portable),
        )
        self._imaging = portable.kernel("images", Chunked(self._image, self._chunk))
        self._following = portable.kernel("followers", Chunked(self._follow, self._chunk))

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

    def log_prob(self, at: Parameters, protons: tf.Tensor) -> LogProb:
        return self._log_prob(at, protons)

    def log_prob_slope(self, at: Parameters, density: LogProb) -> tf.Tensor:
        states, is_dilute = self.states(at, density.zeta.shape[0]), self._system.is_dilute
        return -self.chains.volume_slope(at.vectors["base"], density.zeta, states, is_dilute)

    def normalize(
        self, vectors: Vectors, walkers: Walkers, error: float, console: Console, pause: Pause
    ) -> Bracket:
        console.begin("finding ln Z by annealing")
        (random, _), count = walkers.generator(), len(walkers.protons)
        shared_out = walkers.chosen(np.arange(count + -count % self.chains.replicas.count) % count)
        zeta, width = self._fetched_base(vectors, shared_out)[0], walkers.proton_width
        return anneal(self.chains, vectors["base"], self._system, zeta, width, random, error, pause)

    def _sampled(self, vectors: Any) -> Any:
        return vectors["base"]

    def _images(self, at: Parameters, protons: tf.Tensor) -> tf.Tensor:
        return self._imaging([at.vectors["flow"]], [protons / at.scale])[0] * at.scale

    def _preimages(
        self, at: Parameters, protons: tf.Tensor, start: tf.Tensor, end: tf.Tensor
    ) -> Preimages:
        rows = [x / at.scale for x in (protons, start, end)]
        moved, found = self._following([at.vectors["flow"]], rows)
        shifts = masked(moved * at.scale - protons, found)
        return Preimages(wrap(protons + shifts, at.box), shifts, found)

    def _image(self, vector: tf.Tensor, protons: tf.Tensor) -> tf.Tensor:
        flow = self._traced.density.flow
        return flow.apply(Weights(flow, vector), protons)

    def _follow(
        self, vector: tf.Tensor, protons: tf.Tensor, start: tf.Tensor, end: tf.Tensor
    ) -> Any:
        flow, guess = self._traced.density.flow, protons + (end - start)
        return flow.preimage(Weights(flow, vector), end, guess, _PREIMAGE_BOHR)
