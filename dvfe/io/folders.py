"""Output folders that are ours alone, and files that are written whole or not at all."""

import contextlib
import errno
import fcntl
import itertools
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from dvfe.errors import BusyError, InputError


def is_ours(folder: Path, kind: str) -> bool:
    return _marker(folder, kind).is_file()


def check_available(folder: Path, kind: str) -> None:
    """Refuses a path that holds anything other than an output of this kind."""
    # The marker is looked for last, since another process may be making the folder just now.
    in_use = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    if in_use and not is_ours(folder, kind):
        raise InputError(
            f"{folder} exists and is not a dvfe {kind} folder, so it is left alone: "
            "name a new or empty folder."
        )


def mark(folder: Path, kind: str) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    _marker(folder, kind).touch()
    return _marker(folder, kind)


@contextlib.contextmanager
def claimed(folder: Path, kind: str, wait: bool = False) -> Iterator[Path]:
    """Makes or reopens a folder, and locks it. The lock ends with the process, however it dies."""
    check_available(folder, kind)
    with mark(folder, kind).open("r+") as marker:
        try:
            fcntl.flock(marker, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                raise InputError(
                    f"{folder} cannot be locked ({error.strerror}): use a file system that "
                    "supports flock."
                ) from error
            raise BusyError(
                f"another process is using {folder}: wait for it, or name another folder."
            ) from None
        yield folder


def write_atomically(path: Path, data: bytes) -> None:
    """After any failure, `path` holds either its old or its new contents."""
    partial = path.with_name(".partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from error
    directory = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)


def publish(
    folder: Path,
    files: Mapping[str, bytes | None],
    say: Callable[[str], None],
    extends: bool = False,
) -> None:
    """Writes a command's results by the one rule of all commands: no earlier work is lost.

    If any file that is there would change or go, the old set moves whole to a new `earlier/N`, and
    `say` is told where.

    Args:
        files: the contents by name, with None for a file that these results do not have.
        extends: whether the new files hold all that the old ones do, as when the same chains were
            sampled further. The old ones are then simply replaced.
    """
    present = [name for name in files if (folder / name).is_file()]
    if extends or all((folder / name).read_bytes() == files[name] for name in present):
        replace_together(folder, files)
        return
    replace_together(folder, files, earlier := next_earlier(folder))
    say(f"Moved the earlier results to {earlier}.")


def next_earlier(folder: Path) -> Path:
    """The first `earlier/N` that is free."""
    places = (folder / "earlier" / str(number) for number in itertools.count(1))
    return next(place for place in places if not place.exists())


def replace_together(
    folder: Path, files: Mapping[str, bytes | None], keep_old_in: Path | None = None
) -> None:
    """Writes `files` by name, and removes those that are None. A failure leaves all as they were.

    The old ones all leave before the first new one arrives, so not even a kill can mix them. They
    are dropped, or moved to the new folder `keep_old_in`.
    """
    new, old = folder / ".new", keep_old_in or folder / ".old"
    for name in files:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a file must go: move it away.")
    for leftover in (new, folder / ".old"):
        shutil.rmtree(leftover, ignore_errors=True)
    moves = [(folder / name, old / name) for name in files if (folder / name).exists()]
    moves += [(new / name, folder / name) for name, data in files.items() if data is not None]
    try:
        new.mkdir()
        for name, data in files.items():
            if data is not None:
                write_atomically(new / name, data)
        old.mkdir(parents=True)
        with contextlib.ExitStack() as undo:
            for source, target in moves:
                source.replace(target)
                undo.callback(target.replace, source)
            undo.pop_all()
        shutil.rmtree(folder / ".old", ignore_errors=True)
    finally:
        shutil.rmtree(new, ignore_errors=True)
        with contextlib.suppress(OSError):
            old.rmdir()


def _marker(folder: Path, kind: str) -> Path:
    return folder / f".dvfe-{kind}"
