import errno
from pathlib import Path

import pytest

from dvfe.io import folders


@pytest.mark.parametrize("failing_move", range(6))
def test_files_are_replaced_together_or_not_at_all(tmp_path, monkeypatch, failing_move):
    for name in "abc":
        (tmp_path / name).write_text("old")
    replace, moves = Path.replace, iter(range(100))

    def flaky(source, target):
        if next(moves) == failing_move:
            raise OSError(errno.ENOSPC, "full")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", flaky)
    files = {"a": b"new", "b": b"new", "c": None}
    with pytest.raises(OSError, match="full"):
        folders.replace_together(tmp_path, files)
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == dict.fromkeys("abc", "old")
    folders.replace_together(tmp_path, files)
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == dict.fromkeys("ab", "new")
