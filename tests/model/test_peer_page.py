"""The model files on the page for users of VAST and sdmTMB have the terms that the peers would fit."""

import re
from pathlib import Path

import pandas as pd
from model import surveys

import vastpy
from vastpy.model.inputs.reading import read_inputs

PAGE = Path(__file__).parents[2] / "docs" / "from-vast-and-sdmtmb.md"


def test_depth_is_in_one_predictor_for_vast_and_every_term_in_both_for_sdmtmb(tmp_path):
    tows = surveys.rich_model().responses["cod"].data
    tows.assign(weight_kg=tows["cod"], catch=tows["cod"], area_km2=tows["area"]).to_csv(tmp_path / "tows.csv")
    pd.DataFrame(surveys.VERTICES, columns=["x", "y"]).to_csv(tmp_path / "vertices.csv", index=False)
    pd.DataFrame(surveys.TRIANGLES, columns=list("abc")).to_csv(tmp_path / "triangles.csv", index=False)
    found = []
    for block in re.findall(r"```toml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[:2]:
        mesh = "" if "[mesh]" in block else "[mesh]\nknots = 10\n"
        (tmp_path / "model.toml").write_text(f'[data]\ntime = "year"\nx = "x"\ny = "y"\n{mesh}{block}')
        inputs = read_inputs(vastpy.read_model(tmp_path / "model.toml"))
        own = [term.name for term in inputs.terms if term.kind in ("group", "varying")]
        found.append((["depth" in one.names for one in inputs.responses[0].predictors], own))
    assert found == [([True, False], []), ([True, True], ["varying", "group", "varying2", "group2"])]
