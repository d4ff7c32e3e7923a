"""The errors and warnings that users see, and the pieces their messages share."""

import contextlib
import difflib
import importlib
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any


class VastpyError(Exception):
    """A problem whose message says what to do. The command line prints it without a traceback."""


class InputError(VastpyError, ValueError):
    """Data or settings that are refused before fitting."""


class FitError(VastpyError, RuntimeError):
    """A fit that could not be started or carried on."""


class OutOfMemoryError(FitError, MemoryError):
    """Memory that ran out although the estimate before the fit allowed it."""


class OutputError(VastpyError, OSError):
    """A result that could not take the place of an earlier one."""


class VastpyWarning(UserWarning):
    """Input that is accepted but is likely a mistake, or a result that needs care.

    Attributes:
        note: The message as a `Note`, with its code and remedy.
    """

    @property
    def note(self) -> Any:
        return self.args[0]


@contextlib.contextmanager
def explaining_lack_of_memory() -> Iterator[None]:
    try:
        yield
    except VastpyError:
        raise
    except (MemoryError, RuntimeError, ValueError) as error:
        # XLA has one type of error, so only the text tells.
        text = str(error).lower()
        signs = ("resource_exhausted", "out of memory", "bad_alloc", "failed to allocate")
        if not isinstance(error, MemoryError) and not any(sign in text for sign in signs):
            raise
        raise OutOfMemoryError(
            "The computation ran out of memory. Use fewer knots, factors, grid cells or workers, or close "
            "other programs. On a GPU, try --device cpu (device='cpu' in Python)."
        ) from error


def suggest(name: object, options: Iterable[object]) -> str:
    """A sentence that offers the nearest option, or lists them when none is near."""
    by_folded = {str(option).casefold(): str(option) for option in options}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {listed(map(repr, by_folded.values()), most=20)}."


def listed(items: Iterable[object], most: int = 5) -> str:
    """'1, 2, 3 and 40 more': enough to find the trouble, short enough to read."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise VastpyError(
            f"This needs the optional package {module}, which did not import ({error}). "
            f'In a checkout of vastpy, run: pip install ".[{extra}]"'
        ) from error
