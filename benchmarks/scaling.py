"""How time and memory grow with ten times the years, the rows or the grid cells, on simulated surveys.

python benchmarks/scaling.py [--dynamics iid] [--sizes usual years] [--year-effects] [--knots 50]

Each line is a cold process. Ten times the years has ten times the rows too, as a longer survey would.
Years follow a random walk, unless --year-effects gives each its own coefficients.
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

from measuring import last_lines, measure

USUAL = {"years": 15, "tows": 300, "fish": 300, "cells": 4000}
SIZES = {"usual": [], "years": ["years"], "rows": ["tows", "fish"], "cells": ["cells"]}


def one_fit(args):
    """Runs in the child process, which alone imports JAX."""
    from simulated import Survey

    import vastpy
    from vastpy import timing
    from vastpy.laplace.marginal import evaluate
    from vastpy.laplace.runtime import running_on
    from vastpy.results.fit import inside

    sizes = {name: count * (10 if name in SIZES[args.sizes[0]] else 1) for name, count in USUAL.items()}
    survey = Survey(knots=args.knots, rho=0.5 * (args.dynamics[0] == "ar1"), **sizes)
    tows, fish, _ = survey.draw(0)
    clock = [time.perf_counter()]
    fit = vastpy.fit(survey.model(tows, fish, year_effects=args.year_effects), device=args.device)
    clock.append(time.perf_counter())
    fit.index()
    clock.append(time.perf_counter())
    evaluations, fitted = [], inside(fit)
    for _ in range(5):
        start = time.perf_counter()
        with running_on(fitted.device):
            evaluate(fitted.built.problem, fitted.record.fixed.psi, fitted.record.u)
        evaluations.append(time.perf_counter() - start)
    result = {
        "shape": [sizes["years"], len(tows) + len(fish), len(survey.grid)],
        "seconds": [
            statistics.median(evaluations),
            *(timing.totals[name] for name in ("set-up", "compile", "optimise", "hessian")),
            *(clock[1] - clock[0], clock[2] - clock[1]),
        ],
        "evaluations": fitted.record.evaluations,
        "converged": fit.converged,
    }
    args.child.write_text(json.dumps(result))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--dynamics", nargs="+", choices=["iid", "ar1"], default=["iid", "ar1"])
    parser.add_argument("--sizes", nargs="+", choices=list(SIZES), default=list(SIZES))
    parser.add_argument("--year-effects", action="store_true")
    parser.add_argument("--knots", type=int, default=50)
    parser.add_argument("--device")
    parser.add_argument("--child", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        return one_fit(args)

    phases = "evaluation, s | set-up | compile | optimise | Hessian | whole fit | indices"
    print(f"| dynamics | years | rows | cells | {phases} | peak GB | evaluations |")
    print("|---" * 13 + "|", flush=True)
    passed = True
    for dynamics in args.dynamics:
        usual = None
        for size in args.sizes:
            with tempfile.TemporaryDirectory() as name:
                path, log = Path(name) / "result.json", Path(name) / "log"
                command = [sys.executable, __file__, *sys.argv[1:], "--dynamics", dynamics, "--sizes", size]
                measured = measure([*command, "--child", path], log, VASTPY_CACHE="off")
                if measured.exit_code:
                    sys.exit(f"{dynamics}, {size} failed:\n{last_lines(log)}")
                result = json.loads(path.read_text())
            figures = [*result["seconds"], measured.gigabytes]
            cells = [
                f"{x:.3g}" + (f" (× {x / usual[i]:.1f})" if usual else "") for i, x in enumerate(figures)
            ]
            count = f"{result['evaluations']}{'' if result['converged'] else ', NOT CONVERGED'}"
            print(
                "|",
                " | ".join([dynamics, *(f"{n:,}" for n in result["shape"]), *cells, count]),
                "|",
                flush=True,
            )
            usual = figures if size == "usual" else usual
            passed &= result["converged"]
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
