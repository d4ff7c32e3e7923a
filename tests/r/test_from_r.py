"""The example for R, and `checks.R` after it. They need Debian's r-cran-reticulate and r-cran-ncdf4."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vastpy

HERE = Path(__file__).parent


def test_the_example_and_the_checks_in_r(tmp_path):
    libraries = ["Rscript", "-e", "library(reticulate); library(ncdf4)"]
    if not shutil.which("Rscript") or subprocess.run(libraries, capture_output=True, check=False).returncode:
        pytest.skip("needs R with reticulate and ncdf4")
    settings = {
        "RETICULATE_PYTHON": sys.executable,
        "PYTHONPATH": str(Path(vastpy.__file__).parents[1]),
        "EXAMPLE": str(HERE.parents[1] / "examples" / "from_r.R"),
    }
    done = subprocess.run(
        ["Rscript", str(HERE / "checks.R"), "results"],
        cwd=tmp_path,
        env=os.environ | settings,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0 and "All checks passed" in done.stdout, done.stdout + done.stderr


def test_a_missing_integer_from_reticulates_own_conversion_is_missing():
    table = vastpy.read_table(pd.DataFrame({"depth": np.array([30, -(2**31), 50], dtype=np.int32)}))
    np.testing.assert_array_equal(table["depth"], [30, np.nan, 50])
