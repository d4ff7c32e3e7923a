import os
from pathlib import Path

import pytest

# The tests' models are tiny, so compiling is most of their time. The reference cases use optimised code.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference answers, which is not part of the project."""
    folder = Path(os.environ.get("VASTPY_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        pytest.skip("real data not found: set VASTPY_SHARED to its folder")
    return folder
