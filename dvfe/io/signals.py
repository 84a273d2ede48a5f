"""Reasons to stop early, on which all workers agree."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from dvfe.errors import InterruptedRunError

# Long work calls this every few seconds. It raises to stop the work, and returns true once the
# time is up, after which the work comes to its earliest usable end.
Pause: TypeAlias = Callable[[], bool]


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

    def has_stopped(self) -> bool:
        return self.signalled() or self.out_of_time()

    def overdue(self, grace_seconds: float) -> bool:
        """Whether this process has a signal, or is so far past its limit. It asks no other."""
        return bool(self._signal) or time.monotonic() >= self._deadline + grace_seconds

    def pause(self, message: str) -> Pause:
        """`message` tells the user what a signal has left behind."""

        def pause() -> bool:
            if self.signalled():
                raise self.interruption(message)
            return self.out_of_time()

        return pause

    def signalled(self) -> bool:
        return self._anywhere(self._signal != 0)

    def interruption(self, message: str) -> InterruptedRunError:
        return InterruptedRunError(message, self._signal or signal.SIGTERM)

    def catching_signals(self) -> contextlib.AbstractContextManager[None]:
        """Notes a signal in place of dying from it. A second Ctrl-C interrupts at once."""

        def note(number: int, _: Any) -> None:
            if self._signal and number == signal.SIGINT:
                raise KeyboardInterrupt
            self._signal = number

        return _handled_by(note)


@contextlib.contextmanager
def interrupted_at_once(message: str) -> Iterator[None]:
    """For work that cannot pause and may be dropped: a signal ends it with `message`."""
    received = []

    def stop(number: int, _: Any) -> None:
        received.append(number)
        raise KeyboardInterrupt  # which libraries let through

    try:
        with _handled_by(stop):
            yield
    except KeyboardInterrupt:
        raise InterruptedRunError(message, received[0] if received else signal.SIGINT) from None


@contextlib.contextmanager
def _handled_by(handler: Callable[[int, Any], None]) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, before in previous.items():
            signal.signal(number, before)
