"""How much memory this machine has, and how much a process of TensorFlow takes."""

import contextlib
import os
from pathlib import Path

RUNTIME_BYTES = 2.5e9  # TensorFlow and the compiled kernels


def host_bytes() -> int:
    """Physical memory, or the limit of this process's control group if that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2])
        for level in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(Path(f"/sys/fs/cgroup{level}/memory.max").read_text()))
    return min(limits)
