"""`vastpy index`: a model-based abundance index, from survey tables."""

import argparse

from vastpy.analyses.index.models import FAMILIES
from vastpy.analyses.index.run import abundance_index
from vastpy.cli.fit_options import add_fit_options, fit_options
from vastpy.cli.output_options import add_output_options, finish
from vastpy.cli.survey_options import add_survey_options, in_our_words, survey_from
from vastpy.cli.table_options import age_range, read
from vastpy.errors import InputError, listed
from vastpy.model.inputs.grid_table import is_shape_file
from vastpy.output import output_directory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_options(parser)
    add_survey_options(parser, fish=False)
    add = parser.add_argument_group("the index").add_argument
    add("--species", metavar="NAME", help="the species to use, if the survey has several")
    add(
        "--value",
        choices=["count", "weight_kg"],
        help="the column of catches (default: count, if there are counts)",
    )
    add(
        "--families",
        nargs="+",
        action="extend",
        choices=FAMILIES,
        metavar="NAME",
        help=f"the families to compare (default: {' '.join(FAMILIES)})",
    )
    add("--retrospective", type=int, default=0, metavar="N", help="refit without each of the last N years")
    add = parser.add_argument_group("indices by class, which need --fish or --datras").add_argument
    add("--lengths", nargs="+", type=float, metavar="MM", help="each class's lower end, such as 0 200 400")
    add("--ages", type=age_range, metavar="FIRST:LAST", help="an index of each of these ages, such as 1:6")
    add("--plus-group", action="store_true", help="the last age holds all older fish")
    add = parser.add_argument_group("the region").add_argument
    add(
        "--grid",
        metavar="FILE",
        help="the region: a table, GeoJSON file or shapefile (default: the tows' footprint)",
    )
    add(
        "--knots",
        type=int,
        metavar="N",
        help="the mesh's knots (default: a third of the tows in a year, from 10 to 100)",
    )
    add("--mesh-recipe", metavar="FILE", help="a TOML file of mesh settings, as in mesh/")
    add("--crs", help="the projection (default: equal-area, centred on the tows)")
    add_fit_options(parser)


def run(args: argparse.Namespace) -> int:
    table = None if args.grid is None or is_shape_file(args.grid) else read(args.grid, args)
    survey = survey_from(args, [] if table is None else [table])
    if args.species is None and len(survey.species) > 1:
        raise InputError(f"Pick one species with --species: {listed(map(repr, survey.species), most=20)}.")
    output_directory(args.out)
    result = abundance_index(
        survey,
        survey.species[0] if args.species is None else args.species,
        grid=args.grid if table is None else in_our_words(table, args),
        value=args.value,
        families=args.families or FAMILIES,
        lengths=args.lengths,
        ages=args.ages,
        plus_group=args.plus_group,
        retrospective=args.retrospective,
        knots=args.knots,
        mesh=args.mesh_recipe,
        crs=args.crs,
        **fit_options(args),
    )
    return finish(result, args)
