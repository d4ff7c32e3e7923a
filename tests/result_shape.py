"""What `summary()`, `parameters` and `write()` mean, for a result of any kind."""

import json

import numpy as np
import pandas as pd

import vastpy

# These add their files to a fit's folder, so the names have a prefix.
PREFIXES = {vastpy.MeshCheck: "mesh_check", vastpy.SampledPosterior: "posterior"}
POSITIVE = r"sd_|sigma|range|linf$|linf\[|weight_a|index\["


def assert_shape(result, out):
    assert isinstance(result.converged, bool)
    assert isinstance(result.summary(), str) and "\n" in result.summary()

    table = result.parameters.reset_index().rename(columns={"parameter": "name"})
    known = table[table["se"] > 0]
    assert (
        len(known)
        and (known["lower"] < known["estimate"]).all()
        and (known["estimate"] < known["upper"]).all()
    )
    assert (known["lower"][known["name"].str.match(POSITIVE)] >= 0).all()

    prefix = PREFIXES.get(type(result))
    names = ["parameters.csv", "report.html", "summary.json"]
    names = [f"{prefix}_{name}".replace("_summary", "") for name in names] if prefix else names
    parameters, report, summary = (out / name for name in names)
    assert result.write(out) is None and report.read_text(encoding="utf-8").lower().startswith("<!doctype")
    (out / "mine.txt").touch()
    result.write(folder=out, report=False)
    assert (out / "mine.txt").exists() and not [*out.rglob("*.html"), *out.rglob("*.png")]
    assert json.loads(summary.read_text(encoding="utf-8"))["converged"] is result.converged
    columns = ["estimate", "se", "lower", "upper"]
    written = pd.read_csv(parameters)
    for row in known.itertuples():
        rows = written.loc[written["name"] == row.name, columns]
        assert np.isclose(rows, [getattr(row, name) for name in columns], atol=0).all(axis=1).any(), row.name
