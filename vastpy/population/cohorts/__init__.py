"""The state-space model of cohort abundance and size of Stige et al. (2019)."""

from vastpy.analyses.ranking import rank
from vastpy.laplace.nuts import Sampling
from vastpy.population.cohorts.fitting import fit_cohorts
from vastpy.population.cohorts.result import CohortFit
from vastpy.population.cohorts.simulate import simulate_cohorts

__all__ = ["CohortFit", "Sampling", "fit_cohorts", "rank", "simulate_cohorts"]
