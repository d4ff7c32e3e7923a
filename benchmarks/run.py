"""Time whole vastpy processes on real surveys (data: NOAA AFSC), and optionally TMB beside them.

python benchmarks/run.py [CASE ...] [--against COMMIT] [--repeats N] [--baseline] [--device gpu]

Each case runs "cold", with an empty cache of compiled code, and then "cached" with what that left. With
--against, that commit takes turns with this checkout, on the same libraries.
Exits with 1 if a run fails, or if the baseline does not reach vastpy's likelihood.
"""

import argparse
import compileall
import hashlib
import itertools
import json
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import platformdirs
from cases import CASES, vastpy_arguments
from measuring import add_shared_option, last_lines, measure

HERE = Path(__file__).resolve().parent
BASELINE = ("arrowtooth_50", "arrowtooth_250", "pollock_100", "flatfish_50", "pcod_1824", "pcod_7523")
# Profiling optimises the coefficients with the random effects, which is a slightly different estimator.
NLL_TOLERANCE = {"check": 1e-4, "plain": 0.01, "profiled": 1.0}


def read_json(path):
    return json.loads(path.read_text()) if path.exists() else {}


def show(case, run, repeats, result, phases, extra=""):
    seconds = [one.seconds for one in repeats]
    spread = f"{min(seconds):.1f}–{max(seconds):.1f}" * (len(seconds) > 1)
    iterations, nll = result.get("iterations", ""), f"{result['nll']:.4f}" if "nll" in result else ""
    peak = max(one.gigabytes for one in repeats)
    print(f"{case:16}{run:16}{median(repeats):8.1f}{spread:>13}{peak:7.2f}{iterations:>7}{nll:>13}  {extra}")
    if phases:
        print(" " * 18 + ", ".join(f"{name} {seconds:.1f} s" for name, seconds in phases.items()))


def median(repeats):
    return statistics.median(one.seconds for one in repeats)


def unpacked(commit, folder):
    """A copy of the package, compiled to bytecode as an install would be. No commit means this checkout."""
    if commit:
        archive = subprocess.check_output(["git", "-C", HERE.parent, "archive", commit, "vastpy"])
        folder.mkdir()
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    else:
        shutil.copytree(HERE.parent / "vastpy", folder / "vastpy")
    compileall.compile_dir(folder, quiet=1)
    return folder


def run_vastpy(case, folder, versions, args):
    """This checkout's measurements by run, or None after a failure."""
    command = [sys.executable, "-P", "-m", "vastpy", *vastpy_arguments(case, args.shared, folder)]
    command += ["--device", args.device] if args.device else []
    command += ["--solver", args.solver] if args.solver else []
    command += ["--no-report"] if args.no_report and case != "study" else []
    kinds, runs = ["cold"] if args.cold_only else ["cold", "cached"], {}
    for _, (number, version), kind in itertools.product(range(args.repeats), enumerate(versions), kinds):
        out, cache = folder / f"{kind}_{number}", folder / f"cache_{number}"
        # A study would reuse the fits that it finds.
        for stale in [out, cache] if kind == "cold" else [out]:
            shutil.rmtree(stale, ignore_errors=True)
        log, settings = (
            out.with_suffix(".log"),
            {"VASTPY_CACHE": cache, "VASTPY_TIMINGS": out.with_suffix(".json")},
        )
        measured = measure([*command, "--out", out], log, PYTHONPATH=versions[version], **settings)
        runs.setdefault((number, kind), []).append(measured)
        if code := measured.exit_code:
            print(f"{case} {version}:", "NOT CONVERGED" if code == 3 else f"FAILED with exit code {code}")
            print(last_lines(log))
            return None
    for (number, kind), repeats in runs.items():
        out = folder / f"{kind}_{number}"
        phases = read_json(out.with_suffix(".json"))
        extra = f"{phases.pop('evaluations', 0)} evaluations"
        extra += f", {median(repeats) / median(runs[0, kind]):.2f} times ours" * bool(number)
        show(
            case, f"{kind} {list(versions)[number]}", repeats, read_json(out / "summary.json"), phases, extra
        )
    return {kind: runs[0, kind] for kind in kinds}


