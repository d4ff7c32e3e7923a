"""Spatio-temporal GLMMs for fisheries surveys: density, body condition and indices.

The names below are the public interface, with those that the packages in `vastpy.population` list.
Everything else may change between releases.
"""

import importlib
from typing import TYPE_CHECKING, Any

from vastpy import sources  # noqa: F401  # notes the source files as they are now

if TYPE_CHECKING:
    from vastpy.analyses.batch.fits import fit_many
    from vastpy.analyses.comparison import compare
    from vastpy.analyses.condition.design import ConditionModels, condition_models
    from vastpy.analyses.condition.effects import covariate_effects, relative_condition
    from vastpy.analyses.condition.study import ConditionStudy, condition_study
    from vastpy.analyses.cross_validation.run import CrossValidation, cross_validate
    from vastpy.analyses.demo.survey import SimulatedSurvey, simulate_survey
    from vastpy.analyses.design_index.index import DesignIndex, design_index
    from vastpy.analyses.index.run import AbundanceIndex, abundance_index
    from vastpy.data.datras.survey import read_datras
    from vastpy.data.survey.joined import Survey, read_stacked, read_survey
    from vastpy.data.tables.reading import read_table
    from vastpy.errors import FitError, InputError, VastpyError, VastpyWarning
    from vastpy.families.family import Family, Parameter
    from vastpy.model.model_file import read_model
    from vastpy.model.spec import Areas, Fields, Grid, Mesh, Model, Network, Response
    from vastpy.notes import Note
    from vastpy.results.figures.plotter import FitPlots
    from vastpy.results.fit import Fit
    from vastpy.results.fit_or_load import fit, load
    from vastpy.results.mesh_check import MeshCheck
    from vastpy.results.outputs import Output, write_results
    from vastpy.results.posterior.result import SampledPosterior

__version__ = "0.2.0"

# Each name is imported on first use, so that `vastpy --help` does not wait for JAX.
_PUBLIC = {
    "analyses.batch.fits": ("fit_many",),
    "analyses.comparison": ("compare",),
    "analyses.condition.study": ("ConditionStudy", "condition_study"),
    "analyses.condition.design": ("ConditionModels", "condition_models"),
    "analyses.condition.effects": ("covariate_effects", "relative_condition"),
    "analyses.cross_validation.run": ("CrossValidation", "cross_validate"),
    "analyses.demo.survey": ("SimulatedSurvey", "simulate_survey"),
    "analyses.design_index.index": ("DesignIndex", "design_index"),
    "analyses.index.run": ("AbundanceIndex", "abundance_index"),
    "results.outputs": ("Output", "write_results"),
    "data.datras.survey": ("read_datras",),
    "data.survey.joined": ("Survey", "read_stacked", "read_survey"),
    "data.tables.reading": ("read_table",),
    "errors": ("FitError", "InputError", "VastpyError", "VastpyWarning"),
    "families.family": ("Family", "Parameter"),
    "model.model_file": ("read_model",),
    "model.spec": ("Areas", "Fields", "Grid", "Mesh", "Model", "Network", "Response"),
    "notes": ("Note",),
    "results.figures.plotter": ("FitPlots",),
    "results.fit": ("Fit",),
    "results.fit_or_load": ("fit", "load"),
    "results.mesh_check": ("MeshCheck",),
    "results.posterior.result": ("SampledPosterior",),
}
__all__ = [
    "AbundanceIndex",
    "Areas",
    "ConditionModels",
    "ConditionStudy",
    "CrossValidation",
    "DesignIndex",
    "Family",
    "Fields",
    "Fit",
    "FitError",
    "FitPlots",
    "Grid",
    "InputError",
    "Mesh",
    "MeshCheck",
    "Model",
    "Network",
    "Note",
    "Output",
    "Parameter",
    "Response",
    "SampledPosterior",
    "SimulatedSurvey",
    "Survey",
    "VastpyError",
    "VastpyWarning",
    "abundance_index",
    "compare",
    "condition_models",
    "condition_study",
    "covariate_effects",
    "cross_validate",
    "design_index",
    "fit",
    "fit_many",
    "load",
    "read_datras",
    "read_model",
    "read_stacked",
    "read_survey",
    "read_table",
    "relative_condition",
    "simulate_survey",
    "write_results",
]


def __getattr__(name: str) -> Any:
    for module, names in _PUBLIC.items():
        if name in names:
            return getattr(importlib.import_module(f"vastpy.{module}"), name)
    raise AttributeError(f"module 'vastpy' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
