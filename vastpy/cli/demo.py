"""`vastpy demo [--out DIR]`: simulate a survey, study it, and show the estimates beside the truth."""

import argparse
import logging
import textwrap

from vastpy.analyses.demo.run import CAVEAT, run_demo
from vastpy.cli.fit_options import add_fit_options, fit_options
from vastpy.cli.main import NOT_CONVERGED
from vastpy.cli.output_options import add_output_options
from vastpy.fitting.driver import Fitting
from vastpy.laplace.runtime import find_device
from vastpy.output import output_directory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_options(parser, required=False, default="vastpy-demo")
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the random seed of the simulation (default: 0)"
    )
    add_fit_options(parser)


def run(args: argparse.Namespace) -> int:
    find_device(args.device)
    folder = output_directory(args.out)
    logging.getLogger("vastpy").info(
        "Simulating a survey like the eastern Bering Sea's, and fitting four models"
    )
    truth, converged = run_demo(folder, args.seed, Fitting(**fit_options(args)), report=not args.no_report)
    width = max(map(len, truth["name"]))
    print(f"\n{'simulated survey':{width}}  {'truth':>9}  {'estimate':>9}  {'se':>9}")
    for row in truth.itertuples():
        print(f"{row.name:{width}}  {row.truth:9.4g}  {row.estimate:9.4g}  {row.se:9.2g}")
    print(f"\n{textwrap.fill(CAVEAT, 80)}")
    if not converged:
        print("\nNOT CONVERGED: do not use these estimates. The report gives the cause.")
    opening = f"Results are in {folder}" if args.no_report else f"Open {folder / 'report.html'}"
    print(f"\n{opening}. The simulated tables are in {folder / 'data'}.")
    return 0 if converged else NOT_CONVERGED
