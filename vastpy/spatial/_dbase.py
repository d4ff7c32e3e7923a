"""The .dbf table of a shapefile. A column that is not understood must not stop the others."""

import datetime
import re
import struct
from typing import Any

_END_OF_FIELDS = 0x0D
_LOGICAL = {"T": True, "Y": True, "1": True, "F": False, "N": False, "0": False}
_LANGUAGE_BYTE = 29
# The code page of each language that a .dbf file's header can name.
_CODE_PAGES = {
    437: (1, 9, 11, 13, 15, 17, 21, 24, 25, 27),
    850: (2, 10, 14, 16, 18, 20, 22, 26, 29, 37, 55),
    852: (31, 34, 35, 64, 100, 135),
    865: (8, 23, 102),
    866: (38, 101),
    863: (28, 108),
    932: (19, 123),
    936: (77, 122),
    949: (78, 121),
    950: (79, 120),
    874: (80, 124),
    737: (106, 134),
    857: (107, 136),
    1252: (3, 88, 89),
    **{860: (36,), 861: (103,), 1250: (200,), 1251: (201,), 1254: (202,), 1253: (203,), 1257: (204,)},
}


def read_dbase(table: bytes, code_page: bytes) -> tuple[list[bool], dict[str, list[Any]]]:
    """Whether each row is marked as deleted, and the columns."""
    count, start, width = struct.unpack_from("<IHH", table, 4)
    count %= 2**31  # some writers use the top bit as a flag
    if len(table) < start + count * width or (count and not width):
        raise ValueError("its .dbf file is cut short")
    encoding = _encoding(table, code_page)
    rows = [table[start + row * width : start + (row + 1) * width] for row in range(count)]
    fields = []
    for place in range(32, start - 31, 32):
        if table[place] == _END_OF_FIELDS:
            break
        fields.append(struct.unpack_from("11sc4xBB", table, place))
    # Some writers use the byte of the decimals for the width of text over 255.
    wide = [size + 256 * decimals if kind == b"C" else size for _, kind, size, decimals in fields]
    sizes = wide if 1 + sum(wide) == width else [size for _, _, size, _ in fields]
    if 1 + sum(sizes) > width and count:
        raise ValueError("the columns of its .dbf file are wider than its rows")
    columns: dict[str, list[Any]] = {}
    first = 1
    for (label, kind, _, _), size in zip(fields, sizes, strict=True):
        cells = [row[first : first + size] for row in rows]
        first += size
        name = _text(label, encoding) or ""
        # Names are cut to ten characters, so two can be alike.
        while name in columns:
            name += "_"
        columns[name] = [_value(cell, kind, encoding) for cell in cells]
    return [row.startswith(b"*") for row in rows], columns


def _text(cell: bytes, encoding: str) -> str | None:
    return cell.partition(b"\0")[0].decode(encoding, errors="replace").strip() or None


def _value(cell: bytes, kind: bytes, encoding: str) -> Any:
    """A number or date that is misspelt stays text, to be refused only if its column is used."""
    if kind == b"I" and len(cell) == 4 and not re.fullmatch(rb"[\d -]+", cell):
        return int.from_bytes(cell, "little", signed=True)
    if kind in b"BOT@" and not re.fullmatch(rb"[ -~]*", cell):
        return struct.unpack("<d", cell)[0] if kind == b"B" and len(cell) == 8 else cell.hex()
    text = _text(cell, encoding)
    if text is None:
        return None
    try:
        if kind in b"NF":
            return None if not text.strip("*") else int(text) if text.lstrip("+-").isdigit() else float(text)
        if kind == b"D":
            return datetime.date.fromisoformat(text) if text.strip("0") else None
    except ValueError:
        return text
    return _LOGICAL.get(text.upper()) if kind == b"L" else text


def _encoding(table: bytes, code_page: bytes) -> str:
    """The one in the .cpg file, or else in the header, or else UTF-8 if the rows can be that."""
    name = code_page.decode("utf-8-sig", errors="replace").strip("\0 \r\n\t")
    name = re.sub(r"^(?:ISO ?)?8859\D?(\d+)$", r"iso8859-\1", name, flags=re.IGNORECASE)
    name = re.sub(r"^(?:ANSI |OEM )?(\d+)$", r"cp\1", name, flags=re.IGNORECASE)
    named = [f"cp{page}" for page, languages in _CODE_PAGES.items() if table[_LANGUAGE_BYTE] in languages]
    for encoding in (name, *named):
        try:
            b"a".decode(encoding, errors="replace")
            return encoding
        except (LookupError, ValueError):
            continue
    try:
        table[struct.unpack_from("<H", table, 8)[0] :].decode("utf-8")
    except UnicodeDecodeError:
        return "latin-1"
    return "utf-8"
