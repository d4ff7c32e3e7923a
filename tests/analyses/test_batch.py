import os
import socket
import subprocess
import sys
import time
import warnings
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import psutil
import pytest

import vastpy
from vastpy.analyses.batch.jobs import run_jobs

PLACES = {"time": "year", "x": "x", "y": "y"}


@pytest.fixture
def distributed():
    return pytest.importorskip("distributed")


def survey():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(0, 100, (200, 2)), columns=["x", "y"]).assign(year=np.arange(200) % 4)
    # An empty year: only a family that arrives as the built-in one takes that limit.
    return rows.assign(count=rng.poisson(np.exp(1 + np.sin(rows.x / 15))) * (rows.year > 0))


def counts(data, family="poisson", **keys):
    response = vastpy.Response(data=data, value="count", family=family, **keys)
    return vastpy.Model(responses={"fish": response}, **PLACES)


def geometric_density(y, eta, effort):
    return y * eta - (y + 1) * jnp.logaddexp(0.0, eta)


class AwkwardError(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def job(kind, argument=None):
    if kind == "dies once" and not argument.exists():
        argument.write_text(str(os.getpid()))
        time.sleep(600)
    if kind == "always dies":
        os._exit(1)
    if kind == "refuses":
        raise vastpy.InputError("bad rows")
    if kind == "awkward":
        raise AwkwardError(1, 2)
    if kind == "warns":
        warnings.warn("check the units", vastpy.VastpyWarning, stacklevel=1)
    if kind == "fits":
        return vastpy.fit(argument)
    if kind == "kills":
        while not (argument.exists() and argument.read_text()):
            time.sleep(0.05)
        if psutil.pid_exists(victim := int(argument.read_text())):
            psutil.Process(victim).kill()
    if kind == "listens":
        processes = (psutil.Process(), psutil.Process().parent())
        return {one.laddr.ip for p in processes for one in p.net_connections() if one.status == "LISTEN"}
    return kind


def test_in_series_an_error_loses_nothing_and_dask_is_not_needed(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    results = dict(run_jobs(job, {"a": ("refuses",), "b": ("fine",)}))
    assert isinstance(results["a"], vastpy.InputError)
    assert results["b"] == "fine"
    with pytest.raises(vastpy.VastpyError, match=r"\[cluster\]"):
        vastpy.fit_many({"a": counts(survey())}, workers=2)


@pytest.mark.parametrize(
    "options",
    [{"workers": 0}, {"workers": 1.5}, {"scheduler": ""}, {"workers": 2, "scheduler": "127.0.0.1:1"}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(vastpy.InputError, match=r"workers|scheduler"):
        run_jobs(job, {}, **options)


def test_bad_models_are_refused_by_name_before_any_fit():
    with pytest.raises(vastpy.InputError, match="dictionary of names"):
        vastpy.fit_many([counts(survey())])
    with pytest.raises(vastpy.InputError, match=r"Model 'second'.*depth"):
        vastpy.fit_many({"first": counts(survey()), "second": counts(survey(), formula="depth")})


def test_a_local_cluster_survives_killed_workers(distributed, tmp_path):
    before, model = set(psutil.Process().children()), counts(survey())
    jobs = {"victim": ("dies once", tmp_path / "pid"), "killer": ("kills", tmp_path / "pid")}
    jobs |= {kind: (kind,) for kind in ("listens", "refuses", "awkward", "warns", "always dies")}
    jobs |= {"fits": ("fits", model)}
    with pytest.warns(vastpy.VastpyWarning, match="check the units"):
        results = dict(run_jobs(job, jobs, workers=2))
    assert set(results) == set(jobs)
    assert (results["victim"], results["warns"]) == ("dies once", "warns")
    assert results["listens"] == {"127.0.0.1"}
    assert repr(results["refuses"]) == repr(vastpy.InputError("bad rows"))
    assert "1 and 2" in str(results["awkward"])
    assert "lack of memory" in str(results["always dies"])
    pd.testing.assert_frame_equal(results["fits"].predict(survey()), vastpy.fit(model).predict(survey()))
    assert set(psutil.Process().children()) <= before


@pytest.fixture
def scheduler(distributed, tmp_path):
    """A scheduler with one worker, whose folder has neither the data nor this module."""
    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=loopback
    ) as cluster:
        (tmp_path / "elsewhere").mkdir()
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--no-nanny",
        ]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        worker = subprocess.Popen(command, cwd=tmp_path / "elsewhere", stderr=subprocess.DEVNULL)
        try:
            cluster.wait_for_workers(1, timeout=120)
            yield cluster.scheduler_address
        finally:
            worker.kill()
            worker.wait()


def test_a_named_scheduler_gives_the_results_of_a_series(scheduler, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey().to_csv("counts.csv", index=False)
    own = vastpy.Family("geometric", log_density=geometric_density, mean=jnp.exp, support="count")
    broken = replace(own, name="broken", log_density=lambda y, eta, effort: jnp.nan * eta)
    models = {
        "spatial": replace(
            counts("counts.csv"),
            mesh=vastpy.Mesh(knots=10, anisotropy=False),
            fields=vastpy.Fields(spatial=1),
        ),
        "broken": counts("counts.csv", broken),
        "own": counts("counts.csv", own, formula="x"),
    }
    with pytest.warns(vastpy.VastpyWarning, match="broken could not be fitted"):
        fits = vastpy.fit_many(models, scheduler=scheduler)
    assert list(fits) == list(models)
    assert isinstance(fits.pop("broken"), vastpy.VastpyError)
    for name, fit in fits.items():
        alone = vastpy.fit(models[name])
        assert fit.converged
        assert (fit.nll, fit.n_fixed, fit.notes) == (alone.nll, alone.n_fixed, alone.notes)
        pd.testing.assert_frame_equal(fit.predict(survey()), alone.predict(survey()), check_exact=True)
    there, here = (vastpy.cross_validate(models["own"], folds=2, scheduler=one) for one in (scheduler, None))
    pd.testing.assert_frame_equal(there.predictions, here.predictions, check_exact=True)
    with pytest.warns(vastpy.VastpyWarning, match="slow: Not converged"):
        assert not vastpy.fit_many({"slow": models["spatial"]}, scheduler=scheduler, max_iterations=1)[
            "slow"
        ].converged


def test_an_unreachable_scheduler(distributed, monkeypatch):
    monkeypatch.setattr("vastpy.analyses.batch.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(vastpy.InputError, match="No dask scheduler answered"):
            list(run_jobs(job, {"a": ("fine",)}, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}"))


def test_a_scheduler_that_goes_away(distributed, monkeypatch):
    monkeypatch.setattr("vastpy.analyses.batch.cluster._CONNECT_SECONDS", 1)
    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=loopback
    ) as cluster:
        jobs = {"unsendable": ("fine", (n for n in ())), "waits": ("fine",)}
        results = run_jobs(job, jobs, scheduler=cluster.scheduler_address)
        with pytest.warns(vastpy.VastpyWarning, match="no workers yet"):
            assert "cannot be sent" in str(next(results)[1])
    with pytest.raises(vastpy.VastpyError, match="scheduler was lost"):
        next(results)
