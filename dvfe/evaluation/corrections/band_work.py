"""How many band structures a correction may compute: as many as a few seconds allow."""

import concurrent.futures
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from dvfe.networks.layers.chunks import core_count

_WORK, _MOST, _LEAST, _HURRIED = 2e9, 512, 16, 4


def affordable(waves: int) -> int:
    """In a basis of that many plane `waves`."""
    return int(np.clip(_WORK / waves**3, _LEAST, _MOST))


def each_in_time(work: Callable[[int], Any], count: int, overdue: Callable[[], bool]) -> np.ndarray:
    """The results for the indices below `count`, or for the first few once it is `overdue`."""

    def in_time(index: int) -> Any:
        return None if index >= _HURRIED and overdue() else work(index)

    with concurrent.futures.ThreadPoolExecutor(core_count()) as pool:
        results = pool.map(in_time, range(count))
        return np.array(list(itertools.takewhile(lambda x: x is not None, results)))
