"""Keeps XLA's compiled kernels, and the graphs that call them, from one launch to the next.

XLA names each file by the computation that it holds, but trusts what it reads and fails if it
cannot write. So it works in a scratch folder, which starts with links to the stored kernels whose
checksums are right. What it adds there is stored afterwards, as far as that can be done.
"""

import atexit
import contextlib
import hashlib
import importlib.metadata
import os
import platform
import re
import resource
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

VARIABLE = "DVFE_CACHE"
_MOST_BYTES = 2**29
_XLA_FLAGS = "TF_XLA_FLAGS"
_STORED = re.compile(r"([0-9a-f]{16})-([0-9a-f]{8})-((?:xla_compile_cache|graph)__\w+\.pb)")
_CPU_LINES = ("model name", "flags", "Features", "CPU part")
_NVIDIA, _GPU_LINES = Path("/proc/driver/nvidia"), ("NVRM version", "Model")


class KernelCache:
    """The `store` may be shared by any processes and hosts. `scratch` is this process's own."""

    def __init__(self, store: Path, scratch: Path) -> None:
        self._store, self.scratch, self._host = store, scratch, _host_key()

    def offer(self) -> None:
        """Links this host's kernels. It deletes those that are damaged or that others can write."""
        for path, (host, checksum, name) in self._entries():
            if host != self._host:
                continue
            with contextlib.suppress(OSError):
                if _is_private(path) and checksum == _checksum(path.read_bytes()):
                    (self.scratch / name).symlink_to(path)
                else:
                    path.unlink()

    def keep(self) -> None:
        """Stores the new kernels, and drops the oldest beyond the limit."""
        with contextlib.suppress(OSError):
            new = [path for path in self.scratch.glob("*.pb") if not path.is_symlink()]
            for path in new:
                data = path.read_bytes()
                stored = self._store / f"{self._host}-{_checksum(data)}-{path.name}"
                _write_privately(stored, data)
                path.unlink()
                path.symlink_to(stored)
            if new:
                self._trim()

    def _trim(self) -> None:
        total, files = 0, [(path.stat(), path) for path, _ in self._entries()]
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
            if (total := total + status.st_size) > _MOST_BYTES:
                path.unlink(missing_ok=True)

    def _entries(self) -> list[tuple[Path, tuple[str, ...]]]:
        matches = ((path, _STORED.fullmatch(path.name)) for path in self._store.iterdir())
        return [(path, match.groups()) for path, match in matches if match]


_in_use: list[KernelCache] = []


@contextlib.contextmanager
def xla_flag(flag: str) -> Iterator[None]:
    """XLA must read its flags inside this context, which child processes then do not inherit."""
    own = os.environ.get(_XLA_FLAGS, "")
    os.environ[_XLA_FLAGS] = f"{flag} {own}"
    try:
        yield
    finally:
        del os.environ[_XLA_FLAGS]
        os.environ.update({_XLA_FLAGS: own} if own else {})


def offered_to_xla() -> contextlib.AbstractContextManager[None]:
    """The `xla_flag` that has XLA use the cache, unless the user has named another."""
    if _in_use or "persistent_cache" in os.environ.get(_XLA_FLAGS, "") or not (scratch := _open()):
        return contextlib.nullcontext()
    return xla_flag(f'--tf_xla_persistent_cache_directory="{scratch}"')


def graph_path(digest: str) -> Path | None:
    """Where a graph is if it has been stored, and where to put it if not; None without a cache."""
    return _in_use[0].scratch / f"graph__{digest}.pb" if _in_use else None


def keep_new_kernels() -> None:
    for cache in _in_use:
        cache.keep()


def _open() -> Path | None:
    """The scratch folder; None if there is to be no cache, or no safe place for one."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "dvfe")
    if not (name := os.environ.get(VARIABLE, default)):
        return None
    try:
        store = Path(name).expanduser().resolve()
        store.mkdir(mode=0o700, parents=True, exist_ok=True)
        private = _is_private(store)
        unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)[0] == resource.RLIM_INFINITY
        if not (private and unlimited) or shutil.disk_usage(tempfile.gettempdir()).free < 2**30:
            return None
        scratch = Path(tempfile.mkdtemp(prefix="dvfe-kernels-"))
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        cache = KernelCache(store, scratch)
        cache.offer()
    except (OSError, RuntimeError):
        return None
    _in_use.append(cache)
    atexit.register(cache.keep)
    return scratch


def _is_private(path: Path) -> bool:
    """Whether only this user can write to it. Kernels are machine code, so that matters."""
    status = path.lstat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def _write_privately(path: Path, data: bytes) -> None:
    """By renaming, since another process may be reading an equal entry of the same name."""
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as staging:
        partial = Path(staging, path.name)
        partial.touch(0o600)
        partial.write_bytes(data)
        partial.replace(path)


def _host_key() -> str:
    """Stands for all that machine code depends on besides its computation."""
    cpu, versions = Path("/proc/cpuinfo"), importlib.metadata.distributions
    lines = cpu.read_text().splitlines() if cpu.exists() else [platform.node()]
    facts = {line for line in lines if line.startswith(_CPU_LINES)} or set(lines)
    for path in (*_NVIDIA.glob("version"), *_NVIDIA.glob("gpus/*/information")):
        facts |= {x for x in path.read_text().splitlines() if x.startswith(_GPU_LINES)}
    builds = ("tensorflow", "tensorflow-cpu", "tf-nightly")
    facts |= {f"{name} {x.version}" for name in builds for x in versions(name=name)}
    facts |= {f"{name}={os.environ.get(name, '')}" for name in ("XLA_FLAGS", _XLA_FLAGS)}
    return hashlib.sha256(repr([platform.machine(), *sorted(facts)]).encode()).hexdigest()[:16]


def _checksum(data: bytes) -> str:
    return f"{zlib.crc32(data):08x}"
