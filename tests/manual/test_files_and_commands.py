"""The pages' model files build a model, their commands parse, and no block is passed over unseen."""

import ast
import collections
import json
import re
import shutil
import tomllib

import blocks
import numpy as np
import pandas as pd
import pytest
import reference

import vastpy
from vastpy.cli.main import _parser
from vastpy.model.build.built import Built
from vastpy.model.inputs.reading import read_inputs

NOT_RUN = {
    "docs/engine.md": 1,
    "docs/own-family.md": 1,
    "docs/r.md": 3,
    "docs/tutorial-from-r.md": 2,
}
OTHER_PROGRAMS = {"pip", "pytest", "mkdocs", "dask", "Rscript", ".ci/run"}
COUNTS = {"file": "tows.csv", "value": "count", "family": "poisson"}
# A fragment of a model file is completed with these responses, or else with one of counts.
RESPONSES = {
    "docs/estimation.md": {
        "density": COUNTS,
        "condition": COUNTS | {"catchability": "log(length_mm / 300)"},
    },
    "docs/paths.md": {"predator": COUNTS, "prey": COUNTS},
}


def test_blocks_that_are_not_run_say_why_and_are_counted():
    checked = blocks.to_run("python", "toml", "sh", "text", "csv")
    left = [block for block in blocks.ALL if block not in checked]
    assert [str(block) for block in left if not re.match(r"not run: \w", block.mark)] == []
    assert collections.Counter(block.page for block in left) == NOT_RUN
    for block in left:
        {"python": ast.parse, "toml": tomllib.loads}.get(block.language, str)(block.code)


def test_every_fence_is_found():
    fences = sum(len(re.findall(r"^ *```", page.read_text("utf-8"), re.MULTILINE)) for page in blocks.PAGES)
    assert 2 * sum(block.fenced for block in blocks.ALL) == fences > 100


@pytest.mark.parametrize("block", blocks.to_run("sh"), ids=str)
def test_commands(block):
    for words in block.commands():
        program, *rest = (word.removeprefix(".venv/bin/") for word in words if not re.match("[A-Z_]+=", word))
        if program == "vastpy":
            _parser(rest).parse_args(rest)
        elif program.startswith("python") and "/" in rest[0]:
            path = blocks.ROOT / rest[0]
            script = (path / "__main__.py" if path.is_dir() else path).read_text("utf-8")
            assert [flag for flag in rest if flag.startswith("--") and f'"{flag}"' not in script] == []
        else:
            assert program in OTHER_PROGRAMS or program.startswith("python")


def test_the_manual_teaches_only_public_paths():
    public = reference.public_names()
    sources = [*blocks.PAGES, *(blocks.ROOT / "examples").glob("*.py")]
    taught = set()
    for path in sources:
        if path.name != "engine.md":
            text = path.read_text("utf-8")
            taught |= set(re.findall(r"(?<![\w./\"-])vastpy(?:\.\w+)+", text))
            for module, names in re.findall(r"from (vastpy[\w.]*) import ([\w, ]+)", text):
                taught |= {f"{module}.{name.split()[0]}" for name in names.split(",")}
    names = {f"{module}.{name}" for module, names in public.items() for name in names}
    assert len(taught & names) > 30
    assert sorted(taught - names - {*public, "vastpy.population"}) == []


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Every table that the pages' model files name has all the columns that any of them uses."""
    folder, rng, n = tmp_path_factory.mktemp("files"), np.random.default_rng(1), 240
    x, y = rng.uniform(0, 100, (2, n))
    count, size, year = rng.poisson(2, n), rng.uniform(0.04, 0.05, n), rng.integers(2001, 2005, n)
    columns = {
        "year": year,
        "date": [f"{one}-{month:02}-15" for one, month in zip(year, rng.integers(1, 13, n), strict=True)],
        "season": rng.choice(["spring", "autumn"], n),
        "region": rng.choice(["Kodiak", "Cook Inlet", "Pribilofs"], n),
        "vessel": rng.choice(list("abcdef"), n),
        "x": x,
        "y": y,
        "lon": -175 + x / 60,
        "lat": 52 + y / 110,
    }
    columns |= dict.fromkeys(["count", "catch", "caught", "at_most", "weight_kg", "seen"], count)
    columns |= dict.fromkeys(["area", "area_km2", "hooks"], size)
    for name in ("depth", "temp", "bottom_temp", "biomass", "length_mm", "weight_g"):
        columns[name] = rng.uniform(200, 400, n)
    table = pd.DataFrame(columns)
    for name in ("tows", "hauls", "fish", "catches", "sets", "trawl", "camera"):
        table.to_csv(folder / f"{name}.csv", index=False)
    table[["lon", "lat", "area_km2"]].to_csv(folder / "grid.csv", index=False)
    (folder / "vertices.csv").write_text("x,y\n-50,-50\n150,-50\n150,150\n-50,150\n")
    (folder / "triangles.csv").write_text("a,b,c\n0,1,2\n0,2,3\n")
    (folder / "neighbours.csv").write_text(blocks.to_run("csv")[0].code)
    shutil.copytree(blocks.ROOT / "mesh", folder / "mesh")
    return folder


def inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {inline(one)}" for key, one in value.items()) + "}"
    return json.dumps(value)


@pytest.mark.filterwarnings("ignore::vastpy.VastpyWarning")
@pytest.mark.parametrize("block", blocks.to_run("toml"), ids=str)
def test_model_files(block, folder):
    file = tomllib.loads(block.code)
    if "formula" in file:
        file = {"response": {"cod": COUNTS | file}}
    file.setdefault("response", RESPONSES.get(block.page, {"cod": COUNTS}))
    if "areas" not in file:
        places = {"x": "x", "y": "y"} if "vertices" in file.get("mesh", {}) else {"lon": "lon", "lat": "lat"}
        file["data"] = {"time": "year"} | places | file.get("data", {})
        file.setdefault("mesh", {"knots": 8})
    if "priors" in file:
        file["fields"] = {"spatial": 2, "spatiotemporal": 2}
    (folder / "model.toml").write_text("\n".join(f"{name} = {inline(keys)}" for name, keys in file.items()))
    built = Built(read_inputs(vastpy.read_model(folder / "model.toml")))
    assert built.latents.size and built.restrictions
