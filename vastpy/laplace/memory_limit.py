"""How much memory a fit may use when the user does not say."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from vastpy.laplace.runtime import current_device

_SHARE = 0.8


def default_limit() -> float:
    """In GB: `host_limit`, or what JAX may take of the GPU in use if that is less."""
    on_device = (current_device().memory_stats() or {}).get("bytes_limit")
    return min(host_limit(), on_device / 1e9) if on_device else host_limit()


def host_limit(root: Path = Path("/")) -> float:
    """In GB: four fifths of the machine's memory, or of a container's or a batch job's."""
    return _SHARE * min([psutil.virtual_memory().total, *_quotas(root)]) / 1e9


def _quotas(root: Path) -> Iterator[int]:
    """The limits of this process's control group and of every group above it, which all bind."""
    for folder, group, name in _memory_groups(root):
        for level in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                yield int((folder / level / name).read_text())


def _memory_groups(root: Path) -> Iterator[tuple[Path, PurePosixPath, str]]:
    """Each mount of control groups, this process's group within it, and the name of the limit's file."""
    try:
        memberships, mounts = (
            (root / "proc/self" / name).read_text(errors="replace").splitlines()
            for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    groups: dict[str, PurePosixPath] = {}  # version 2 has one tree, whose controller has no name
    for line in memberships:
        controllers, _, path = line.partition(":")[2].partition(":")
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(path))
    for line in mounts:
        place, _, system = (part.split() for part in line.partition(" - "))
        if system[:1] == ["cgroup2"]:
            group, name = groups.get(""), "memory.max"
        elif system[:1] == ["cgroup"] and "memory" in system[-1].split(","):
            group, name = groups.get("memory"), "memory.limit_in_bytes"
        else:
            continue
        # A container may see only its own branch of the tree.
        branch, folder = place[3], root / place[4].lstrip("/")
        if group is not None:
            yield folder, group.relative_to(branch) if group.is_relative_to(branch) else PurePosixPath(), name
