"""What all commands share: flags, and one-line errors."""

import atexit
import errno
import gc
import io
import os
import signal
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dvfe.config.flagfiles import FlagSet
from dvfe.errors import DvfeError, InputError, InterruptedRunError
from dvfe.io.console import printable
from dvfe.version import __version__

_COMMON_FLAGS = "  --flagfile=FILE: Read flags from a file.\n  --version: Print dvfe's version."

atexit.register(gc.freeze)  # else Python spends a second on TensorFlow's objects as it exits


def run_command(
    description: str | None,
    flag_set: FlagSet,
    action: Callable[[Mapping[str, Any]], None],
    arguments: Sequence[str] | None,
    required: Sequence[str] = (),
) -> int:
    """Calls `action` with the flags that were given, and returns the exit code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a terminal that has no ρ
    try:
        if {"-h", "--help", "--helpfull", "--helpshort"} & set(arguments):
            print(f"{description}\n\n{_COMMON_FLAGS}\n{flag_set.help()}")
        elif "--version" in arguments:
            print(f"dvfe {__version__}")
        else:
            flags = flag_set.parse(arguments)
            for name in required:
                if not flags.get(name):
                    raise InputError(f"--{name} is required: see --help.")
            action(flags)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has all it wants, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except InterruptedRunError as error:
        return _fail(str(error), error.exit_code, prefix="")
    except DvfeError as error:
        return _fail(str(error), error.exit_code)
    except KeyboardInterrupt:
        return _fail("interrupted.", 130, prefix="")
    except Exception as error:
        if (message := _resource_failure(error)) is None:
            raise
        return _fail(message, 1)
    return 0


def _resource_failure(error: Exception) -> str | None:
    """A message for a failure of the disk or of memory; None for anything else, which is a bug."""
    text, kind = str(error), type(error).__name__
    from_tensorflow = type(error).__module__.startswith("tensorflow")
    if isinstance(error, OSError) or from_tensorflow:
        for number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            if os.strerror(number) in text:
                return (
                    f"cannot write ({os.strerror(number)}). What was saved before is whole: free "
                    "some space and run the same command again."
                )
    if isinstance(error, OSError) and error.filename:
        return f"cannot use {error.filename}: {error.strerror}. Check the path and its permissions."
    if kind in ("MemoryError", "ResourceExhaustedError"):
        return "out of memory: use fewer walkers or more devices."
    return None


def _fail(message: str, code: int, prefix: str = "error: ") -> int:
    print(prefix + printable(message), file=sys.stderr)
    return code
