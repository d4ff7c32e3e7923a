"""`vastpy compare MODEL ...`: rank saved fits, folders of results or model files by AIC."""

import argparse
from pathlib import Path

from vastpy.analyses.comparison import Comparison, compared
from vastpy.cli.cluster_options import add_cluster_options, cluster_options
from vastpy.cli.fit_options import add_fit_options, fit_options
from vastpy.cli.main import FAILED, NOT_CONVERGED
from vastpy.cli.output_options import add_output_options
from vastpy.cli.table_options import add_column_option, named_columns
from vastpy.notes import for_json
from vastpy.output import output_directory, safe_name, staged_directory, write_csv, write_json
from vastpy.plots.page import Page


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "models", nargs="+", metavar="MODEL", help="a saved fit, a folder of results, or a model file to fit"
    )
    add_output_options(parser, required=False)
    add_column_option(parser)
    add_fit_options(parser)
    add_cluster_options(parser)


def run(args: argparse.Namespace) -> int:
    folder = output_directory(args.out) if args.out else None
    comparison = compared(args.models, [], fit_options(args) | cluster_options(args), named_columns(args))
    table = comparison.table
    shown = table.assign(converged=table["converged"].map({True: "yes", False: "NOT CONVERGED"}))
    print(shown.to_string(index=False, na_rep="-", float_format="{:.2f}".format))
    if folder:
        _write(comparison, folder, not args.no_report)
    return FAILED if table["nll"].isna().any() else 0 if table["converged"].all() else NOT_CONVERGED


def _write(comparison: Comparison, directory: Path, report: bool) -> None:
    table = comparison.table
    page = Page("Comparison of models")
    page.notes(comparison.notes)
    page.table(table, "Best first. A model that did not converge comes last, and has no delta_aic.")
    summary = {
        "converged": bool(table["converged"].all()),
        "selected": table["model"].iloc[0] if table["converged"].any() else None,
        **for_json(comparison.notes),
    }
    with staged_directory(directory, replaces=["report.html"]) as folder:
        write_csv(table, folder / "aic.csv")
        write_json(summary, folder / "summary.json")
        if report:
            page.write(folder / "report.html")
        for name, fit in comparison.fitted.items():
            fit.save(folder / "fits" / f"{safe_name(name)}.vastpy")