def compiled_template():
    """The folder of the compiled template, kept for each version of it and of TMB."""
    if not shutil.which("Rscript"):
        sys.exit(
            "--baseline needs R with TMB and jsonlite. On Debian: apt install r-cran-tmb r-cran-jsonlite"
        )
    print(
        "R's BLAS:", subprocess.check_output(["Rscript", "-e", "cat(extSoftVersion()[['BLAS']])"], text=True)
    )
    versions = subprocess.check_output(
        ["Rscript", "-e", "cat(R.version.string, format(packageVersion('TMB')))"]
    )
    key = hashlib.sha256((HERE / "baseline.cpp").read_bytes() + versions).hexdigest()[:12]
    cache = platformdirs.user_cache_path("vastpy-benchmarks") / key
    if not (cache / "baseline.so").exists():
        print(f"Compiling the TMB template in {cache} (once, and not timed)")
        cache.mkdir(parents=True, exist_ok=True)
        shutil.copy(HERE / "baseline.cpp", cache)
        if measure(["Rscript", HERE / "baseline.R", "compile", cache], cache / "compile.log").exit_code:
            sys.exit(last_lines(cache / "compile.log", 30))
    return cache


def largest_gap(theirs, ours):
    return np.nanmax(np.abs(np.array(theirs, dtype=float) / np.array(ours, dtype=float) - 1))


def run_baseline(case, folder, runs, template, args):
    """Whether the baseline agrees with vastpy."""
    subprocess.run(
        [sys.executable, HERE / "baseline.py", folder / "cold_0" / "fit.vastpy", folder], check=True
    )
    ours, agrees = read_json(folder / "vastpy.json"), True
    for run in dict.fromkeys(["check", *(args.baseline or ["plain", "profiled"])]):
        command = ["Rscript", HERE / "baseline.R", run, template, folder, *["correct"] * args.correct]
        measured = measure(command, folder / f"{run}.log")
        if measured.exit_code:
            print(f"TMB {run} FAILED", last_lines(folder / f"{run}.log"), sep="\n")
            return False
        theirs = read_json(folder / f"{run}.json")
        gap = theirs["nll"] - ours["nll"]
        same = abs(gap) < NLL_TOLERANCE[run]
        if run == "check":
            index_gap = largest_gap(theirs["index"], ours["index"])
            same &= index_gap < 1e-5 and theirs["n_fixed"] == ours["n_fixed"]
            print(f"{case:16}TMB at vastpy's estimates: nll differs by {gap:.1e}, indices by {index_gap:.1e}")
        else:
            ratios = ", ".join(f"{measured.seconds / median(one):.1f} × {name}" for name, one in runs.items())
            show(case, f"TMB {run}", [measured], theirs, theirs["phases"], ratios)
            print(
                f"{'':18}nll {gap:+.4f}, largest gradient {theirs['max_gradient']:.1g}, index SEs within "
                f"{largest_gap(theirs['se'], ours['se']):.1%}; {theirs['message']}"
            )
        if not same:
            print(f"{'':18}TMB {run} DOES NOT MATCH vastpy, so its time is not comparable")
        agrees &= bool(same)
    return agrees


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)} (default: all)")
    add_shared_option(parser)
    parser.add_argument("--device", help="cpu, gpu or gpu:N")
    parser.add_argument(
        "--against", metavar="COMMIT", help="also time this commit, in turn with the checkout"
    )
    parser.add_argument(
        "--repeats", type=int, default=3, metavar="N", help="for a median and a range (default: 3)"
    )
    parser.add_argument("--solver", help="such as cholmod")
    parser.add_argument("--cold-only", action="store_true", help="skip the cached runs")
    parser.add_argument("--no-report", action="store_true", help="pass --no-report to vastpy fit")
    parser.add_argument(
        "--baseline",
        nargs="*",
        choices=["check", "plain", "profiled"],
        help=f"run TMB on {', '.join(BASELINE)}: plain and profiled fits, or only those named",
    )
    parser.add_argument("--correct", action="store_true", help="have TMB correct the indices' bias too")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep outputs and logs in a new folder here")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"no case {', '.join(sorted(unknown))}: choose from {', '.join(CASES)}")
    sys.stdout.reconfigure(line_buffering=True)
    template = None if args.baseline is None else compiled_template()

    print(f"{platform.platform()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    print(f"{'case':16}{'run':16}{'seconds':>8}{'range':>13}{'GB':>7}{'iter.':>7}{'nll':>13}")
    passed = True
    for case in args.cases or CASES:
        if args.keep:
            args.keep.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=f"{case}-", dir=args.keep)).resolve()
        try:
            commits = ["", *filter(None, [args.against])]
            versions = {commit: unpacked(commit, folder / f"source_{n}") for n, commit in enumerate(commits)}
            runs = run_vastpy(case, folder, versions, args)
            passed &= runs is not None
            if runs and template and case in BASELINE:
                passed &= run_baseline(case, folder, runs, template, args)
        finally:
            if not args.keep:
                shutil.rmtree(folder)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
