"""A correction's values, with their two kinds of error."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from dvfe.physics.statistics import Budget, Estimate
from dvfe.physics.thermodynamics import HEADLINE

Correction: TypeAlias = dict[str, Budget]  # by the names of `HEADLINE`


def correction(estimates: Sequence[Estimate], doubts: Sequence[np.ndarray]) -> Correction:
    """Both are in the order of `HEADLINE`. The `doubts` add in quadrature."""
    systematics = np.linalg.norm(doubts, axis=0).tolist()
    rows = zip(HEADLINE, estimates, systematics, strict=True)
    return {name: Budget(*estimate, systematic) for name, estimate, systematic in rows}
