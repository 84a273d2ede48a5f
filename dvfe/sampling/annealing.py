"""ln Z by annealed importance sampling, from the ideal gas to U and back.

Along a ladder of λ from 0 to 1, a chain does the work w = Σ Δλ U/k_B T. Then ⟨exp(-w)⟩ = Z on the
way there (Neal, 2001), and the same sum taken on the way back has ⟨exp(w)⟩ = 1/Z. The logarithms of
those sample means err to opposite sides, so they bracket ln Z. Bennett's acceptance ratio joins
them in one estimate.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.optimize
import scipy.special

from dvfe.errors import DvfeError
from dvfe.io.signals import Pause
from dvfe.physics.statistics import Estimate
from dvfe.physics.system import System
from dvfe.sampling.boltzmann import BoltzmannChains, States, states_of

_ERROR_PER_ATOM = 0.008
_LEAST_ATOMS = 10  # smaller cells are held to the same error of ln Z as this one
_ROUGH_FACTOR = 4
_MOST_REPEATS = 3  # of one ladder, whose works are pooled
_SEGMENT = 20  # rungs between two looks for a signal
_FIRST_SEGMENTS, _MOST_SEGMENTS = 4, 1000
_ATOMS_IN_ALL_CHAINS, _LEAST_CHAINS, _MOST_CHAINS = 512, 16, 32


class Bracket(NamedTuple):
    """ln Z from the way there, which is too low on average; from the way back; and from both."""

    lower: Estimate
    upper: Estimate
    log_z: Estimate

    @classmethod
    def from_works(cls, there: np.ndarray, back: np.ndarray) -> Self:
        """Both hold the sums Σ |Δλ| U/k_B T of equally many chains."""

        def accepted(log_z: float) -> np.ndarray:
            return scipy.special.log_expit([-there - log_z, back + log_z])

        def imbalance(log_z: float) -> float:
            return float(np.subtract(*scipy.special.logsumexp(accepted(log_z), axis=1)))

        works = np.concatenate([there, back])
        log_z = scipy.optimize.brentq(imbalance, -works.max() - 1, -works.min() + 1)
        # Bennett's variance, which grows without limit as the two sets of works part.
        overlap = np.sum(scipy.special.expit(works + log_z) * scipy.special.expit(-works - log_z))
        error = math.sqrt(max(1 / (overlap + 1e-300) - 2 / len(there), 0))
        upper = _log_mean_exp(back)
        return cls(
            _log_mean_exp(-there), Estimate(-upper.value, upper.error), Estimate(log_z, error)
        )

    def closes(self, error: float) -> bool:
        """Whether ln Z is known to `error`, and the two ways agree as far as that implies."""
        allowed = 3 * max(error, math.hypot(self.lower.error, self.upper.error))
        return self.log_z.error <= error and abs(self.upper.value - self.lower.value) <= allowed

    def left_open(self) -> Self:
        """With an error that spans both ways, for a ladder that was too short to close them."""
        reach = max(abs(x.value - self.log_z.value) + x.error for x in (self.lower, self.upper))
        return self._replace(log_z=Estimate(self.log_z.value, reach))


class _OutOfTimeError(Exception):
    """Ends a ladder part of the way."""


def usual_error(n: int, rough: bool = False) -> float:
    """The error of ln Z that an exported model may have or, if `rough`, a training log."""
    return _ERROR_PER_ATOM * max(n, _LEAST_ATOMS) * (_ROUGH_FACTOR if rough else 1)


def anneal(
    chains: BoltzmannChains,
    vector: np.ndarray,
    system: System,
    settled: np.ndarray,
    width: float,
    random: np.random.Generator,
    error: float,
    pause: Pause,
) -> Bracket:
    """Lengthens or repeats the ladder until its brackets close on ln Z to within `error`.

    The mean works of the two ways differ by a gap that falls as the ladder grows, and n chains
    each way give a variance of about 2(exp(gap/4) - 1)/n. That foretells the length that is needed.

    Args:
        settled: protons `[W, N, 3]` that follow exp(-U/k_B T), from which the way back starts.
        pause: once the time is up, the last whole ladder counts, with its larger error.
    """
    n, replicas = system.n, chains.replicas.count
    count = int(np.clip(_ATOMS_IN_ALL_CHAINS // n, _LEAST_CHAINS, _MOST_CHAINS))
    count = replicas * math.ceil(count / replicas)
    states, vector = states_of(system, count), chains.replicas.placed(vector)
    bracket: Bracket | None = None

    def look() -> None:
        if pause() and bracket:
            raise _OutOfTimeError

    def climb(protons: Any, marks: np.ndarray) -> tuple[Any, np.ndarray]:
        protons, works = climbed(chains, vector, protons, states, width, marks, random, look)
        return protons, works.sum(axis=0)

    segments, there, back = _FIRST_SEGMENTS, np.zeros(0), np.zeros(0)
    cold: Any = settled[np.linspace(0, len(settled), count, endpoint=False).astype(int)]
    while True:
        marks = np.linspace(0, 1, segments + 1)
        try:
            cold, _ = climb(cold, np.ones(2))
            there = np.append(there, climb(random.uniform(0, system.box, (count, n, 3)), marks)[1])
            back = np.append(back, -climb(cold, marks[::-1])[1])
        except _OutOfTimeError:
            assert bracket is not None
            return bracket.left_open()
        bracket = Bracket.from_works(there, back)
        if bracket.closes(error):
            return bracket
        chains_needed = len(there) * (min(bracket.log_z.error, 1e9) / error) ** 2
        if len(there) < chains_needed < _MOST_REPEATS * count:
            continue
        if segments == _MOST_SEGMENTS:
            raise DvfeError(
                f"the brackets on ln Z do not close: after {segments * _SEGMENT} rungs it is "
                f"{bracket.lower} on the way from the ideal gas and {bracket.upper} on the way "
                "back. The protons are stuck in one phase, as in a crystal or a glass, so f and s "
                "are not known. Use a higher --temperature, or --proton_base=uniform."
            )
        gap = np.median(there) - np.median(back)
        growth = np.clip(1.2 * gap / (4 * math.log1p(count * error**2 / 2)), 2, 20)
        segments = min(math.ceil(segments * growth), _MOST_SEGMENTS)
        there, back = there[:0], back[:0]


def climbed(
    chains: BoltzmannChains,
    vector: Any,
    protons: Any,
    states: States,
    width: float,
    marks: np.ndarray,
    random: np.random.Generator,
    look: Callable[[], object],
) -> tuple[Any, np.ndarray]:
    """The protons after a ladder through the `marks` of √λ, and each segment's works `[S, W]`.

    They stay on the replicas. `look` is called at each mark. It may raise, to stop the work.
    """
    works = []
    for ends in itertools.pairwise(marks):
        look()
        progress = chains.run(vector, protons, states, width, _SEGMENT, random, ends)
        protons = progress.positions
        works.append(progress.work)
    return protons, np.array(works)


def _log_mean_exp(x: np.ndarray) -> Estimate:
    weights = np.exp(x - x.max())
    error = np.std(weights, ddof=1) / np.mean(weights) / math.sqrt(len(x))
    return Estimate(float(x.max() + np.log(np.mean(weights))), float(error))
