"""Time each solver's factorisation and selected inverse on the condition–density model's Hessian.

python benchmarks/solvers.py [--knots 50 250 1000] [--dynamics iid ar1] [--solvers blocks sparse cholmod]

The survey is simulated: 25 years and two factors. Times are the best of --repeats, after compiling. Each
solver is checked by tr(H⁻¹H) = n, and against the first by log det H. Exits with 1 if a check fails.
"""

import argparse
import itertools
import os
import sys
import time

import jax
import numpy as np
import threadpoolctl
from simulated import Survey

from vastpy.errors import VastpyError
from vastpy.fitting.search_space import SearchSpace
from vastpy.laplace.problem import hessian_values
from vastpy.laplace.runtime import find_device, running_on
from vastpy.model.build.built import Built
from vastpy.model.inputs.reading import read_inputs


def timed(function, argument, repeats):
    seconds = []
    for _ in range(repeats + 1):
        result = None  # frees the last one first
        start = time.perf_counter()
        result = jax.block_until_ready(function(argument))
        seconds.append(time.perf_counter() - start)
    return result, min(seconds[1:])


def measure_solver(inputs, name, args):
    built = Built(inputs, name)
    problem, coordinates = built.problem, SearchSpace(built)
    prepared = problem.prepare(coordinates.psi(coordinates.start))
    values = hessian_values(problem.density, np.zeros(problem.n_random), prepared, np.True_)[0]
    threads = args.blas_threads if name == "cholmod" else 1
    with threadpoolctl.threadpool_limits(threads, user_api="blas"):
        (factor, log_det), factoring = timed(problem.solver.factor, values, args.repeats)
        inverse, inverting = timed(problem.solver.selected_inverse, factor, args.repeats)
    trace = np.sum(np.asarray(problem.density.multiplicity) * np.asarray(inverse) * np.asarray(values))
    return problem.n_random, factoring, inverting, float(log_det), trace


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--knots", nargs="+", type=int, default=[50, 250, 1000])
    parser.add_argument("--dynamics", nargs="+", choices=["iid", "ar1"], default=["iid", "ar1"])
    parser.add_argument("--solvers", nargs="+", default=["blocks", "sparse", "cholmod"])
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--blas-threads", type=int, default=1, help=f"for cholmod, up to {os.cpu_count()}")
    parser.add_argument("--device")
    args = parser.parse_args()

    print("| knots | dynamics | random effects | solver | factor, s | selected inverse, s | both, s |")
    print("|---" * 7 + "|", flush=True)
    passed = True
    for knots, dynamics in itertools.product(args.knots, args.dynamics):
        survey = Survey(knots=knots, years=25, tows=360, fish=280, cells=100, rho=0.5 * (dynamics == "ar1"))
        inputs, first = read_inputs(survey.model(*survey.draw(0)[:2])), None
        for name in args.solvers:
            try:
                with running_on(find_device(args.device)):
                    size, factoring, inverting, log_det, trace = measure_solver(inputs, name, args)
            except VastpyError as error:
                print(f"| {knots:,} | {dynamics} | | {name} | not run: {error} | | |", flush=True)
                continue
            first = log_det if first is None else first
            right = abs(log_det - first) < 1e-9 * size and abs(trace - size) < 1e-8 * size
            times = " | ".join(f"{seconds:.3g}" for seconds in (factoring, inverting, factoring + inverting))
            print(
                f"| {knots:,} | {dynamics} | {size:,} | {name} | {times} |{'' if right else ' WRONG'}",
                flush=True,
            )
            passed &= right
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
