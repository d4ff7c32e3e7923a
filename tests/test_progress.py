"""Progress goes to stderr in the form that suits where it is read, and only for long work."""

import io
import itertools
import logging
import re
import sys
import time
from types import SimpleNamespace

import pytest
from model import surveys

import vastpy
from vastpy import progress

LOG = logging.getLogger("vastpy")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def plain_program(monkeypatch):
    monkeypatch.setattr(LOG, "hasHandlers", lambda: bool(LOG.handlers))  # pytest listens at the root
    monkeypatch.setattr(LOG, "handlers", [])
    monkeypatch.delenv("VASTPY_PROGRESS", raising=False)
    monkeypatch.setenv("TERM", "xterm")
    yield
    LOG.setLevel(logging.NOTSET)


@pytest.fixture
def all_work_is_long(monkeypatch):
    for name, seconds in (("BEFORE_BAR", 0), ("BETWEEN_BARS", 0.005), ("BETWEEN_LINES", 0)):
        monkeypatch.setattr(progress, f"SECONDS_{name}", seconds)


def work(monkeypatch, stream, wait_for=None):
    monkeypatch.setattr(sys, "stderr", stream)
    with progress.task("Study"), progress.task("Fitting", 4, "fits") as fits:
        fits.advance()
        with progress.task("Fitting") as fit:
            fit.say("iteration 7")
            LOG.info("a step")
            LOG.info("a detail", extra=progress.IN_THE_BAR)
            end = time.monotonic() + (30 if wait_for else 0.1)
            while time.monotonic() < end and not (wait_for and wait_for in stream.getvalue()):
                time.sleep(0.01)
    return stream.getvalue()


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_short_work_is_silent(monkeypatch, stream):
    assert work(monkeypatch, stream()) == ""


@pytest.mark.parametrize("in_notebook", [False, True])
def test_a_terminal_or_notebook_gets_one_bar(monkeypatch, all_work_is_long, in_notebook):
    if in_notebook:
        monkeypatch.setitem(
            sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1))
        )
    shown = work(monkeypatch, io.StringIO() if in_notebook else Terminal(), "iteration 7")
    assert "\rStudy" in shown and "1/4 fits" in shown and "iteration 7" in shown and "\n" not in shown


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
@pytest.mark.parametrize("how", ["variable", "level"])
def test_it_can_be_turned_off(monkeypatch, all_work_is_long, stream, how):
    monkeypatch.setenv("VASTPY_PROGRESS", "off") if how == "variable" else LOG.setLevel(logging.WARNING)
    assert work(monkeypatch, stream()) == ""


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_program_with_logging_gets_its_lines_and_nothing_else(monkeypatch, all_work_is_long, stream):
    LOG.addHandler(logging.StreamHandler(stderr := stream()))
    LOG.setLevel(logging.INFO)
    assert work(monkeypatch, stderr) == "a step\na detail\n"


def test_a_command_has_its_steps_above_the_bar(monkeypatch, all_work_is_long):
    LOG.addHandler(progress.AboveTheBar(stderr := Terminal()))
    LOG.setLevel(logging.INFO)
    shown = work(monkeypatch, stderr, "iteration 7")
    assert "a step\n" in shown and "1/4 fits" in shown and "a detail" not in shown


def test_work_that_fails_leaves_no_display_behind(monkeypatch, all_work_is_long):
    with pytest.raises(KeyboardInterrupt), progress.task("Stopped", shown=False):
        raise KeyboardInterrupt
    assert work(monkeypatch, io.StringIO()).splitlines()[-1].endswith(" s: 1 of 4 fits; iteration 7")


def test_many_fits_in_a_pipe_are_counted_in_plain_lines(all_work_is_long, capsys):
    vastpy.fit_many({"cod": surveys.gaussian_model(), "sole": surveys.gaussian_model()})
    out, err = capsys.readouterr()
    assert out == "" and "\r" not in err
    assert "1 of 2 fits; sole: iteration 1," in err and "2 of 2 fits" in err.splitlines()[-1]


def test_a_long_first_evaluation_and_the_hessian_log_the_time_left(monkeypatch, caplog):
    ticks = itertools.count()
    monkeypatch.setattr(
        progress, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 9 * next(ticks))
    )
    with caplog.at_level(logging.INFO, "vastpy"):
        vastpy.fit(surveys.logit_model())
    for label, unit in (
        ("Finding the random effects", "factorisations"),
        ("Measuring the Hessian", "evaluations"),
    ):
        assert re.search(rf"{label}: \d+ of \d+ {unit}, about \d+ (s|min) left", caplog.text)
