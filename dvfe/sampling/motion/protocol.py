"""What training and evaluation ask of the nuclei, however they move."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import tensorflow as tf

from dvfe.io.console import Console
from dvfe.io.signals import Pause
from dvfe.physics.twists import cubic_classes
from dvfe.sampling.annealing import Bracket
from dvfe.sampling.motion.log_prob import LogProb
from dvfe.sampling.portable import Parameters
from dvfe.sampling.walkers import Walkers

Vectors: TypeAlias = Mapping[str, np.ndarray]  # each network's weights, `[P]`
Report: TypeAlias = dict[str, Any]  # numbers, by the columns of metrics.csv


class Pace(NamedTuple):
    """How nuclei are to move.

    Attributes:
        adapt: the rate of `Moves.next_width`.
        lag: a change of U's head, `[K]` over k_B T, that they must first catch up with.
    """

    moves: Any
    adapt: Any = 0.0
    lag: tf.Tensor | None = None


class Motion(Protocol):
    """A method's own body here is what to do if there is nothing to do.

    Those that take `Parameters` are parts of programs, and the host calls the others.
    """

    takes_forces: bool = False  # whether training may learn from them
    identity: str = ""  # what programs depend on, besides the kind of motion

    def first_walkers(self, walkers: Walkers) -> Walkers:
        """Those of a new run, from walkers whose nuclei are fixed or lie anywhere."""
        return walkers

    def start(
        self, vectors: Vectors, walkers: Walkers, console: Console, pause: Pause
    ) -> tuple[Vectors, Walkers]:
        """Readies the weights and the nuclei for a run's first step."""
        return vectors, walkers

    def restart(
        self, vectors: Vectors, walkers: Walkers, console: Console, pause: Pause
    ) -> Walkers:
        """Nuclei for an evaluation, which owe as little as may be to those of training."""
        return walkers

    def move(self, at: Parameters, walkers: Walkers, pace: Pace) -> tuple[Walkers, Report]:
        """Moves the nuclei, and carries the electrons along."""
        return walkers, {}

    def log_prob(self, at: Parameters, protons: tf.Tensor) -> LogProb | None:
        """None if the nuclei have no density."""
        return None

    def log_prob_slope(self, at: Parameters, density: LogProb) -> tf.Tensor:
        """∂ln p/∂ln V along `quiet_shifts`, `[W]`, up to a constant; 0 if p knows one V only."""
        return tf.zeros_like(density.value)

    def normalize(
        self, vectors: Vectors, walkers: Walkers, error: float, console: Console, pause: Pause
    ) -> Bracket | None:
        """ln Z to within `error`, from walkers that have settled; None if there is no Z."""
        return None

    def stretches(self, count: int) -> np.ndarray:
        """The rs of each of `count` walkers, over the model's."""
        return np.ones(count)

    def classes(self, twists: np.ndarray) -> np.ndarray:
        """Labels `[W]` that are equal for walkers whose energies have one distribution."""
        return cubic_classes(twists)


class Fixed(Motion):
    """Nuclei that are held at one structure."""
