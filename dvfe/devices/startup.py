"""Loads TensorFlow quietly, with the kernels of earlier launches."""

import contextlib
import gc
import logging
import os
import sys
import tempfile
from collections.abc import Iterator

from dvfe.errors import require_tensorflow


def load_tensorflow() -> None:
    """Imports TensorFlow without its start-up messages, unless TF_CPP_MIN_LOG_LEVEL asks."""
    from dvfe.devices import kernel_cache  # it needs POSIX, and `import dvfe` not

    require_tensorflow()
    _keep_freed_memory()
    _compile_quickly()
    quiet = os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3") == "3"
    with (
        _silenced() if quiet else contextlib.nullcontext(),
        # TensorFlow would else write out each broadcast constant, at the size of the batch.
        kernel_cache.xla_flag("--tf_xla_disable_constant_folding=true"),
        kernel_cache.offered_to_xla(),
        _uncollected(),
    ):
        import tensorflow as tf
        import tensorflow_probability  # noqa: F401

        tf.config.list_physical_devices()
    for name in ("tensorflow", "absl") if quiet else ():
        logging.getLogger(name).setLevel(logging.ERROR)


def single_threaded_numpy() -> contextlib.AbstractContextManager[object]:
    """Between calls, NumPy's own threads spin on the cores that TensorFlow and other jobs need."""
    import threadpoolctl

    return threadpoolctl.threadpool_limits(1, "blas")


def _compile_quickly() -> None:
    """XLA's older emitters make a CPU's kernels in far less time, and those run as fast."""
    slow = ("new_fusion_emitters", "slp_vectorizer", "loop_unrolling")
    flag, own = "--xla_backend_extra_options", os.environ.get("XLA_FLAGS", "")
    if flag not in own:
        os.environ["XLA_FLAGS"] = f"{flag}={','.join(f'xla_cpu_disable_{x}=1' for x in slow)} {own}"


def _keep_freed_memory() -> None:
    """Has TensorFlow pool its host memory, with no limit but the machine's.

    malloc hands a large kernel's workspace back to the system after each call, and the page faults
    of the next call can take as long as its arithmetic.
    """
    megabytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2**20
    os.environ.setdefault("TF_CPU_ALLOCATOR_USE_BFC", "true")
    os.environ.setdefault("TF_CPU_BFC_MEM_LIMIT_IN_MB", str(megabytes))


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """The imports make many objects and little garbage, so to search for it wastes a second."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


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
