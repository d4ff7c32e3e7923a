"""The cache of compiled code, devices, and the hot path on a GPU."""

import dataclasses
import re
import types
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import vastpy
from vastpy import sources
from vastpy.cli.main import main
from vastpy.families.built_in import find_family
from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace import compiling, disk_cache, marginal
from vastpy.laplace.compiling import Compiled
from vastpy.laplace.runtime import find_device, running_on
from vastpy.model.build.built import Built
from vastpy.model.inputs.reading import read_inputs


@pytest.fixture
def traced(tmp_path, monkeypatch):
    """Calls a function as a new process would, and returns whether it had to be traced."""
    monkeypatch.setenv("VASTPY_CACHE", str(tmp_path))

    def call(x, family=None):
        calls = []

        def factor(x, family):
            calls.append(1)
            return jax.numpy.linalg.cholesky(x)

        np.testing.assert_allclose(Compiled(factor)(x, family), np.linalg.cholesky(x), rtol=1e-12)
        return bool(calls)

    return call


def test_the_cache_spares_tracing_only_for_the_same_shapes(traced):
    assert [traced(np.eye(3)), traced(4 * np.eye(3)), traced(np.eye(4))] == [True, False, True]


def test_a_damaged_entry_is_compiled_again(traced, tmp_path):
    traced(np.eye(3))
    (entry,) = tmp_path.rglob("*.xla")
    entry.write_bytes(entry.read_bytes()[:-20])
    assert [traced(np.eye(3)), traced(np.eye(3))] == [True, False]


def test_a_users_family_is_never_cached(traced):
    built_in = find_family("poisson")
    own = dataclasses.replace(built_in)
    assert [traced(np.eye(2), family) for family in (built_in, built_in, own, own)] == [
        True,
        False,
        True,
        True,
    ]


def test_nothing_is_kept_while_jax_has_a_cache_of_its_own(traced, tmp_path):
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "jax"))
    try:
        disk_cache.Entry("kept by JAX", jax.devices("cpu")[0]).write(jax.jit(abs).lower(1.0).compile(), None)
    finally:
        jax.config.update("jax_compilation_cache_dir", before)
        reset_cache()
    assert not list(tmp_path.rglob("*.xla"))


def test_a_folder_that_others_can_write_to_is_not_used(traced, tmp_path):
    traced(np.eye(3))
    (tmp_path / "compiled").chmod(0o777)
    assert traced(np.eye(3))


@pytest.mark.parametrize(
    ("name", "words"), [("gpu:99", r"not available.*\[cuda\]"), ("tpu9", "no device called")]
)
def test_a_missing_device_says_what_to_do(name, words):
    with pytest.raises(vastpy.InputError, match=words):
        find_device(name)


def test_the_hot_path_lowers_for_cuda_with_no_host_callback(monkeypatch):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"year": rng.integers(0, 4, 300), "x": 100 * rng.random(300), "y": 100 * rng.random(300)}
    )
    rows["catch"] = rng.gamma(2, size=300) * (rng.random(300) < 0.7)
    response = vastpy.Response(data=rows, value="catch", family="delta_gamma", link="poisson")
    fields = vastpy.Fields(spatial=1, spatiotemporal=1, dynamics="ar1")
    model = vastpy.Model(
        responses={"a": response},
        time="year",
        x="x",
        y="y",
        mesh=vastpy.Mesh(knots=12),
        fields=fields,
        fields2=fields,
    )
    built = Built(read_inputs(model), "sparse")
    coordinates = SearchSpace(built)
    used, call = {}, Compiled.__call__

    def record(self, *arguments):
        used[self.function] = arguments
        return call(self, *arguments)

    monkeypatch.setattr(compiling.Compiled, "__call__", record)
    assert np.isfinite(marginal.MarginalLikelihood(built.problem, coordinates)(coordinates.start)[0])
    assert {
        "factor",
        "_solve",
        "constant_and_slope",
        "selected_inverse",
        "curvature_slopes",
        "pull_back",
    } <= {f.__name__ for f in used}
    texts = {
        function.__name__: jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
        for function, arguments in used.items()
    }
    assert not [name for name, text in texts.items() if "callback" in text or "lapack" in text]
    assert "cholesky" in texts["factor"] or "potrf" in texts["factor"]


def test_float32_code_never_enters_the_cache(traced):
    third = np.eye(3) / 3
    with jax.enable_x64(False):
        assert traced(third)
    assert not traced(third)


def test_an_option_that_xla_has_dropped_stops_nothing(traced, monkeypatch):
    monkeypatch.setattr(compiling, "_CPU_OPTIONS", {"xla_cpu_no_such_option": False})
    assert [traced(np.eye(3)), traced(np.eye(3))] == [True, False]


def test_xla_out_of_memory_gets_our_message():
    # More than any machine can address, so the request fails at once.
    with pytest.raises(vastpy.FitError, match="ran out of memory") as caught, running_on(None):
        np.asarray(Compiled(lambda x: jax.numpy.full(2**56, x))(np.float64(1)))
    assert isinstance(caught.value, MemoryError) and not isinstance(caught.value.__cause__, MemoryError)


def test_the_command_explains_a_lack_of_memory(monkeypatch, capsys):
    def run(args):
        return int(jax.numpy.ones(2**56)[0])

    monkeypatch.setattr("vastpy.cli.fit.run", run)
    assert main(["fit", "model.toml", "--out", "out"]) == 1
    assert "error: The computation ran out of memory" in capsys.readouterr().err


def test_source_that_changed_after_import_turns_the_cache_off(traced, tmp_path, monkeypatch):
    def start_process():
        copy = types.ModuleType("sources")
        copy.__file__ = str(tmp_path / "package" / "sources.py")
        exec(Path(sources.__file__).read_text(encoding="utf-8"), vars(copy))
        monkeypatch.setattr(disk_cache, "sources", copy)

    file = tmp_path / "package" / "a_new_folder" / "deep" / "terms.py"
    file.parent.mkdir(parents=True)
    file.write_text("scale = 1")
    start_process()
    file.write_text("scale = 20")
    assert [traced(np.eye(3)), traced(np.eye(3))] == [True, True]
    start_process()
    assert [traced(np.eye(3)), traced(np.eye(3))] == [True, False]
    file.write_text("scale = 1")
    start_process()
    assert traced(np.eye(3))


def test_the_folders_left_out_of_the_caches_key_hold_no_jax():
    files = [file for name in sources.NEVER_COMPILED for file in Path(sources.PACKAGE, name).rglob("*.py")]
    uses = re.compile(r"(import|from) (jax|vastpy\.laplace\.compiling)")
    assert files and [file for file in files if uses.search(file.read_text(encoding="utf-8"))] == []
