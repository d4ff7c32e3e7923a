"""The cache of compiled code, devices, and the hot path on a GPU."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import vastpy
from vastpy.families.built_in import find_family
from vastpy.fitting.search_space import Coordinates
from vastpy.laplace import compiling, marginal
from vastpy.laplace.compiling import Compiled
from vastpy.laplace.runtime import find_device
from vastpy.model.build.built import Built
from vastpy.model.inputs.checked import read_inputs


@pytest.fixture
def traced(tmp_path, monkeypatch):
    """Calls a function as a new process would, and returns whether it had to be traced."""
    monkeypatch.setenv("VASTPY_CACHE", str(tmp_path))

    def call(x, family=None):
        calls = []

        def factor(x, family):
            calls.append(1)
            return jax.numpy.linalg.cholesky(x)

        np.testing.assert_allclose(Compiled(factor)(x, family), np.linalg.cholesky(x))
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
    coordinates = Coordinates(built.inputs, built.parameters, built.limits)
    used, call = {}, Compiled.__call__

    def record(self, *arguments):
        used[self.function] = arguments
        return call(self, *arguments)

    monkeypatch.setattr(compiling.Compiled, "__call__", record)
    assert np.isfinite(marginal.MarginalLikelihood(built.problem, coordinates)(coordinates.start)[0])
    assert {"factor", "solve", "selected_inverse", "curvature_slopes", "pull_back"} <= {
        f.__name__ for f in used
    }
    texts = {
        function.__name__: jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
        for function, arguments in used.items()
    }
    assert not [name for name, text in texts.items() if "callback" in text or "lapack" in text]
    assert "cholesky" in texts["factor"] or "potrf" in texts["factor"]
