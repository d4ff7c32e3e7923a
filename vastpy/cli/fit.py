"""`vastpy fit MODEL.toml --out DIR`"""

import argparse
import dataclasses

from vastpy.cli.fit_options import add_fit_options, fit_options
from vastpy.cli.main import NOT_CONVERGED
from vastpy.cli.output_options import add_output_options
from vastpy.cli.process import importing_meanwhile
from vastpy.cli.sampling_options import add_method_options, add_sampling_options, sampling_of_model
from vastpy.cli.table_options import add_column_option, named_columns
from vastpy.data.tables.reading import read_table
from vastpy.fitting.driver import Fitting
from vastpy.laplace.nuts import require_sampler
from vastpy.model.model_file import ModelFile
from vastpy.notes import announce
from vastpy.output import output_directory
from vastpy.results.fit import inside
from vastpy.results.fit_or_load import fit_keeping_checkpoint
from vastpy.results.outputs import Output, refuse_impossible, write_results
from vastpy.results.posterior.sampling import USUAL
from vastpy.timing import phase

_FOR_THE_REPORT = [
    "jinja2",
    "matplotlib.figure",
    "matplotlib.backends.backend_agg",
    "PIL.PngImagePlugin",
    "scipy.ndimage",
    "scipy.spatial",
    "vastpy.results.report.page",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.toml", help="the model file")
    add_output_options(parser)
    add_method_options(parser, {"ml": "maximum likelihood, which always comes first"}, None)
    parser.add_argument("--check-mesh", action="store_true", help="refit on other meshes, and compare")
    parser.add_argument(
        "--start", metavar="FIT", help="a saved fit, such as last year's, to start the search from"
    )
    add_column_option(parser)
    add_fit_options(parser)
    add_sampling_options(parser, USUAL)


def run(args: argparse.Namespace) -> int:
    file = ModelFile(args.model, columns=named_columns(args))
    model = file.model()
    keys = file.section("output", [field.name for field in dataclasses.fields(Output)])
    if "predict" in keys:
        keys["predict"] = file.renaming.apply(read_table(file.file(keys["predict"])))
    keys |= {"check_mesh": True} if args.check_mesh else {}
    output = file.build(Output, keys | ({"report": False} if args.no_report else {}), "output")
    if plan := sampling_of_model(args, file, USUAL):
        require_sampler()
    refuse_impossible(output, model, args.max_memory)

    folder = output_directory(args.out)
    checkpoint = folder / ".checkpoint.npz"
    later = ["h5netcdf"] if model.grid else []
    later += _FOR_THE_REPORT * output.report
    with importing_meanwhile(*later), phase("read"):
        result = fit_keeping_checkpoint(model, Fitting(**fit_options(args)), checkpoint, args.start)
    with phase("results"):
        inside(result).expect_results(grid=output.grid or output.report)
        print(result.summary())
        # Profiles are slow, so they wait for the writing that follows sampling.
        first = dataclasses.replace(output, profile=Output().profile) if plan and result.converged else output
        write_results(result, folder, first)
    # The summary has them too, but a log of errors alone, or the last lines on a screen, would not.
    announce(inside(result).review.notes)
    checkpoint.unlink(missing_ok=True)
    if output.check_mesh and result.converged:
        print(f"\n{result.check_mesh().summary()}")
    converged = result.converged
    if plan and converged:
        # The fit's own results are written already, so a long run that is stopped loses only itself.
        with phase("sample"):
            posterior = result.sample(**dataclasses.asdict(plan))
        print(f"\n{posterior.summary()}")
        write_results(result, folder, output)
        converged = posterior.converged
    elif plan:
        print("\nThe posterior was not sampled, because the fit did not converge.")
    print(f"\nResults are in {folder}")
    return 0 if converged else NOT_CONVERGED
