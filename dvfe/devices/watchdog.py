"""Ends a worker whose collectives fail or hang."""

import contextlib
import faulthandler
import subprocess
import sys
from collections.abc import Iterator

import tensorflow as tf

from dvfe.errors import DvfeError

_LOST_WORKER = (
    "lost contact with another worker ({}). Start all workers again with the same command: "
    "a run resumes from its last checkpoint."
)
_PRINT_ON_INPUT = "import sys; sys.stdin.buffer.read() and print(sys.argv[1], file=sys.stderr)"


class Watchdog:
    """Exits with code 1 and a message if a guarded block takes longer than `seconds`.

    TensorFlow can wait for a peer while it holds the GIL, so no Python thread can do this.
    `faulthandler` can, but it only writes a traceback. That goes to a small child process, which
    prints the message in its place.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        message = _LOST_WORKER.format(f"no answer within --worker_timeout={seconds:g} seconds")
        self._messenger = subprocess.Popen(
            [sys.executable, "-I", "-c", _PRINT_ON_INPUT, f"error: {message}"],
            stdin=subprocess.PIPE,
            start_new_session=True,  # out of reach of Ctrl-C
        )

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        assert self._messenger.stdin is not None
        faulthandler.dump_traceback_later(self._seconds, file=self._messenger.stdin, exit=True)
        try:
            yield
        except tf.errors.ResourceExhaustedError:
            raise
        except tf.errors.OpError as error:
            raise DvfeError(_LOST_WORKER.format(type(error).__name__)) from error
        finally:
            faulthandler.cancel_dump_traceback_later()
