"""What a training step hands to each learner, and what it gets back. All of it is tensors."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import tensorflow as tf

from dvfe.devices.collectives import replica_count
from dvfe.devices.trees import filled, leaves
from dvfe.networks.electrons.local_energy import LocalEnergy
from dvfe.sampling.electrons.scenes import Scene
from dvfe.sampling.head_regression import Sums
from dvfe.sampling.motion.log_prob import LogProb
from dvfe.sampling.motion.protocol import Report
from dvfe.sampling.portable import Parameters
from dvfe.sampling.walkers import Walkers


class State(NamedTuple):
    """A `TrainingState` as one replica has it. The two counts are float64 too."""

    step: Any
    rollbacks: Any
    at: Parameters
    walkers: Walkers
    directions: Mapping[str, Any]
    baselines: Any
    regression: Sums
    level_sums: Sums

    def is_enough(self, counted: tf.Tensor) -> tf.Tensor:
        """Whether that many walkers of all replicas may teach: more than half."""
        return 2 * counted > self.walkers.protons.shape[0] * replica_count()


class Measurement(NamedTuple):
    """One replica's w proton walkers, in hartree for the cell.

    Attributes:
        at: the parameters that were measured. Those of the state change from learner to learner.
        energy: `[w, B]`.
        free_energy: its real part less k_B T times the electrons' own entropy, `[w, B]`. That is
            what the nuclei move on.
        density: None unless the nuclei have one.
        forces: on the nuclei, `[w, N, 3]` per bohr; None unless they are trained on.
        valid: `[w]`; false for a walker with any value that is not finite.
        classes: `Sampler.classes`, `[W]`.
    """

    at: Parameters
    walkers: Walkers
    scene: Scene
    energy: LocalEnergy
    free_energy: tf.Tensor
    density: LogProb | None
    forces: tf.Tensor | None
    valid: tf.Tensor
    classes: np.ndarray

    def with_proton_entropy(self) -> tf.Tensor:
        """Each walker's k_B T ln p + E, `[w]`, whose mean is F up to a constant."""
        assert self.density
        return tf.reduce_mean(self.free_energy, axis=1) + self.at.kt * self.density.value


class Outcome(NamedTuple):
    """The state after one learner.

    Attributes:
        counted: how many walkers of all replicas it could use.
        skipped: 1 if it was to move a network and could not, and else 0.
        entropy_noise: the error that its noise has left in s, in k_B per atom, if it knows that.
    """

    state: State
    report: Report
    counted: tf.Tensor
    skipped: Any = 0.0
    entropy_noise: tf.Tensor | None = None


class Learner(Protocol):
    def ready(self, state: State) -> State:
        """On the host: with all that it keeps from step to step, in the shapes that it needs."""
        return state

    def learn(self, state: State, measured: Measurement) -> Outcome:
        """On each replica. It changes only its own part of the state, and equally on all."""


def either(condition: tf.Tensor, first: Any, second: Any) -> Any:
    """The `first` nest of tensors if the condition holds, and else the `second`."""
    pairs = zip(leaves(first), leaves(second), strict=True)
    return filled(first, (tf.where(condition, a, b) for a, b in pairs))


def all_finite(nest: Any) -> tf.Tensor:
    return tf.reduce_all([tf.reduce_all(tf.math.is_finite(x)) for x in leaves(nest)])
