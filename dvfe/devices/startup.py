"""Loads TensorFlow quietly, with the kernels of earlier launches."""

import contextlib
import logging
import os
import sys
import tempfile
from collections.abc import Iterator


def load_tensorflow() -> None:
    """Imports TensorFlow without its start-up messages, unless TF_CPP_MIN_LOG_LEVEL asks."""
    from dvfe.devices.kernel_cache import offered_to_xla  # it needs POSIX, and `import dvfe` not

    quiet = os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3") == "3"
    with _silenced() if quiet else contextlib.nullcontext(), offered_to_xla():
        import tensorflow as tf
        import tensorflow_probability  # noqa: F401

        tf.config.list_physical_devices()
    for name in ("tensorflow", "absl") if quiet else ():
        logging.getLogger(name).setLevel(logging.ERROR)


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """The first messages come from C++ before it has read that variable."""
    sys.stderr.flush()
    terminal = os.dup(2)
    with tempfile.TemporaryFile() as noise:
        os.dup2(noise.fileno(), 2)
        try:
            yield
        finally:
            sys.stderr.flush()
            os.dup2(terminal, 2)
            os.close(terminal)
