"""Install a wheel as users do, and use it: on the newest Python found, and with the lowest versions allowed.

python .ci/installs.py [newest] [lowest]
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
OLDEST = tuple(map(int, PROJECT["requires-python"].removeprefix(">=").split(".")))
# Between them, these use every dependency.
TESTS = [
    *("data", "spatial", "plots/test_maps.py", "plots/test_page.py", "model/test_formulas.py"),
    *("results/test_output_files.py", "laplace/test_nuts.py", "analyses/test_batch.py"),
]
TESTS_NEED = ("pytest", "arviz", "pyogrio", "pyshp", "rdata")
# What leans on JAX's transformations, its compiled code and ArviZ, whose interfaces change between releases.
NEWEST_TESTS = [
    "laplace/test_compiling.py::test_the_cache_spares_tracing_only_for_the_same_shapes",
    "laplace/test_compiling.py::test_a_damaged_entry_is_compiled_again",
    "laplace/test_curvature.py::test_the_average_information_is_near_the_hessian_at_the_optimum",
    "robustness/test_host_program.py::test_an_array_changed_in_place_is_a_changed_constant",
    "model/test_own_family.py::test_another_form_of_the_lognormal_gives_the_built_in_answers",
    "results/test_posterior.py::test_the_files_and_the_report",
]
# Otherwise another package's bound, or too old a Python, could hold these back unseen.
MUST_BE_NEWEST = ("jax", "jaxlib", "arviz")
WRITE_SURVEY = """
import vastpy
simulated = vastpy.simulate_survey()
simulated.survey().catches("simulated flounder").table.to_csv("tows.csv", index=False)
simulated.grid.to_csv("grid.csv", index=False)
"""
# Before the tests' own libraries are there, which could stand in for one that a default install lacks.
READ_FORMATS = """
import vastpy
grid = vastpy.read_table("grid.csv")
grid.to_parquet("grid.parquet")
grid.to_excel("grid.xlsx", index=False)
assert len(vastpy.read_table("grid.parquet")) == len(vastpy.read_table("grid.xlsx")) == len(grid)
assert vastpy.load("bare/fit.vastpy").predict_grid().data_vars
"""
MODEL = """
data = { time = "year", lon = "lon", lat = "lat" }
mesh = { knots = 30 }
grid = { file = "grid.csv" }
response.flounder = { file = "tows.csv", value = "count", effort = "area_km2", family = "tweedie" }
"""


def pythons() -> dict[tuple[int, ...], str]:
    """The released interpreters on the PATH and under pyenv that can make an environment, by version."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    on_path = [path for folder in os.get_exec_path() for path in Path(folder).glob("python3*")]
    probe = "import ensurepip, sys; print(sys.implementation.name, *sys.version_info[:4], sys.abiflags)"
    found = {}
    for path in (*pyenv.glob("versions/*/bin/python3"), *on_path, Path(sys.executable)):
        if re.fullmatch(r"python[\d.]*", path.name) and shutil.which(path):
            said = subprocess.run([path, "-c", probe], capture_output=True, text=True, check=False).stdout
            if version := re.fullmatch(r"cpython (\d+) (\d+) (\d+) final\s*", said):
                found[tuple(map(int, version.groups()))] = str(path)
    return found


def lowest_versions() -> str:
    """Exact pins, so that a bound that was never released, or that another bound rules out, fails."""
    extras = PROJECT["optional-dependencies"]
    requirements = [*PROJECT["dependencies"], *extras["cluster"], *extras["mcmc"]]
    bounds = {text: re.match(r"([\w-]+)>=([\d.]+)", text) for text in requirements}
    if unbounded := [text for text, bound in bounds.items() if not bound]:
        sys.exit(f"Give these a lower bound in pyproject.toml: {unbounded}")
    return "".join(f"{bound[1]}=={bound[2]}\n" for bound in bounds.values())


def requirement(name: str) -> str:
    every = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["dev"]]
    return next(text for text in every if re.match(rf"{name}\b(?!-)", text))


