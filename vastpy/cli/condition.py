"""`vastpy condition`: the whole condition-density study, from survey tables."""

import argparse

from vastpy.analyses.condition.design import MAX_WEIGHT_RATIO
from vastpy.analyses.condition.study import condition_study
from vastpy.cli.cluster_options import add_cluster_options, cluster_options
from vastpy.cli.fit_options import add_fit_options, fit_options
from vastpy.cli.main import FAILED, NOT_CONVERGED
from vastpy.cli.output_options import add_output_options, where_to_look
from vastpy.cli.survey_options import add_survey_options, in_our_words, survey_from
from vastpy.cli.table_options import read
from vastpy.model.inputs.grid_table import is_shape_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_options(parser)
    add_survey_options(parser, fish=True)
    study = parser.add_argument_group("the study")
    study.add_argument(
        "--species",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="the species to use (default: all that have weighed fish)",
    )
    covariate = study.add_mutually_exclusive_group()
    covariate.add_argument(
        "--covariate", metavar="COLUMN", help="a covariate of the hauls (default: bottom_temp, if there)"
    )
    covariate.add_argument("--no-covariate", action="store_true", help="fit only the model 'none'")
    study.add_argument(
        "--value",
        choices=["count", "weight_kg"],
        help="the column of catches (default: count, if there are counts)",
    )
    study.add_argument(
        "--reference-length",
        type=float,
        metavar="MM",
        help="condition is the weight at this length (default: each species' median)",
    )
    study.add_argument(
        "--max-weight-ratio",
        type=float,
        default=MAX_WEIGHT_RATIO,
        metavar="R",
        help="leave out fish over R times too heavy or too light; inf keeps all (default: %(default)g)",
    )
    study.add_argument(
        "--separate", action="store_true", help="also fit density and condition uncorrelated, and compare"
    )
    study.add_argument(
        "--no-checks", action="store_true", help="do not refit with a tow effect and on other meshes"
    )
    study.add_argument(
        "--tow-effects", action="store_true", help="let the fish of a tow be alike, in all four models"
    )
    study.add_argument(
        "--lags", action="store_true", help="also ask what each year's density and condition say of the next"
    )
    region = parser.add_argument_group("the region")
    region.add_argument(
        "--grid",
        metavar="FILE",
        help="the region: a table, GeoJSON file or shapefile (default: the tows' footprint)",
    )
    region.add_argument(
        "--knots", type=int, metavar="N", help="the mesh's knots (default: the recipe's, or 50)"
    )
    region.add_argument("--mesh-recipe", metavar="FILE", help="a TOML file of mesh settings, as in mesh/")
    region.add_argument("--crs", help="the projection (default: equal-area, centred on the tows)")
    add_fit_options(parser)
    add_cluster_options(parser)


def run(args: argparse.Namespace) -> int:
    table = None if args.grid is None or is_shape_file(args.grid) else read(args.grid, args)
    study = condition_study(
        survey_from(args, [] if table is None else [table]),
        args.out,
        species=args.species,
        grid=args.grid if table is None else in_our_words(table, args),
        covariate=False if args.no_covariate else args.covariate,
        value=args.value,
        knots=args.knots,
        mesh=args.mesh_recipe,
        crs=args.crs,
        reference_length_mm=args.reference_length,
        max_weight_ratio=args.max_weight_ratio,
        separate=args.separate,
        checks=not args.no_checks,
        tow_effects=args.tow_effects,
        lags=args.lags,
        report=not args.no_report,
        **fit_options(args),
        **cluster_options(args),
    )
    ending = where_to_look(args) if args.no_report else f"The report is {study.directory / 'report.html'}"
    print(f"\n{study.summary()}\n\n{ending}")
    return FAILED if study.failed else 0 if study.converged else NOT_CONVERGED
