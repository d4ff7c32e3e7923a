"""What each dependency costs on disk, with what it alone pulls in. Run it with a fresh install's Python.

python .ci/sizes.py
"""

import importlib.metadata
import importlib.util
from collections.abc import Iterable
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def megabytes(name: str) -> float:
    """Its files, and the bytecode that pip compiles from them."""
    files = {Path(file.locate()) for file in importlib.metadata.files(name)}
    files |= {Path(importlib.util.cache_from_source(file)) for file in files if file.suffix == ".py"}
    return sum(file.stat().st_size for file in files if file.is_file()) / 1e6


def required_by(name: str) -> set[str]:
    wanted = map(Requirement, importlib.metadata.requires(name) or [])
    return {
        canonicalize_name(one.name) for one in wanted if not one.marker or one.marker.evaluate({"extra": ""})
    }


def with_theirs(names: Iterable[str]) -> set[str]:
    return {found for name in names for found in (name, *with_theirs(required_by(name)))}


if __name__ == "__main__":
    direct = required_by("vastpy-glmm")
    sizes = {name: megabytes(name) for name in with_theirs(["vastpy-glmm"])}
    for name in sorted(direct, key=lambda name: -sizes[name]):
        alone = sorted(with_theirs([name]) - with_theirs(direct - {name}) - {name})
        others = sorted(other for other in direct - {name} if name in with_theirs([other]))
        cost = sum(sizes[one] for one in (name, *alone))
        print(f"{name:14} {cost:6.1f} MB  brings {alone or 'nothing'}; also needed by {others or 'nothing'}")
    print(f"{len(sizes)} packages, {sum(sizes.values()):,.0f} MB in all")
