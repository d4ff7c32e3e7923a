"""The life-cycle model of Ohlberger et al. (2014): from spawners through the early stages to catches."""

from vastpy.data.ices import read_ices
from vastpy.laplace.nuts import Sampling
from vastpy.population.life_cycle.fitting import fit_life_cycle
from vastpy.population.life_cycle.result import LifeCycleFit
from vastpy.population.life_cycle.settings import Settings, Stage
from vastpy.population.life_cycle.simulate import simulate_life_cycle

__all__ = [
    "LifeCycleFit",
    "Sampling",
    "Settings",
    "Stage",
    "fit_life_cycle",
    "read_ices",
    "simulate_life_cycle",
]
