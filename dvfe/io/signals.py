"""Reasons to stop early, on which all workers agree."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from dvfe.errors import InterruptedRunError


class Stopper:
    """A time limit, and SIGTERM or Ctrl-C.

    Args:
        anywhere: tells whether a condition holds on any worker.
        started: `time.monotonic()` at the start of the command.
    """

    def __init__(
        self, max_minutes: float, anywhere: Callable[[bool], bool], started: float
    ) -> None:
        self._deadline = started + 60 * max_minutes if max_minutes else math.inf
        self._anywhere = anywhere
        self._signal = 0

    @property
    def seconds_left(self) -> float | None:
        return None if self._deadline == math.inf else self._deadline - time.monotonic()

    def out_of_time(self, reserve_seconds: float = 0.0) -> bool:
        return self._anywhere(time.monotonic() + reserve_seconds >= self._deadline)

    def signalled(self) -> bool:
        return self._anywhere(self._signal != 0)

    def interruption(self, message: str) -> InterruptedRunError:
        return InterruptedRunError(message, self._signal or signal.SIGTERM)

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Notes a signal in place of dying from it. A second Ctrl-C interrupts at once."""

        def note(number: int, _: Any) -> None:
            if self._signal and number == signal.SIGINT:
                raise KeyboardInterrupt
            self._signal = number

        in_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
        previous = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
