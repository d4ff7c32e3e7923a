"""The examples and the pages' Python run, at small sizes. `small.py` says how."""

import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor

import blocks
import pandas as pd
import pytest
from manual import small

EXAMPLES = blocks.ROOT / "examples"
# Each script's arguments, and words that it prints near its end.
SIMULATED = {
    "abundance_index": ([], "report.html"),
    "areas": ([], "rho_areas"),
    "cohorts": ([], "also between cohorts"),
    "compare_models": ([], "both, uncorrelated"),
    "cross_validation": ([], "Gain in held-out log density"),
    "design_index": ([], "Pennington, corrected"),
    "eof_cold_pool": ([], "EOF 2"),
    "gpu": ([], "cpu:"),
    "growth_simulated": ([], "linf_density"),
    "index_standardisation": ([], "Change:"),
    "life_cycle": ([], "m_juvenile"),
    "many_fits": ([], "delta_gamma, logit link"),
    "map_effects": ([], "Wrote effects.png"),
    "own_family": ([], "precision[kelp]"),
    "paths": (["--starts", 1], "long run"),
    "posterior": ([], "laplace_upper"),
    "stream_network": ([], "theta_network"),
    "threshold_simulated": ([], "The threshold lies between"),
    "two_species": (["--years", 2015, 2016], "flathead condition"),
}
REAL = {
    "age_composition": (["{}/data", "--years", 2015, 2016], "Shares, bias-corrected"),
    "barrier_aleutians": (["{}/data"], "Land as a barrier"),
    "cohorts_pollock": (["{}/data"], "b[2]"),
    "growth_pollock": (["{}/data/ebs"], "linf_density"),
    "life_cycle_haddock": (["{}/data"], "sd_effort"),
    "six_species_study": (["{}"], "walleye pollock"),
    "threshold_pollock": (["{}/data/ebs"], "add = 10"),
}


# Together these take longer than all the rest, for which CI has no time.
SLOW = {
    *("abundance_index", "compare_models", "many_fits", "own_family", "two_species"),
    *("barrier_aleutians", "life_cycle_haddock", "six_species_study", "threshold_pollock"),
}


def examples(names):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in names]


@pytest.fixture(scope="module")
def run():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), small.shrink) as process:
        yield lambda *job: process.submit(*job).result()


@pytest.fixture(scope="module")
def thinned(shared, tmp_path_factory):
    """The real data, with the Bering Sea's cut to pollock in a third of its tows."""
    folder, source = tmp_path_factory.mktemp("thinned"), shared / "data"
    for name in ("aleutians", "nea_haddock"):
        shutil.copytree(source / name, folder / "data" / name, copy_function=shutil.copyfile)
    hauls = pd.read_csv(source / "ebs" / "hauls.csv").query("2006 <= year <= 2016")[::3]
    grid = pd.read_csv(source / "ebs" / "grid.csv")[::100]
    tables = {"hauls.csv": hauls, "grid.csv": grid.assign(area_km2=100 * grid["area_km2"])}
    for name in ("catch.csv", "fish.csv"):
        rows = pd.read_csv(source / "ebs" / name)
        tables[name] = rows[(rows["species"] == "walleye pollock") & rows["haul"].isin(hauls["haul"])]
    at_age = pd.read_csv(source / "ebs" / "pollock_at_age.csv.gz").query("age <= 4")
    tables["pollock_at_age.csv.gz"] = at_age.merge(hauls[["year", "lat", "lon"]])
    (folder / "data" / "ebs").mkdir()
    for name, table in tables.items():
        table.to_csv(folder / "data" / "ebs" / name, index=False)
    return folder


def test_every_example_is_run_here_and_listed_for_readers():
    scripts = sorted(path.stem for path in EXAMPLES.glob("*.py"))
    assert scripts == sorted([*SIMULATED, *REAL])
    assert [
        name for name in scripts if f"({name}.py)" not in (EXAMPLES / "README.md").read_text("utf-8")
    ] == []


@pytest.mark.parametrize("page", sorted({block.page for block in blocks.to_run("python")}))
def test_the_python_of_a_page(run, page, tmp_path, request):
    if page == "docs/datras.md":
        shutil.copyfile(
            request.getfixturevalue("shared") / "data/datras/NS-IBTS_2005.zip", tmp_path / "NS-IBTS.zip"
        )
    run(
        small.run_blocks, [block for block in blocks.to_run("python", "toml") if block.page == page], tmp_path
    )


def test_a_block_that_fails_is_reported_at_its_line(run, tmp_path):
    text = "Words.\n\n```python\nx = 1\n```\n\n```python\nvastpy.simulate_survey(tows=x)\n```\n"
    with pytest.raises(TypeError, match="tows") as caught:
        run(small.run_blocks, list(blocks.blocks_in(text, "page.md")), tmp_path)
    assert '"page.md", line 8' in str(caught.value.__cause__)


@pytest.mark.parametrize("name", examples(SIMULATED))
def test_an_example_on_simulated_data(run, name, tmp_path):
    arguments, words = SIMULATED[name]
    assert words in run(small.run_script, EXAMPLES / f"{name}.py", arguments, tmp_path)


@pytest.mark.parametrize("name", examples(REAL))
def test_an_example_on_real_data(run, thinned, name, tmp_path):
    arguments, words = REAL[name]
    arguments = [str(argument).format(thinned) for argument in arguments]
    assert words in run(small.run_script, EXAMPLES / f"{name}.py", arguments, tmp_path)
