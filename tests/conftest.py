import os
from pathlib import Path

import pytest

from vastpy.cli.process import tune

# The tests' models are tiny, so compiling is most of their time.
IN_HASTE = "JAX_DISABLE_MOST_OPTIMIZATIONS"
os.environ.setdefault(IN_HASTE, "1")
tune()


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("VASTPY_SLOW_TESTS"):
        pytest.skip("slow: set VASTPY_SLOW_TESTS=1 to run it")


@pytest.fixture
def optimised(monkeypatch):
    """Compile as for users, here and in new processes: for the reference cases, and tests that run long."""
    import jax

    before = jax.config.read(IN_HASTE.lower())
    monkeypatch.setenv(IN_HASTE, "0")
    jax.config.update(IN_HASTE.lower(), False)
    yield
    jax.config.update(IN_HASTE.lower(), before)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference answers, which is not part of the project."""
    folder = Path(os.environ.get("VASTPY_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        pytest.skip("real data not found: set VASTPY_SHARED to its folder")
    return folder
