"""Progress of long work, on stderr: a bar in a terminal or notebook, and plain lines anywhere else.

Work opens a `task`. Tasks within it share its one display, and change only what that says.
"""

import contextlib
import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

SECONDS_BEFORE_BAR, SECONDS_BETWEEN_BARS, SECONDS_BETWEEN_LINES = 3.0, 0.25, 15.0
SECONDS_BETWEEN_COUNTS = 5.0
# The `extra` of a log record that says no more than the bar does.
IN_THE_BAR = {"in_the_bar": True}

_log = logging.getLogger("vastpy")
_lock = threading.RLock()
_display: "_Display | None" = None


@dataclass(eq=False)
class Task:
    label: str
    total: int | None
    unit: str
    done: int = 0
    status: str = ""
    logged: bool = False  # whether its count goes to the log too, for a command with no terminal
    start: float = field(default_factory=time.monotonic)
    _logged_at: float = field(default_factory=time.monotonic)

    @property
    def count(self) -> str:
        """With the time left, at the pace so far."""
        words = f"{self.done:,} of {self.total:,} {self.unit}"
        left = (time.monotonic() - self.start) * ((self.total or 0) / self.done - 1) if self.done else 0.0
        if left < SECONDS_BETWEEN_COUNTS:
            return words
        return f"{words}, about {f'{left:.0f} s' if left < 100 else f'{left / 60:.0f} min'} left"

    def expect(self, total: int, unit: str) -> "Task":
        self.total, self.unit = total, unit
        return self

    def advance(self, count: int = 1) -> None:
        with _lock:
            self.done += count
        if self.logged and time.monotonic() - self._logged_at >= SECONDS_BETWEEN_COUNTS:
            self._logged_at = time.monotonic()
            _log.info("  %s: %s", self.label, self.count, extra=IN_THE_BAR)
        _changed()

    def say(self, status: str) -> None:
        self.status = status
        _changed()


@contextlib.contextmanager
def task(
    label: str, total: int | None = None, unit: str = "", *, shown: bool = True, logged: bool = False
) -> Iterator[Task]:
    """Also a decorator. If the outermost task is not `shown`, none within it is."""
    global _display
    own = Task(label, total, unit, logged=logged)
    with _lock:
        is_outermost = _display is None
        display = _display = _display or (_chosen() if shown else _Display())
        display.tasks.append(own)
    try:
        yield own
    finally:
        with _lock:
            display.tasks.remove(own)
            if is_outermost:
                _display = None
        if is_outermost:
            display.close()


def current() -> Task:
    """The innermost task; with none, one that nobody sees."""
    with _lock:
        return _display.tasks[-1] if _display and _display.tasks else Task("", None, "")


@contextlib.contextmanager
def paused() -> Iterator[None]:
    """For writing a line of one's own, clear of the bar."""
    with _lock:
        if isinstance(_display, _Bar) and _display.bar is not None:
            _display.bar.clear()
        yield


class AboveTheBar(logging.StreamHandler):
    """The commands' handler, with which a terminal gets both the log and the bar."""

    def emit(self, record: logging.LogRecord) -> None:
        if not (isinstance(_display, _Bar) and hasattr(record, *IN_THE_BAR)):
            with paused():
                super().emit(record)


def _chosen() -> "_Display":
    if (
        sys.stderr is None
        or os.environ.get("VASTPY_PROGRESS", "").lower() == "off"
        or _log.level > logging.INFO
    ):
        return _Display()
    is_command = any(isinstance(handler, AboveTheBar) for handler in _log.handlers)
    has_own_lines = _log.hasHandlers() and _log.isEnabledFor(logging.INFO) and not is_command
    if _is_watched() and not has_own_lines:
        return _Bar()
    return _Display() if _log.hasHandlers() else _Lines()


def _is_watched() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    is_terminal = getattr(sys.stderr, "isatty", lambda: False)() and os.environ.get("TERM") != "dumb"
    return is_terminal or hasattr(shell, "kernel")


def _changed() -> None:
    with _lock:
        if _display:
            _display.changed()


@dataclass
class _Display:
    """This one shows nothing."""

    tasks: list[Task] = field(default_factory=list)
    start: float = field(default_factory=time.monotonic)

    def changed(self) -> None:
        pass

    def close(self) -> None:
        pass

    def _state(self) -> tuple[str, Task | None, str]:
        """The work's name, the outermost task that counts, and what the tasks are doing."""
        counting = next((one for one in self.tasks if (one.total or 0) > 1), None)
        status = ": ".join(one.status for one in self.tasks if one.status)
        return self.tasks[0].label, counting, "".join(c if c.isprintable() else " " for c in status)


class _Lines(_Display):
    """Written only by the thread that began the work, since R's console allows no other."""

    def __init__(self) -> None:
        super().__init__()
        self._written, self._thread = self.start, threading.current_thread()

    def changed(self) -> None:
        now = time.monotonic()
        if now - self._written >= SECONDS_BETWEEN_LINES and threading.current_thread() is self._thread:
            self._written, (label, counting, status) = now, self._state()
            count = counting.count if counting else ""
            with contextlib.suppress(OSError):  # a closed pipe must not lose the work
                words = "; ".join(filter(None, [count, status]))
                print(f"{label}, {now - self.start:.0f} s: {words}", file=sys.stderr, flush=True)


class _Bar(_Display):
    """Drawn by a thread of its own, so that the clock runs while code compiles or workers fit."""

    def __init__(self) -> None:
        super().__init__()
        self.bar: Any = None
        self._counting: Task | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _keep_drawing(self) -> None:
        if self._closed.wait(SECONDS_BEFORE_BAR):
            return
        while not self._closed.wait(SECONDS_BETWEEN_BARS):
            with _lock:
                if self.tasks:
                    self._draw()
        if self.bar is not None:
            self.bar.close()

    def _draw(self) -> None:
        from tqdm import tqdm

        label, counting, status = self._state()
        title = f"{label} {tqdm.format_interval(time.monotonic() - self.start)}"
        if self.bar is None or counting is not self._counting:
            if self.bar is not None:
                self.bar.close()
            meter = " |{bar:20}| {n:,}/{total:,} {unit}, {remaining} left" * bool(counting)
            count = (
                {"total": counting.total, "initial": counting.done, "unit": counting.unit} if counting else {}
            )
            style = {"bar_format": "{desc}" + meter + "{postfix}", "leave": False, "dynamic_ncols": True}
            self.bar, self._counting = (
                tqdm(desc=title, file=sys.stderr, smoothing=0, **style, **count),
                counting,
            )
        self.bar.n, self.bar.total = (counting.done, counting.total) if counting else (0, None)
        self.bar.set_description_str(title, refresh=False)
        self.bar.set_postfix_str(status)
