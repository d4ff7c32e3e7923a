"""Running many independent jobs: in series, in local processes, or on a dask scheduler."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from vastpy import progress
from vastpy.errors import InputError, import_extra

Result = TypeVar("Result")


def run_jobs(
    function: Callable[..., Result],
    jobs: Mapping[str, tuple[Any, ...]],
    *,
    workers: int = 1,
    scheduler: str | None = None,
) -> Iterator[tuple[str, Result | Exception]]:
    """Yield each job's name with `function(*arguments)`, or with its error, as the jobs finish.

    Arguments and results may hold families and fits. A worker may not share this machine's files, so
    send it data and not paths. Its warnings are given again here, just before its result.
    """
    check_cluster(workers, scheduler)
    if not jobs or (scheduler is None and min(workers, len(jobs)) == 1):
        return _counted(_in_series(function, jobs), len(jobs))

    from vastpy.analyses.batch.cluster import on_cluster

    return _counted(on_cluster(function, jobs, min(int(workers), len(jobs)), scheduler), len(jobs))


def check_cluster(workers: int, scheduler: str | None) -> None:
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral) or workers < 1:
        raise InputError(f"workers must be a whole number from 1, not {workers!r}.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler must be an address such as 'tcp://HOST:8786', not {scheduler!r}.")
    if scheduler is not None and workers != 1:
        raise InputError("Give workers for local processes, or a scheduler, which has its own; not both.")
    if scheduler is not None or workers > 1:
        import_extra("distributed", "cluster")


def _counted(results: Iterator[Result], total: int) -> Iterator[Result]:
    with progress.task("Fitting", total, "fits") as fits:
        for result in results:
            fits.advance()
            yield result


def _in_series(
    function: Callable[..., Result], jobs: Mapping[str, tuple[Any, ...]]
) -> Iterator[tuple[str, Result | Exception]]:
    for name, arguments in jobs.items():
        result: Result | Exception
        progress.current().say(name)
        try:
            result = function(*arguments)
        except Exception as error:
            result = error
        yield name, result
