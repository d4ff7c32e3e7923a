"""What a predictor's scale means, and which rows inform it."""

import numpy as np

from vastpy.model.inputs.observations import Observations


def informative_rows(response: Observations, k: int) -> np.ndarray:
    """The rows that say something of predictor `k`. That of a delta family's sizes has only the catches."""
    sizes = k == 1 and _has_sizes(response)
    return response.y > 0 if sizes else np.ones(len(response.y), dtype=bool)


def is_log_scale(response: Observations, k: int) -> bool:
    """Whether adding to predictor `k` multiplies the prediction."""
    family = response.family
    if family.traits.truncated:
        return False
    return _has_sizes(response) if k else family.link in ("log", "poisson")


def _has_sizes(response: Observations) -> bool:
    return response.family.traits.hurdle or response.family.support == "non-negative"


def usual_effect(response: Observations) -> float:
    """The size of an effect that counts as 1: a predictor with an identity link has the value's units."""
    return float(response.y.std()) if response.family.link == "identity" else 1.0


def in_span(columns: np.ndarray, matrix: np.ndarray) -> bool:
    """Whether coefficients of `matrix` can give each of `columns`."""
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=0, initial=0.0), 1e-300)
    rest = columns - scaled @ np.linalg.lstsq(scaled, columns, rcond=None)[0]
    return bool((np.abs(rest).max(axis=0) <= 1e-6 * np.abs(columns).max(axis=0)).all())


def ratio_words(log_ratio: float) -> str:
    """Such as '37 times', or '0.027 times'."""
    return f"{np.exp(np.clip(log_ratio, -700, 700)):.3g} times"
