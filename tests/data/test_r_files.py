"""Files that R itself writes, in each of its forms, beside objects of every other type."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from vastpy import read_table
from vastpy.errors import InputError

WRITE = r"""
text <- c("M\u00f8re", NA, "a \\? \"b\"\tc?")
tows <- data.frame(
  id = 1:3, wide = as.double(11:13), sorted = sort(c(2.5, 0.1, 1 / 3)), count = c(4L, NA, -1L),
  flag = c(TRUE, NA, FALSE), text = text, latin = iconv(text, "UTF-8", "latin1"),
  spelt = as.character(c(1.5, NA, 3e5)), empty = c("", "x", ""),
  zone = factor(c(20, NA, 10)), day = as.Date("2020-02-28") + 0:2
)
tows$shapes <- list(1, 2i, as.raw(1:3))
setClass("Thing", representation(x = "numeric"))
others <- list(
  compiler::cmpfun(function(x, ...) { for (i in 1:3) x <- x + (function(y) y)(i); x }), sum, `if`,
  stats::sd, lm(dist ~ speed, cars), new("Thing", x = 1), new("externalptr"), expression(a + 1),
  as.environment("package:stats"), local({ delayedAssign("later", 1 + 1); environment() }),
  globalenv(), emptyenv(), baseenv(), 1:1e9
)
save(others, tows, file = "3.rda")
others <- others[-length(others)]
save(others, tows, file = "2.rda", version = 2)
save(others, tows, file = "ascii.rda", ascii = TRUE)
saveRDS(tows, "hex.rds", ascii = NA)
saveRDS(tows, "plain.rds", compress = FALSE)
writeBin(serialize(tows, NULL, xdr = FALSE), "native.rds")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("needs R")
    folder = tmp_path_factory.mktemp("r")
    subprocess.run(["Rscript", "-"], input=WRITE, text=True, cwd=folder, check=True, capture_output=True)
    return folder


@pytest.mark.parametrize("name", ["3.rda", "2.rda", "ascii.rda", "hex.rds", "plain.rds", "native.rds"])
def test_every_form_gives_the_table(folder, name):
    text = ["Møre", None, 'a \\? "b"\tc?']
    expected = {
        "id": [1, 2, 3],
        "wide": [11, 12, 13],
        "sorted": [0.1, 1 / 3, 2.5],
        "count": [4, np.nan, -1],
        "flag": [1, np.nan, 0],
        "text": text,
        "latin": text,
        "spelt": [1.5, np.nan, 3e5],
        "empty": [None, "x", None],
        "zone": pd.Categorical(["20", None, "10"]),
        "day": pd.to_datetime(["2020-02-28", "2020-02-29", "2020-03-01"]),
    }
    expected = pd.DataFrame(expected, index=[1, 2, 3])
    pd.testing.assert_frame_equal(read_table(folder / name), expected, check_dtype=False, rtol=1e-15)


def test_a_file_cut_anywhere_is_refused(folder, tmp_path):
    content = (folder / "plain.rds").read_bytes()
    for end in range(10, len(content), 7):
        (tmp_path / "cut.rds").write_bytes(content[:end])
        with pytest.raises(InputError, match="damaged"):
            read_table(tmp_path / "cut.rds")
