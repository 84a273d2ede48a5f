"""What training and evaluation ask of the nuclei, however they move."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from dvfe.io.console import Console
from dvfe.io.signals import Pause
from dvfe.physics.twists import cubic_classes
from dvfe.protons.head_regression import Sums
from dvfe.sampling.annealing import Bracket
from dvfe.sampling.walkers import Walkers

Vectors: TypeAlias = Mapping[str, np.ndarray]  # each network's weights, `[P]`
Report: TypeAlias = dict[str, float]  # by the columns of metrics.csv


class LogProb(NamedTuple):
    """ln p, with p in bohr^(-3N), and the sign of the flow's determinant, each `[W]`."""

    value: np.ndarray
    sign: np.ndarray


class Lesson(NamedTuple):
    """What training's step number `step` has measured.

    Attributes:
        energies: the local energies `[V, B]` of the valid walkers, in hartree.
        forces: theirs on the nuclei, `[V, N, 3]` in hartree per bohr, if those were sampled.
        valid: `[W]`.
        clip: the mean deviations at which an energy or a force is clipped.
    """

    step: int
    energies: np.ndarray
    forces: np.ndarray | None
    valid: np.ndarray
    clip: float


class Update(NamedTuple):
    """The weights, the walkers and the sums of U's fit after a lesson, and what to log."""

    vectors: Vectors
    walkers: Walkers
    sums: Sums
    report: Report


class Motion(Protocol):
    """A method's own body here is what to do if there is nothing to do."""

    takes_forces: bool = False  # whether a `Lesson` may have them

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

    def move(
        self, vectors: Vectors, walkers: Walkers, moves: int, adapt: float = 0.0
    ) -> tuple[Walkers, Report]:
        """Moves the nuclei, and carries the electrons along. `adapt` is that of `adapted`."""
        return walkers, {}

    def log_prob(self, vectors: Vectors, walkers: Walkers) -> LogProb | None:
        """None if the nuclei have no density."""
        return None

    def update(self, vectors: Vectors, walkers: Walkers, sums: Sums, lesson: Lesson) -> Update:
        """Learns what is not learned by gradients."""
        return Update(vectors, walkers, sums, {})

    def normalize(
        self, vectors: Vectors, walkers: Walkers, error: float, console: Console, pause: Pause
    ) -> Bracket | None:
        """ln Z to within `error`, from walkers that have settled; None if there is no Z."""
        return None

    def stretches(self, count: int) -> np.ndarray:
        """The rs of each of `count` walkers, over the model's."""
        return np.ones(count)

    def classes(self, walkers: Walkers) -> np.ndarray:
        """Labels `[W]` that are equal for walkers whose energies have one distribution."""
        return cubic_classes(walkers.twists)

    def rehearsals(self, vectors: Vectors, walkers: Walkers) -> list[Callable[[], Any]]:
        """Calls that between them use every kernel."""
        return [lambda: self.move(vectors, walkers, 1), lambda: self.log_prob(vectors, walkers)]


class Density(Motion, Protocol):
    """The motion of nuclei that have a density."""

    def log_prob(self, vectors: Vectors, walkers: Walkers) -> LogProb: ...

    def log_prob_gradient(self, vectors: Vectors, walkers: Walkers) -> np.ndarray:
        """∇ ln p, `[W, N, 3]` in 1/bohr."""

    def log_prob_slope(self, vectors: Vectors, walkers: Walkers) -> np.ndarray:
        """∂ln p/∂ln V along `quiet_shifts`, `[W]`, up to a constant; 0 if p knows one V only."""
        return np.zeros(len(walkers.protons))


class Fixed(Motion):
    """Nuclei that are held at one structure."""
