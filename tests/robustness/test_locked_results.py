"""Windows will not move or replace a file that is open, as in Excel."""

import os
from pathlib import Path

import pytest

import vastpy
from vastpy import output

OLD = {"a.csv": "old", "figures/b.png": "old", "stale.csv": "old", "z.csv": "old", "notes.txt": "mine"}
NEW = {"a.csv": "new", "added.csv": "new", "figures/b.png": "new", "z.csv": "new"}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def read(folder):
    return {f.relative_to(folder).as_posix(): f.read_text() for f in folder.rglob("*") if f.is_file()}


def run(folder):
    with output.staged_directory(folder, replaces=["stale.csv", "absent.csv"]) as stage:
        write(stage, NEW)


@pytest.fixture
def lock(monkeypatch):
    locked, replace = [], os.replace

    def guarded(source, target):
        if {Path(source), Path(target)} & set(locked):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", guarded)
    monkeypatch.setattr(output.time, "sleep", lambda seconds: None)
    return locked


@pytest.mark.parametrize("name", [*NEW, "stale.csv"])
def test_both_runs_stay_whole_whichever_file_is_open(tmp_path, lock, name):
    write(tmp_path, OLD)
    lock.append(tmp_path / name)
    kept = {}
    for folder in ("new-results-1", "new-results-2"):
        with pytest.raises(vastpy.VastpyError, match=rf"{Path(name).name} .*close it.*{folder}") as caught:
            run(tmp_path)
        kept |= {f"{folder}/{file}": text for file, text in NEW.items()}
        assert read(tmp_path) == OLD | kept and isinstance(caught.value, OSError)
    lock.clear()
    run(tmp_path)
    assert read(tmp_path) == NEW | kept | {"notes.txt": "mine"}


def test_a_file_held_for_a_moment_is_waited_for(tmp_path, lock, monkeypatch):
    write(tmp_path, OLD)
    lock.append(tmp_path / "z.csv")
    monkeypatch.setattr(output.time, "sleep", lambda seconds: lock.clear())
    run(tmp_path)
    assert read(tmp_path) == NEW | {"notes.txt": "mine"}


def test_a_single_open_file_is_named_and_unchanged(tmp_path, lock):
    write(tmp_path, OLD)
    lock.append(tmp_path / "a.csv")
    with pytest.raises(vastpy.VastpyError, match=r"a\.csv .*close it"):
        output.write_text("new", tmp_path / "a.csv")
    assert read(tmp_path) == OLD
