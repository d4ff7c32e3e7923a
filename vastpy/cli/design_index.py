"""`vastpy design-index`: the stratified mean or Pennington's estimator, from survey tables."""

import argparse
import logging
import sys

from vastpy.analyses.design_index.index import METHODS, design_index
from vastpy.cli.output_options import add_output_options, finish
from vastpy.cli.survey_options import add_survey_options, in_our_words, survey_from
from vastpy.cli.table_options import read
from vastpy.errors import InputError, listed
from vastpy.model.inputs.grid_table import is_shape_file
from vastpy.notes import Note
from vastpy.spatial.grids import read_grid


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--grid", required=True, metavar="FILE", help="the region: area_km2 and stratum, by cell or stratum"
    )
    parser.add_argument("--species", metavar="NAME", help="the species to use, if the survey has several")
    parser.add_argument(
        "--value",
        choices=["count", "weight_kg"],
        help="the column of catches (default: count, if there are counts)",
    )
    parser.add_argument(
        "--method",
        choices=list(METHODS),
        default="stratified_mean",
        help="how the estimates are made (default: %(default)s)",
    )
    parser.add_argument(
        "--cut",
        type=float,
        metavar="SHARE",
        help="Pennington's cut level over the stratum's mean (default: 0.2)",
    )
    parser.add_argument(
        "--length-correction",
        metavar="FILE",
        help="length_mm and factor: the fish in the sea per fish caught",
    )
    add_output_options(parser)
    add_survey_options(parser, fish=False)


def run(args: argparse.Namespace) -> int:
    grid = read_grid(args.grid) if is_shape_file(args.grid) else read(args.grid, args)
    correction = read(args.length_correction, args) if args.length_correction else None
    survey = survey_from(args, [grid] if correction is None else [grid, correction])
    if args.species is None and len(survey.species) > 1:
        raise InputError(f"Pick one species with --species: {listed(map(repr, survey.species), most=20)}.")
    result = design_index(
        survey,
        in_our_words(grid, args),
        survey.species[0] if args.species is None else args.species,
        value=args.value,
        method=args.method,
        cut=args.cut,
        length_correction=None if correction is None else in_our_words(correction, args),
        lengths=bool(args.fish or args.datras) and survey.density_value == "count",
    )
    logger = logging.getLogger("vastpy")
    if args.fish and result.lengths is None:
        problem = f"There are no mean lengths, which need counts in {args.catch}."
        result.notes.append(Note("no_mean_lengths", problem, subject=result.species))
    # The summary holds the notes too, but nobody sees one that goes to a file.
    if not sys.stdout.isatty():
        for note in (note for note in result.notes if note.severity == "note"):
            logger.warning("note: %s", note)
        for entry in result.left_out:
            logger.info("%s", entry)
    return finish(result, args)
