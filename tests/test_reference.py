"""`vastpy fit` on real survey data, against the answers of VAST and tinyVAST."""

import shlex
import subprocess
import sys

import pytest


@pytest.mark.parametrize("case", ["arrowtooth_50/both", "kamchatka_50", "salmon"])
def test_reference_case(shared, case, optimised):
    command = shlex.join([sys.executable, "-m", "vastpy"])
    arguments = [sys.executable, str(shared / "check_reference.py"), "--command", command, case]
    result = subprocess.run(arguments, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "1 of 1 reference cases agree" in result.stdout
