"""The notation of paths among responses: "a -> b, lag, name", as in tinyVAST and dsem."""

import math
import re
from typing import Any, NamedTuple

from vastpy.errors import InputError

_NAME = r"\s*(`[^`]+`|[^,`]+?)\s*"
_LINE = re.compile(rf"{_NAME}(<-+>|-+>|<-+){_NAME}(?:,(.*))?")
_COMMENT = re.compile(r"#(?=[^`]*$).*")


class Path(NamedTuple):
    text: str
    source: str
    target: str
    two_headed: bool
    lag: int
    name: str | None  # None where it is held
    value: float | None  # at which it is held, or starts

    @property
    def is_variance(self) -> bool:
        return self.two_headed and self.source == self.target

    @property
    def parameter(self) -> str | None:
        return None if self.name is None or self.is_variance else f"path[{self.name}]"


def has_paths(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, str) and bool(re.search("->|<-", given)))


def path_lines(given: Any, key: str) -> tuple[str, ...]:
    """One checked path a line, from a list of them or from one text."""
    texts = [given] if isinstance(given, str) else given
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"The paths in {key} must be texts, such as {_example(key)}, not {given!r}.")
    bare = (_COMMENT.sub("", line).strip() for text in texts for line in text.splitlines())
    lines = tuple(filter(None, bare))
    if not lines:
        raise InputError(f"{key} lists no path. Give one, such as {_example(key)}, or remove {key}.")
    seen: dict[Any, str] = {}
    for path in read_paths(lines, key):
        ends = path.source, path.target
        arrow = (frozenset(ends) if path.two_headed else ends, path.lag)
        if arrow in seen:
            raise InputError(f"{seen[arrow]!r} and {path.text!r} in {key} are one path. Remove one of them.")
        seen[arrow] = path.text
    return lines


def read_paths(lines: tuple[str, ...], key: str) -> list[Path]:
    return [_read(line, key) for line in lines]


def _example(key: str) -> str:
    return '"a -> b, name"' if key == "spatial" else '"a -> b, 1, name"'


def _read(text: str, key: str) -> Path:
    def refuse(problem: str) -> InputError:
        return InputError(f"The path {text!r} in {key} {problem}.")

    form = f"Write it as {_example(key)}, with a number in place of the name to hold it"
    found = _LINE.fullmatch(text)
    if not found or re.search("->|<-", re.sub("`[^`]*`", "", text).replace(found[2], "", 1)):
        raise refuse(f"needs one arrow between two responses. {form}")
    source, target = (found[side].strip("`") for side in ((1, 3) if found[2].endswith(">") else (3, 1)))
    two_headed = found[2].startswith("<") and found[2].endswith(">")
    parts, lag = [part.strip() for part in (found[4] or "").split(",")], 0
    if key != "spatial":
        if not re.fullmatch("[0-9]+", parts[0]):
            raise refuse(f"needs a lag, which is a whole number of time steps from 0. {form}")
        lag = int(parts.pop(0))
    elif len(parts) > 1 and _number(parts[0]) is not None:
        raise refuse(f"has a lag, but spatial fields do not change with time. {form}")
    if len(parts) not in (1, 2) or not parts[0]:
        raise refuse(f"needs one name. {form}")
    name, value = parts[0], _number(parts[-1])
    held = name == "NA" or _number(name) is not None
    if (value is None and (held or len(parts) == 2)) or (len(parts) == 2 and _number(name) is not None):
        raise refuse(f"must end in a name, a number, or a name and its starting value. {form}")
    if value is not None and not math.isfinite(value):
        raise refuse("needs a finite number")
    if two_headed and lag:
        raise refuse("joins what is new in one time step, so its lag must be 0. For a lagged effect, use ->")
    if source == target and not (two_headed or lag):
        remedy = "Remove it" if key == "spatial" else "Give it a lag of 1 or more"
        raise refuse(f"leads from a response to itself at the same time. {remedy}")
    return Path(text, source, target, two_headed, lag, None if held else name, value)


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
