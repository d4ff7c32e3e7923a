import gc
import os
from pathlib import Path

import pytest

# The tests' models are tiny, so compiling is most of their time.
IN_HASTE = "JAX_DISABLE_MOST_OPTIMIZATIONS"
os.environ.setdefault(IN_HASTE, "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(200_000, 20, 100)  # as the command does: tracing makes millions of objects that last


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