def newest_series(name: str) -> str:
    """The last below its upper bound: "0.12." for <0.13, and "1." for <2."""
    *first, last = requirement(name).rpartition("<")[2].split(".")
    return ".".join([*first, str(int(last) - 1), ""])


def try_install(python: str, wheel: Path, folder: Path, pins: str) -> str:
    """Returns the versions and the tests' last line, and exits at the first failure. No pins means newest."""
    folder.mkdir()
    (folder / "pins.txt").write_text(pins)
    (folder / "model.toml").write_text(MODEL)
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    environment["VASTPY_CACHE"] = str(folder / "cache")

    def run(*words: object, silent: bool = False) -> str:
        command = [str(word) for word in words]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        noise = [line for line in done.stderr.splitlines() if not line.startswith("warning: ")]
        if done.returncode or (silent and noise):
            sys.exit(f"{folder.name}: {' '.join(command)}\n{done.stdout[-6000:]}\n{done.stderr[-6000:]}")
        return done.stdout

    def fit(out: str) -> bytes:
        run(tools / "vastpy", "fit", "model.toml", "--out", out, "--quiet", silent=True)
        for name in ("grid.nc", "report.html", "fit.vastpy"):
            run("test", "-s", f"{out}/{name}")
        return (folder / out / "index.csv").read_bytes()

    tools = folder / "venv" / "bin"
    run(python, "-m", "venv", "venv")
    install = (tools / "pip", "install", "-q", "--no-compile", "--only-binary", ":all:", "-c", "pins.txt")
    run(*install, wheel)
    run(tools / "vastpy", "demo")
    run("test", "-s", "vastpy-demo/report.html")
    run(tools / "python", "-c", WRITE_SURVEY)
    first = fit("bare")
    run(tools / "python", "-c", READ_FORMATS)
    # Some libraries behave otherwise once dask is there. This fit also reads the cache of compiled code.
    run(*install, f"{wheel}[cluster,mcmc]", *map(requirement, TESTS_NEED))
    ask = "import importlib.metadata as m, sys; print(*map(m.version, sys.argv[1:]))"
    versions = dict(
        zip(MUST_BE_NEWEST, run(tools / "python", "-c", ask, *MUST_BE_NEWEST).split(), strict=True)
    )
    for name, version in versions.items():
        if not pins and not version.startswith(newest_series(name)):
            sys.exit(f"{folder.name}: pip chose {name} {version}, and not {newest_series(name)}x")
    if fit("cached") != first:
        sys.exit(f"{folder.name}: the cached fit gave another index")
    tests = [ROOT / "tests" / name for name in (TESTS if pins else TESTS + NEWEST_TESTS)]
    options = ("-q", "-p", "no:cacheprovider", "--basetemp", folder / "tests")
    outcome = run(tools / "pytest", *options, *tests).splitlines()[-1]
    return f"with jax {versions['jax']} and arviz {versions['arviz']}, {outcome}"


def main(wanted: list[str]) -> None:
    found = pythons()
    newest = max((version for version in found if version[:2] > OLDEST), default=None)
    # The lowest versions have no wheels for later Pythons.
    oldest = max((version for version in found if version[:2] == OLDEST), default=None)
    named = ".".join(map(str, OLDEST))
    plans = {"newest": (newest, "", f"after {named}"), "lowest": (oldest, lowest_versions(), named)}
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        subprocess.run(
            [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", scratch, ROOT], check=True
        )
        (wheel,), running = Path(scratch).glob("*.whl"), {}
        for name in wanted:
            version, pins, needed = plans[name]
            if version is None:
                print(f"NOT CHECKED: the {name} versions, because no Python {needed} was found")
            else:
                job = pool.submit(try_install, found[version], wheel, Path(scratch, name), pins)
                running[f"The {name} versions, on Python {'.'.join(map(str, version))}"] = job
        for title, job in running.items():
            print(f"{title}: the demo and a fit with a grid ran; {job.result()}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["newest", "lowest"])
