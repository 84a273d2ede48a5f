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


def test_results_that_would_change_or_go_move_to_earlier_as_one_set(tmp_path):
    said = []
    folders.publish(tmp_path, {"a": b"1", "b": b"2"}, said.append)
    folders.publish(tmp_path, {"a": b"1", "b": b"2", "c": b"3"}, said.append)
    folders.publish(tmp_path, {"a": b"1+", "b": b"2"}, said.append, extends=True)
    assert not said
    assert not (tmp_path / "earlier").exists()
    folders.publish(tmp_path, {"a": b"1+", "b": None}, said.append)
    folders.publish(tmp_path, {"a": b"4", "b": None}, said.append)
    files = filter(lambda path: path.is_file(), tmp_path.rglob("*"))
    assert {str(path.relative_to(tmp_path)): path.read_bytes() for path in files} == {
        "a": b"4",
        "c": b"3",
        "earlier/1/a": b"1+",
        "earlier/1/b": b"2",
        "earlier/2/a": b"1+",
    }
    assert [text.rstrip(".")[-9:] for text in said] == ["earlier/1", "earlier/2"]
