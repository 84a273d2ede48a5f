"""Everything that one training step hands to the next."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Self

import numpy as np

from dvfe.physics.twists import cubic_classes
from dvfe.sampling.walkers import Walkers

_PATIENCE = 5
_MARGIN_RY = 0.1
_MEMORY = 10


@dataclasses.dataclass(frozen=True)
class Health:
    """A running mean of the objective and its error, in Ry per atom, over healthy steps.

    A step is bad if it could not update the weights, or if the objective is above the lowest
    running mean so far by more than 0.1 Ry and by more than six usual errors.
    """

    mean: float | None = None
    error: float = 0.0
    lowest: float | None = None
    bad_steps: int = 0
    rollbacks: int = 0

    @property
    def diverged(self) -> bool:
        return self.bad_steps >= _PATIENCE

    def after(self, objective: float, error: float, updated: bool) -> Self:
        ceiling = math.inf if self.lowest is None else self.lowest + max(_MARGIN_RY, 6 * self.error)
        if not (updated and math.isfinite(objective + error) and objective < ceiling):
            return dataclasses.replace(self, bad_steps=self.bad_steps + 1)
        if self.mean is None or self.lowest is None:
            return dataclasses.replace(
                self, mean=objective, error=error, lowest=objective, bad_steps=0
            )
        mean = self.mean + (objective - self.mean) / _MEMORY
        error = self.error + (error - self.error) / _MEMORY
        lowest = min(self.lowest, mean)
        return dataclasses.replace(self, mean=mean, error=error, lowest=lowest, bad_steps=0)


@dataclasses.dataclass(frozen=True)
class TrainingState:
    """`vectors` and `directions` hold each network's weights and its last update direction, `[P]`.

    `baselines` has an entry for each cubic class of twists; see `proton_signal`. `regression`
    holds the sums from which the head of U is fitted, once there are any, and `level_sums` those
    of the levels of thermal electrons.
    """

    step: int
    vectors: Mapping[str, np.ndarray]
    directions: Mapping[str, np.ndarray]
    walkers: Walkers
    baselines: np.ndarray
    health: Health
    regression: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    level_sums: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @classmethod
    def start(cls, vectors: Mapping[str, np.ndarray], walkers: Walkers) -> Self:
        directions = {name: np.zeros_like(vector) for name, vector in vectors.items()}
        return cls(0, vectors, directions, walkers, unknown_baselines(walkers), Health())


def unknown_baselines(walkers: Walkers) -> np.ndarray:
    return np.full(cubic_classes(walkers.twists).max() + 1, np.nan)
