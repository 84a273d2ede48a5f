"""What is known of the GPUs without TensorFlow. The launcher runs this file before any install."""

import contextlib
import math
import os
import shutil
import subprocess
from pathlib import Path

_DEVICES = Path("/dev")
# WSL 2 offers a GPU of any make as /dev/dxg, and only NVIDIA's driver adds this library.
_WSL_CUDA = Path("/usr/lib/wsl/lib/libcuda.so.1")


def expects_gpu() -> bool:
    """True if an NVIDIA device may be opened, unless CUDA_VISIBLE_DEVICES asks for the CPU."""
    if _asks_for_the_cpu():
        return False
    devices = [*_DEVICES.glob("nvidia[0-9]*"), *[_DEVICES / "dxg"] * _WSL_CUDA.exists()]
    return any(os.access(path, os.R_OK | os.W_OK) for path in devices)


def may_need_cuda() -> bool:
    """Also true on a login node, which has no GPU but makes the environment that its jobs use."""
    return expects_gpu() or (bool(shutil.which("sbatch")) and not _asks_for_the_cpu())


def gpu_bytes() -> float:
    """The memory of this machine's smallest GPU; infinite if the driver does not tell."""
    query = ["nvidia-smi", "--query-gpu=memory.total", "--format=csv,noheader,nounits"]
    with contextlib.suppress(OSError, ValueError, subprocess.SubprocessError):
        return 2**20 * min(map(float, subprocess.check_output(query, timeout=60).split()))
    return math.inf


def _asks_for_the_cpu() -> bool:
    return os.environ.get("CUDA_VISIBLE_DEVICES", "0").strip() in ("", "-1", "NoDevFiles")
