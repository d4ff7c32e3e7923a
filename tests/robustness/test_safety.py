"""Failed fits stay marked, interruptions lose nothing, and users' names stay text."""

import csv
import errno
import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from robustness.small_survey import MODEL_FILE, catches, grid, model, tows, write_study

import vastpy
from vastpy import output
from vastpy.cli.main import FAILED, INTERRUPTED, NOT_CONVERGED, main
from vastpy.fitting import checkpoint
from vastpy.netcdf import Arrays, Variable, write_netcdf
from vastpy.output import staged_directory


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def run(path, out, *options):
    return main(["fit", str(path), "--out", str(out), *options])


@pytest.fixture
def finished(tmp_path):
    path, out = write_study(tmp_path), tmp_path / "out"
    assert run(path, out, "--no-report") == 0
    return path, out


def test_the_same_input_gives_the_same_bytes(finished, tmp_path):
    path, out = finished
    assert run(path, tmp_path / "again", "--no-report") == 0
    assert {"index.csv", "fit.vastpy", "residuals.csv"} < set(contents(out))
    assert contents(tmp_path / "again") == contents(out)


RESPONSE = "=cmd|' /C calc'!A0 ../../<script>$x_{$"
STRATUM = "@SUM(1)</td><img src=x onerror=alert(1)>"
COLUMN = "+</table><script>../é"


@pytest.fixture(scope="module")
def failed(tmp_path_factory):
    """One run serves two purposes: it is stopped early, and every name in it is hostile."""
    folder = tmp_path_factory.mktemp("failed")
    text = MODEL_FILE.replace("response.cod", f'response."{RESPONSE}"').replace('"catch"', f'"{COLUMN}"')
    tables = {"tows": tows().rename(columns={"catch": COLUMN}), "grid": grid().replace("east", STRATUM)}
    path = write_study(folder, text + "[output]\nsimulate = 1\ndraws = 2", **tables)
    before = set(contents(folder))
    assert run(path, folder / "a" / "out", "--max-iterations", "2") == NOT_CONVERGED
    assert all(Path(name).parts[:2] == ("a", "out") for name in set(contents(folder)) - before)
    return folder / "a" / "out"


def test_a_fit_that_did_not_converge_is_marked_in_every_file(failed):
    summary = json.loads((failed / "summary.json").read_text(encoding="utf-8"))
    assert summary["converged"] is False and "--max-iterations" in summary["notes"][0]
    tables = list(failed.rglob("*.csv"))
    assert len(tables) >= 5 and not any(pd.read_csv(path)["converged"].any() for path in tables)
    for name in ("grid.nc", "draws.nc"):
        assert xr.load_dataset(failed / name).attrs["converged"] == 0
    assert "NOT CONVERGED" in (failed / "report.html").read_text(encoding="utf-8")
    loaded = vastpy.load(failed / "fit.vastpy")
    assert not loaded.converged and loaded.summary().startswith("NOT CONVERGED")


def test_hostile_names_stay_text(failed):
    for path in failed.rglob("*.csv"):
        with path.open(encoding="utf-8") as file:
            assert not [cell for row in csv.reader(file) for cell in row if cell.startswith(("=", "+", "@"))]
    assert f"'{STRATUM}" in pd.read_csv(failed / "index.csv")["stratum"].tolist()
    dataset = xr.load_dataset(failed / "grid.nc")
    assert dataset["response"].item() == RESPONSE and STRATUM in dataset["stratum"]

    tags, texts, page = [], [], HTMLParser()
    page.handle_starttag, page.handle_data = lambda tag, keys: tags.extend([tag, *dict(keys)]), texts.append
    page.feed((failed / "report.html").read_text(encoding="utf-8"))
    assert not {"script", "onerror"} & set(tags)
    assert RESPONSE in texts and COLUMN in texts


@pytest.mark.parametrize(
    ("trouble", "code"),
    [(KeyboardInterrupt(), INTERRUPTED), (OSError(errno.ENOSPC, "No space left"), FAILED)],
)
def test_trouble_while_writing_leaves_the_earlier_results(finished, monkeypatch, capsys, trouble, code):
    path, out = finished
    before, synced = contents(out), []

    def fsync(descriptor):
        synced.append(descriptor)
        if len(synced) > 3:
            raise trouble

    write_study(path.parent, tows=tows(seed=1))
    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_WRITES", np.inf)
    assert run(path, out, "--no-report") == code
    assert "Earlier results are unchanged" in capsys.readouterr().err
    assert {name: data for name, data in contents(out).items() if name != ".checkpoint.npz"} == before
    assert not list(out.glob(".partial-*"))


