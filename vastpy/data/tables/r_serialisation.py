"""R's serialisation format, which .rds and .rda files hold ("R Internals", section 1.8).

Every object starts with a word of flags: its type in the low byte, and bits for attributes and a tag.
Vectors and lists are kept. Code and environments are only stepped over, and nothing is ever run.
"""

import codecs
import contextlib
import enum
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

NA_INTEGER = -(2**31)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_LATIN1, _UTF8 = 1 << 14, 1 << 15


class Sexp(enum.IntEnum):
    """R's own names for its types. Those from 238 occur only in files."""

    NIL, SYM, LIST, CLO, ENV, PROM, LANG, SPECIAL, BUILTIN, CHAR, LGL = range(11)
    INT, REAL, CPLX, STR, DOT = range(13, 18)
    VEC, EXPR, BCODE, EXTPTR, WEAKREF, RAW, S4 = range(19, 26)
    ALTREP, ATTRLIST, ATTRLANG, BASEENV, EMPTYENV, BCREPREF, BCREPDEF = range(238, 245)
    PERSIST, PACKAGE, NAMESPACE, BASENAMESPACE, MISSINGARG, UNBOUND, GLOBALENV, NULL, REF = range(247, 256)


_PAIRS = (Sexp.LIST, Sexp.CLO, Sexp.PROM, Sexp.LANG, Sexp.DOT)
_CONSTANTS = (Sexp.BASEENV, Sexp.EMPTYENV, *range(Sexp.BASENAMESPACE, Sexp.REF))


@dataclass(eq=False)
class RObject:
    """`values` is an array for a vector, a list of objects for a list, and the name of a symbol.

    It is made on demand, since most of a workspace is never looked at. `tags` names a pairlist's members.
    """

    kind: Sexp
    load: Callable[[], Any] = list
    attributes: dict[str, "RObject"] = field(default_factory=dict)
    tags: list[str] = field(default_factory=list)

    @cached_property
    def values(self) -> Any:
        return self.load()


def unserialise(content: bytes) -> RObject:
    """A workspace comes as a pairlist of its objects."""
    start = content.index(b"\n") + 1 if content.startswith(b"RD") else 0
    form, start = content[start : start + 1], content.index(b"\n", start) + 1
    stream = (
        _Ascii(content[start:]) if form == b"A" else _Binary(content, start, ">" if form == b"X" else "<")
    )
    version, _, _ = stream.integers(3)
    if version == 3:
        stream.native = stream.text(stream.integer()).decode("ascii")
    return _Reader(stream).read()


class _Stream:
    native = "utf-8"

    def integers(self, count: int) -> np.ndarray:
        raise NotImplementedError

    def text(self, length: int) -> bytes:
        raise NotImplementedError

    def integer(self) -> int:
        return int(self.integers(1)[0])

    def length(self) -> int:
        if (length := self.integer()) == -1:
            high, low = self.integers(2).tolist()
            return int((high << 32) + low % 2**32)
        if length < 0:
            raise ValueError("a vector has a negative length")
        return length

    def string(self, flags: int) -> str | None:
        length = self.integer()
        return None if length < 0 else self.decoded(self.text(length), flags)

    def decoded(self, text: bytes, flags: int) -> str:
        """R reads Latin-1 as Windows-1252. Files of version 2 do not name the saver's encoding."""
        marked = "cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else self.native
        for encoding in (marked, "utf-8", "cp1252"):
            with contextlib.suppress(UnicodeDecodeError, LookupError):
                return text.decode(encoding)
        return text.decode("latin-1")


