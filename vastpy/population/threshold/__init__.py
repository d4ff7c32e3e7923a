"""Additive models that switch at a threshold of a covariate (Dingsør 2006, Papers II and III)."""

from vastpy.population.threshold.cross_validation import cross_validate
from vastpy.population.threshold.fit import ThresholdFit, fit_threshold
from vastpy.population.threshold.model import ThresholdModel
from vastpy.population.threshold.scores import CrossValidation
from vastpy.population.threshold.simulate import simulate_surveys
from vastpy.population.threshold.study import ThresholdStudy, study_threshold
from vastpy.population.threshold.survival import SurvivalIndex, survival_index

__all__ = [
    "CrossValidation",
    "SurvivalIndex",
    "ThresholdFit",
    "ThresholdModel",
    "ThresholdStudy",
    "cross_validate",
    "fit_threshold",
    "simulate_surveys",
    "study_threshold",
    "survival_index",
]
