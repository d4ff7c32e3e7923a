"""`vastpy cross-validate MODEL.toml --out DIR`"""

import argparse

from vastpy.analyses.cross_validation.run import cross_validate
from vastpy.cli.cluster_options import add_cluster_options, cluster_options
from vastpy.cli.fit_options import add_fit_options, fit_options
from vastpy.cli.output_options import add_output_options, finish
from vastpy.cli.table_options import add_column_option, named_columns
from vastpy.model.model_file import ModelFile
from vastpy.output import output_directory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.toml", help="the model file")
    add_output_options(parser)
    parser.add_argument(
        "--by",
        default="space",
        metavar="WHAT",
        help="what is held out together: space (regions; the default), time (runs of years), the groups "
        "of a column, or future (each of the last years with all after it)",
    )
    parser.add_argument("--folds", type=int, default=5, metavar="N", help="the number of folds (default: 5)")
    parser.add_argument(
        "--blocks",
        type=int,
        metavar="N",
        help="regions, or runs of years, to deal to the folds (default: four regions or one run a fold)",
    )
    parser.add_argument("--fold-column", metavar="COLUMN", help="the column with folds of your own")
    parser.add_argument(
        "--horizon",
        type=int,
        default=1,
        metavar="N",
        help="with --by future, the steps ahead to predict (default: 1)",
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the random seed of the folds (default: 0)"
    )
    add_column_option(parser)
    add_fit_options(parser)
    add_cluster_options(parser)


def run(args: argparse.Namespace) -> int:
    model = ModelFile(args.model, columns=named_columns(args)).model()
    output_directory(args.out)
    folding = {key: getattr(args, key) for key in ("by", "folds", "blocks", "seed", "fold_column", "horizon")}
    result = cross_validate(model, **folding, **fit_options(args), **cluster_options(args))
    return finish(result, args)