class _Binary(_Stream):
    def __init__(self, content: bytes, start: int, order: str) -> None:
        self._content, self._at, self._order = content, start, order
        self._unpack = struct.Struct(f"{order}i").unpack_from

    def _array(self, kind: str, count: int) -> np.ndarray:
        dtype = np.dtype(kind)
        return np.frombuffer(self.text(count * dtype.itemsize), self._order + kind).astype(dtype)

    def integer(self) -> int:
        return int(self._unpack(self.text(4))[0])

    def integers(self, count: int) -> np.ndarray:
        return self._array("i4", count)

    def doubles(self, count: int) -> np.ndarray:
        return self._array("f8", count)

    def skip_bytes(self, count: int) -> None:
        self.text(count)

    def text(self, length: int) -> bytes:
        start, self._at = self._at, self._at + length
        if not start <= self._at <= len(self._content):
            raise ValueError("it is cut short")
        return self._content[start : self._at]

    def strings(self, count: int) -> Callable[[], np.ndarray]:
        """Each is its flags, its length (-1 for NA) and its bytes. Only the distinct ones are decoded."""
        content, unpack, at, offsets = self._content, self._unpack, self._at, [self._at]
        for _ in range(count):
            length = unpack(content, at + 4)[0]
            at += 8 + length if length > 0 else 8
            offsets.append(at)
        self.skip_bytes(at - self._at)
        buffers = [None, pa.py_buffer(np.array(offsets, dtype=np.int64)), pa.py_buffer(content)]

        def load() -> np.ndarray:
            records = pa.Array.from_buffers(pa.large_binary(), count, buffers).dictionary_encode()
            distinct = [
                None if unpack(record, 4)[0] < 0 else self.decoded(record[8:], unpack(record)[0])
                for record in records.dictionary.to_pylist()
            ]
            return np.array(distinct, dtype=object)[records.indices.to_numpy()]

        return load


class _Ascii(_Stream):
    """One value to a line, with C's escapes in text."""

    def __init__(self, content: bytes) -> None:
        self._lines, self._at = content.splitlines(), 0

    def _take(self, count: int) -> list[bytes]:
        start, self._at = self._at, self._at + count
        if not start <= self._at <= len(self._lines):
            raise ValueError("it is cut short")
        return self._lines[start : self._at]

    def integers(self, count: int) -> np.ndarray:
        return np.array([NA_INTEGER if line == b"NA" else int(line) for line in self._take(count)], np.int32)

    def doubles(self, count: int) -> np.ndarray:
        lines = ["nan" if line == b"NA" else line.decode() for line in self._take(count)]
        return np.array([float.fromhex(line) if "x" in line else float(line) for line in lines])

    def skip_bytes(self, count: int) -> None:
        self._take(count)

    def text(self, length: int) -> bytes:
        # Python has all of C's escapes but \?.
        line = b"\\\\".join(part.replace(b"\\?", b"?") for part in self._take(1)[0].split(b"\\\\"))
        return codecs.decode(line, "unicode_escape").encode("latin-1")

    def strings(self, count: int) -> Callable[[], np.ndarray]:
        strings = np.array([self.string(self.integer()) for _ in range(count)], dtype=object)
        return lambda: strings


