import os
from pathlib import Path

import pytest

from fpm.errors import FpmError
from fpm.report.folder import write_all
from fpm.report.output import FILES

NEW = {"a.csv": b"new", "b.csv": b"new", "c.json": None, "d.html": b"new"}
OLD = {"a.csv": b"old", "b.csv": b"old", "c.json": b"old", "mine.txt": b"old"}


def held(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def folder(tmp_path):
    for name, content in OLD.items():
        (tmp_path / name).write_bytes(content)
    return tmp_path


def fail_moves(monkeypatch, fails, error=None):
    """Make the moves fail for which ``fails(number, source, target)`` holds."""
    real, calls = os.replace, []

    def replace(source, target):
        calls.append(source)
        if fails(len(calls), Path(source), Path(target)):
            raise error or PermissionError(13, "Access is denied")
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)


def test_all_files_are_replaced_and_others_are_kept(folder):
    assert [path.name for path in write_all(folder, NEW)] == ["a.csv", "b.csv", "d.html"]
    assert held(folder) == {"a.csv": b"new", "b.csv": b"new", "d.html": b"new", "mine.txt": b"old"}


@pytest.mark.parametrize(("step", "name"), list(enumerate("abcabd", 1)))
def test_a_failure_at_any_step_changes_nothing(folder, monkeypatch, step, name):
    fail_moves(monkeypatch, lambda number, *_: number == step)
    with pytest.raises(FpmError, match=rf"{name}\.\w+': Access is denied. No file was changed"):
        write_all(folder, NEW)
    assert held(folder) == OLD


def test_an_interrupt_changes_nothing(folder, monkeypatch):
    fail_moves(monkeypatch, lambda number, *_: number == 5, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        write_all(folder, NEW)
    assert held(folder) == OLD


def test_a_failure_leaves_no_new_folder(tmp_path, monkeypatch):
    fail_moves(monkeypatch, lambda number, *_: number == 2)
    with pytest.raises(FpmError):
        write_all(tmp_path / "new" / "out", NEW)
    assert not held(tmp_path)


def test_files_that_cannot_be_put_back_are_not_lost(folder, monkeypatch):
    fail_moves(monkeypatch, lambda number, *_: number >= 2)
    with pytest.raises(FpmError, match="could not be put back") as raised:
        write_all(folder, NEW)
    (kept,) = folder.glob(".fpm-*/a.csv")
    assert kept.read_bytes() == b"old" and kept.parent.name in str(raised.value)


def test_the_command_names_a_file_that_is_open_elsewhere(analyse, files, monkeypatch):
    (files / "out").mkdir()
    for name in FILES:
        (files / "out" / name).write_bytes(b"old")
    fail_moves(monkeypatch, lambda _, *paths: Path("out/crude.csv") in paths)
    status, printed, error = analyse("--force", "--formula", "1")
    assert status == 1 and not printed and "crude.csv" in error and "--out" in error
    assert held(files / "out") == dict.fromkeys(FILES, b"old")
