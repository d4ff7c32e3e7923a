"""Jobs on dask.distributed. This module needs the cluster extra."""

import contextlib
import logging
import os
import subprocess
import sys
import tempfile
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, Future, KilledWorker, LocalCluster

from vastpy import __version__
from vastpy.analyses.batch.transfer import pack_job, unpack_outcome
from vastpy.errors import FitError, InputError, VastpyError
from vastpy.notes import warn

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.1
_LOCAL_SETTINGS = {
    "distributed.scheduler.allowed-failures": 1,
    "distributed.scheduler.http.routes": [],
    # A long compilation can keep a healthy worker silent. A dead one is noticed by its closed socket.
    "distributed.scheduler.worker-ttl": None,
    "distributed.admin.large-graph-warning-threshold": "1TB",
}


def on_cluster(
    function: Callable[..., Any], jobs: Mapping[str, tuple[Any, ...]], workers: int, scheduler: str | None
) -> Iterator[tuple[str, Any]]:
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            local = _LocalWorkers(stack, workers)
            client, room = local.client, local.ready
        else:
            client, room = stack.enter_context(_connect(scheduler)), lambda: len(jobs)
        interrupted = {}
        for name, result in _run(client, function, jobs, room):
            if isinstance(result, KilledWorker):
                interrupted[name] = jobs[name]
            else:
                yield name, result
        # Alone, a job has all the memory, and cannot be blamed for a neighbour that kills workers.
        for name, result in _run(client, function, interrupted, lambda: min(room(), 1)):
            if isinstance(result, KilledWorker):
                result = FitError(
                    "Every worker that ran this job died, most likely for lack of memory. "
                    "Use fewer knots or factors, or workers with more memory."
                )
            yield name, result


def _run(
    client: Client,
    function: Callable[..., Any],
    jobs: Mapping[str, tuple[Any, ...]],
    room: Callable[[], int],
) -> Iterator[tuple[str, Any]]:
    """`room` says how many jobs may be out at once."""
    waiting, task = deque(jobs), _task()
    running: dict[Future, str] = {}
    finished: list[tuple[str, Any]] = []
    while waiting or running or finished:
        at_once = room()
        while waiting and len(running) < at_once:
            name = waiting.popleft()
            try:
                job = pack_job(function, jobs[name])
            except Exception as error:
                advice = "A family's functions must not hold open files, locks or connections."
                finished.append((name, InputError(f"The job cannot be sent to a worker ({error}). {advice}")))
            else:
                running[client.submit(task, job, __version__, key=f"vastpy-{uuid.uuid4().hex}")] = name
        # The workers already have their next jobs while the caller deals with these.
        yield from finished
        time.sleep(_POLL_SECONDS)
        finished = [(running.pop(future), _outcome(future)) for future in list(running) if future.done()]
        if client.status != "running" or any(isinstance(result, _Lost) for _, result in finished):
            yield from (one for one in finished if not isinstance(one[1], _Lost))
            raise _Lost


class _Lost(VastpyError):
    def __init__(self) -> None:
        super().__init__("The scheduler was lost before all jobs had finished. Start it, and run again.")


def _outcome(future: Future) -> Any:
    if future.status == "cancelled":
        return _Lost()
    try:
        packed = future.result()
    except KilledWorker as error:
        return error
    except Exception as error:
        return VastpyError(f"A worker could not run the job: {error}")
    finally:
        future.release()
    return unpack_outcome(packed)


def _task() -> Callable[[bytes, str], bytes]:
    """A nested function travels whole, so it can explain itself on a worker that lacks vastpy."""

    def task(job: bytes, version: str) -> bytes:
        advice = f"Install vastpy-glmm {version} on every worker."
        try:
            import vastpy
            from vastpy.analyses.batch.transfer import run_packed
        except ImportError as error:
            raise RuntimeError(f"{error}. {advice}") from None
        if vastpy.__version__ != version:
            raise RuntimeError(f"it has vastpy {vastpy.__version__}. {advice}")
        return run_packed(job)

    return task


def _connect(address: str) -> Client:
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No dask scheduler answered at {address!r} ({error}). Check that `dask scheduler` is running "
            "there, and give the address that it prints, such as tcp://HOST:8786."
        ) from None
    if not client.nthreads():
        warn(
            "no_workers",
            "The scheduler has no workers yet.",
            f"The jobs wait until one joins: run `dask worker {address}`.",
        )
    return client


class _LocalWorkers:
    """A scheduler in this process and workers beside it, all on loopback.

    Workers are started as commands. Dask's own way imports the user's script again in each of them,
    which fails unless it is guarded by `if __name__ == "__main__"`.
    """

    def __init__(self, stack: contextlib.ExitStack, count: int) -> None:
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="vastpy-workers-")))
        stack.enter_context(dask.config.set({**_LOCAL_SETTINGS, "temporary-directory": str(self._folder)}))
        cluster = LocalCluster(
            n_workers=0,
            host=_LOOPBACK,
            protocol="tcp://",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
        )
        self._address = stack.enter_context(cluster).scheduler_address
        self._processes: list[subprocess.Popen[bytes]] = []
        stack.callback(self._stop)
        self.client = stack.enter_context(Client(self._address, set_as_default=False))
        self._started = 0
        self._joined: set[str] = set()
        for _ in range(count):
            self._processes.append(self._start())

    def _start(self) -> "subprocess.Popen[bytes]":
        command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", self._address]
        command += ["--host", _LOOPBACK, "--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"]
        command += ["--no-nanny", "--nthreads", "1", "--memory-limit", "0", "--death-timeout", "120"]
        command += ["--local-directory", str(self._folder)]
        settings = {
            "PYTHONPATH": os.pathsep.join(sys.path),
            "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
            "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
            # Otherwise the first worker takes most of a GPU's memory for itself.
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
        }
        self._started += 1
        with (self._folder / "workers.log").open("ab") as log:
            return subprocess.Popen(
                command, env=os.environ | settings, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def ready(self) -> int:
        """Replace any dead workers, and count those that have joined."""
        present = self.client.nthreads()
        self._joined.update(present)
        for place, process in enumerate(self._processes):
            if process.poll() is None:
                continue
            never_joined = self._started - len(self._joined)
            if never_joined > 2 * len(self._processes):
                log = (self._folder / "workers.log").read_text(errors="replace").strip()
                raise VastpyError(
                    f"The local workers do not start. Use one worker. Their log ends:\n{log[-800:]}"
                )
            logging.getLogger("vastpy").info("A worker died. Starting another, and running its job again")
            self._processes[place] = self._start()
        return len(present)

    def _stop(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()
