"""The files in a study's folder: which are its own, and copying them."""

import json
import shutil
from pathlib import Path

from vastpy.analyses.condition.species import TABLES
from vastpy.errors import InputError, listed
from vastpy.notes import warn
from vastpy.output import PathLike, staged_directory, write_json

Stamps = dict[str, tuple[int, int]]  # each file's size and time of change


def earlier_files(directory: Path) -> list[str]:
    """What the last study in this folder wrote. Only files of a study's own kinds are ever removed."""
    try:
        listed = set(json.loads((directory / "summary.json").read_text(encoding="utf-8"))["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
    patterns = (
        "fits/*/*.vastpy",
        "checks/*/*.vastpy",
        "grids/*.nc",
        "report.html",
        "figures/**/*.png",
        *(f"{name}.csv" for name in TABLES),
    )
    present = (file.relative_to(directory).as_posix() for one in patterns for file in directory.glob(one))
    return [name for name in present if name in listed]


def stamps_of(directory: Path) -> Stamps:
    states = {name: (directory / name).stat() for name in earlier_files(directory)}
    return {name: (state.st_size, state.st_mtime_ns) for name, state in states.items()}


def copy_study(source: Path, stamps: Stamps, folder: PathLike, report: bool) -> None:
    """A study keeps its fits and grids only on disk, so another run's must not be taken for them."""
    now = stamps_of(source)
    of_report = {name for name in stamps if name == "report.html" or name.startswith("figures/")}
    has_report = bool(of_report) and all(now.get(name) == stamps[name] for name in of_report)
    wanted = [name for name in stamps if name not in of_report or (report and has_report)]
    changed = [name for name in wanted if now.get(name) != stamps[name]]
    if changed or not wanted:
        raise InputError(
            f"The study's files in {source} have been changed or removed: {listed(changed)}. Run it again."
        )
    if report and not has_report:
        problem = f"{source} has no report of this study to copy."
        warn("no_report_to_copy", problem, "For one, run it again with report=True.", str(source))
    summary = json.loads((source / "summary.json").read_text(encoding="utf-8"))
    with staged_directory(folder, replaces=earlier_files(Path(folder))) as stage:
        for name in wanted:
            (stage / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(source / name, stage / name)
        write_json(summary | {"files": sorted(wanted)}, stage / "summary.json")