class _Reader:
    def __init__(self, stream: _Binary | _Ascii) -> None:
        self._stream = stream
        self._seen: list[RObject] = []  # symbols and environments are written once, and then by number

    def read(self) -> RObject:
        return self._object(self._stream.integer())

    def _object(self, flags: int) -> RObject:
        stream, kind = self._stream, Sexp(flags & 0xFF)
        if kind == Sexp.REF:
            return self._seen[(flags >> 8 or stream.integer()) - 1]
        if kind in _PAIRS:
            return self._pairs(flags)
        if kind == Sexp.ALTREP:
            (name, *_), state, attributes = self.read().values, self.read(), self._attributes()
            return RObject(*_expanded(name.values, state), attributes)
        item = RObject(kind)
        if kind in _CONSTANTS:
            return item
        if kind == Sexp.SYM:
            item.values = self.read().values
            self._seen.append(item)
        elif kind in (Sexp.PERSIST, Sexp.PACKAGE, Sexp.NAMESPACE):
            stream.strings(int(stream.integers(2)[1]))
            self._seen.append(item)
        elif kind == Sexp.ENV:
            self._seen.append(item)
            stream.integer()
            self._skip(4)  # its parent, frame, hash table and attributes
        else:
            self._fill(item, flags)
            if flags & _HAS_ATTRIBUTES:
                item.attributes = self._attributes()
        return item

    def _fill(self, item: RObject, flags: int) -> None:
        stream = self._stream
        match item.kind:
            case Sexp.CHAR:
                item.values = stream.string(flags)
            case Sexp.LGL | Sexp.INT:
                item.values = stream.integers(stream.length())
            case Sexp.REAL:
                item.values = stream.doubles(stream.length())
            case Sexp.STR:
                item.load = stream.strings(stream.length())
            case Sexp.VEC | Sexp.EXPR:
                item.values = [self.read() for _ in range(stream.length())]
            case Sexp.CPLX:
                stream.doubles(2 * stream.length())
            case Sexp.RAW:
                stream.skip_bytes(stream.length())
            case Sexp.SPECIAL | Sexp.BUILTIN:
                stream.text(stream.integer())
            case Sexp.EXTPTR:
                self._seen.append(item)
                self._skip(2)
            case Sexp.WEAKREF:
                self._seen.append(item)
            case Sexp.BCODE:
                stream.integer()
                self._skip_bytecode()
            case Sexp.S4:
                pass  # its slots are its attributes
            case _:
                raise ValueError(f"it has an object of the type {item.kind.name} out of place")

    def _pairs(self, flags: int) -> RObject:
        """A chain of cells, each with a value and the next cell. The last may hold a value in its place."""
        chain = RObject(Sexp(flags & 0xFF))
        while flags & 0xFF in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                chain.attributes = self._attributes() | chain.attributes
            tag = self.read() if flags & _HAS_TAG else None
            chain.tags.append(tag.values if tag and tag.kind == Sexp.SYM else "")
            chain.values.append(self.read())
            flags = self._stream.integer()
        self._object(flags)
        return chain

    def _attributes(self) -> dict[str, RObject]:
        chain = self.read()
        return dict(zip(chain.tags, chain.values, strict=True))

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self.read()

    def _skip_bytecode(self) -> None:
        self.read()
        for _ in range(self._stream.integer()):
            if (kind := self._stream.integer()) == Sexp.BCODE:
                self._skip_bytecode()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        """The calls among bytecode's constants have a layout of their own, in which cells can be shared."""
        stream = self._stream
        while kind in (Sexp.LANG, Sexp.LIST, Sexp.ATTRLANG, Sexp.ATTRLIST, Sexp.BCREPDEF):
            if kind == Sexp.BCREPDEF:
                kind = int(stream.integers(2)[1])
            self._skip(2 if kind in (Sexp.ATTRLANG, Sexp.ATTRLIST) else 1)
            self._skip_constant(stream.integer())
            kind = stream.integer()
        if kind == Sexp.BCREPREF:
            stream.integer()
        else:
            self.read()


def _expanded(name: str, state: RObject) -> tuple[Sexp, Callable[[], Any]]:
    """The vector that a compact form stands for, such as 1:1000."""
    if name in ("compact_intseq", "compact_realseq"):
        count, first, step = state.values
        kind, dtype = (Sexp.INT, np.int32) if name == "compact_intseq" else (Sexp.REAL, np.float64)
        return kind, lambda: (first + step * np.arange(int(count))).astype(dtype)
    if name == "deferred_string":
        return Sexp.STR, lambda: _as_character(state.values[0])
    if name.startswith("wrap_"):
        return state.values[0].kind, lambda: state.values[0].values
    if name.startswith("arrow::"):
        return state.kind, lambda: state.values

    def refuse() -> None:
        raise ValueError(f"only an R package can expand its vector of the class {name}")

    return Sexp.REAL, refuse


def _as_character(numbers: RObject) -> np.ndarray:
    missing = np.isnan(numbers.values) if numbers.kind == Sexp.REAL else numbers.values == NA_INTEGER
    texts = [f"{value:.15g}".replace("inf", "Inf") for value in numbers.values.tolist()]
    return np.where(missing, np.array(None), np.array(texts, dtype=object))