def test_interrupts_wait_until_every_file_has_moved(tmp_path, monkeypatch):
    replace = os.replace

    def interrupted(*paths):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.02)
        replace(*paths)

    (tmp_path / "a").write_text("earlier")
    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), staged_directory(tmp_path) as folder:
        for name in "ab":
            (folder / name).write_text("new")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a": "new", "b": "new"}


def test_what_a_killed_writer_leaves_is_cleared_but_a_live_ones_is_not(tmp_path):
    (tmp_path / "index.csv").write_text("earlier")
    script = (
        "import os, sys; from vastpy.output import staged_directory\n"
        "with staged_directory(sys.argv[1]) as folder:\n"
        "    (folder / 'index.csv').write_text('half'); os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=False)
    assert (tmp_path / "index.csv").read_text() == "earlier"
    [litter] = tmp_path.glob(".partial-*")
    with output.staged_directory(tmp_path) as live:
        output.write_text("other", tmp_path / "other.txt")
        assert live.exists() and not litter.exists()
    assert sorted(contents(tmp_path)) == ["index.csv", "other.txt"]


def test_a_folder_in_a_results_place_stops_the_run_before_any_file_moves(tmp_path):
    (tmp_path / "a.csv").write_text("earlier")
    (tmp_path / "b.csv").mkdir()
    with pytest.raises(vastpy.InputError, match="is a folder"), output.staged_directory(tmp_path) as folder:
        for name in ("a.csv", "b.csv"):
            (folder / name).write_text("new")
    assert contents(tmp_path) == {"a.csv": b"earlier"}


def test_netcdf_keeps_values_beyond_single_precision(tmp_path):
    extremes = {
        "huge": Variable(("i",), np.array([1e60, np.nan])),
        "tiny": Variable(("i",), np.array([1e-60, 0])),
    }
    write_netcdf(Arrays(extremes, {}), tmp_path / "a.nc")
    saved = xr.load_dataset(tmp_path / "a.nc")
    assert (saved["huge"][0], saved["tiny"][0]) == (1e60, 1e-60)


@pytest.fixture
def stopped(tmp_path, monkeypatch, caplog):
    """The checkpoint of a fit that was stopped after its eighth iteration."""
    path, write, writes = tmp_path / "progress.npz", checkpoint.Checkpoint.write, []

    def write_and_stop(*arguments):
        writes.append(write(*arguments))
        if len(writes) == 8:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoint, "SECONDS_BETWEEN_WRITES", 0)
        patch.setattr(checkpoint.Checkpoint, "write", write_and_stop)
        vastpy.fit(model(catches(tows())), checkpoint=path)
    caplog.set_level(logging.INFO, "vastpy")
    return path


def test_a_stopped_fit_resumes_and_reaches_the_same_answer(stopped, caplog):
    whole, resumed = (vastpy.fit(model(catches(tows())), checkpoint=path) for path in (None, stopped))
    assert "Resuming" in caplog.text and not stopped.exists()
    assert resumed.converged and resumed.iterations < whole.iterations
    assert resumed.nll == pytest.approx(whole.nll, abs=1e-7)
    pd.testing.assert_frame_equal(resumed.index(), whole.index(), rtol=1e-4)


@pytest.mark.parametrize("damaged", [False, True])
def test_a_checkpoint_of_another_model_or_a_damaged_one_is_ignored(stopped, caplog, damaged):
    other = model(catches(tows(seed=0 if damaged else 1)))
    if damaged:
        stopped.write_bytes(stopped.read_bytes()[:300])
    assert vastpy.fit(other, checkpoint=stopped).nll == vastpy.fit(other).nll
    assert "Resuming" not in caplog.text


def test_a_users_own_file_is_never_taken_for_a_checkpoint(tmp_path):
    np.savez(tmp_path / "mine.npz", theta=[1.0])
    with pytest.raises(vastpy.InputError, match="is not a checkpoint"):
        vastpy.fit(model(catches(tows())), checkpoint=tmp_path / "mine.npz")
    assert (tmp_path / "mine.npz").exists()


def test_a_checkpoint_that_cannot_be_written_does_not_stop_the_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_WRITES", 0)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(vastpy.VastpyWarning, match="could not be written"):
        assert vastpy.fit(model(catches(tows())), checkpoint=tmp_path / "progress.npz").converged
