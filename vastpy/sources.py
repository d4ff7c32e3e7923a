"""Which version of the package's source this process runs, for the cache of compiled code.

Modules are imported on first use, so the files are noted when `vastpy` itself is imported. If one changes
later, as in an upgrade during a long session, nobody can say which version was loaded.
"""

import functools
import hashlib
import os

PACKAGE = os.path.dirname(os.path.abspath(__file__))
NEVER_COMPILED = ("cli", "plots")


def digest() -> str | None:
    """A fingerprint of the source as it was at import, or None if it has changed since."""
    try:
        content = _content_digest()
    except OSError:
        return None
    return content if _AT_IMPORT and _stamps() == _AT_IMPORT else None


def _stamps() -> dict[str, tuple[int, ...]]:
    stamps: dict[str, tuple[int, ...]] = {}
    for folder, inner, names in os.walk(PACKAGE):
        skipped = ("__pycache__", *(NEVER_COMPILED if folder == PACKAGE else ()))
        inner[:] = [name for name in inner if name not in skipped]
        for path in (os.path.join(folder, name) for name in names if name.endswith(".py")):
            try:
                status = os.stat(path)
            except OSError:
                continue  # such as an editor's lock, which is a link to nowhere
            stamps[path] = (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return stamps


@functools.cache
def _content_digest() -> str:
    total = hashlib.sha256()
    for path in sorted(_AT_IMPORT):
        with open(path, "rb") as file:
            total.update(os.fsencode(path.removeprefix(PACKAGE)) + hashlib.sha256(file.read()).digest())
    return total.hexdigest()


_AT_IMPORT = _stamps()
