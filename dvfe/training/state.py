"""Everything that one training step hands to the next."""

import dataclasses
from collections.abc import Mapping
from typing import Self

import numpy as np

from dvfe.physics.twists import cubic_classes
from dvfe.sampling.walkers import Walkers
from dvfe.training.health import Health


@dataclasses.dataclass(frozen=True)
class TrainingState:
    """`vectors` and `directions` hold each network's weights and its last update direction, `[P]`.

    `baselines` has an entry for each cubic class of twists; see `proton_signal`.
    """

    step: int
    vectors: Mapping[str, np.ndarray]
    directions: Mapping[str, np.ndarray]
    walkers: Walkers
    baselines: np.ndarray
    health: Health

    @classmethod
    def start(cls, vectors: Mapping[str, np.ndarray], walkers: Walkers) -> Self:
        directions = {name: np.zeros_like(vector) for name, vector in vectors.items()}
        return cls(0, vectors, directions, walkers, unknown_baselines(walkers), Health())


def unknown_baselines(walkers: Walkers) -> np.ndarray:
    return np.full(cubic_classes(walkers.twists).max() + 1, np.nan)
