"""What is held out together by space and by time, in every kind of model."""

import numpy as np

from vastpy.spatial._knots import k_means

BLOCKS_PER_FOLD = {"space": 4, "time": 1}


def regions(places: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The compact region of each of some distinct, sorted places."""
    from scipy.spatial import KDTree

    return KDTree(k_means(places, np.ones(len(places)), count, seed)).query(places)[1]


def runs(times: int, count: int) -> np.ndarray:
    """The run of each of so many times in order."""
    return np.arange(times) * count // times
