"""The further starts that a model with paths gets unasked, because it often has several optima."""

import numpy as np

from vastpy.fitting.search import Search
from vastpy.fitting.several_starts import Scattered
from vastpy.laplace.curvature import made_positive
from vastpy.model.parameters.blocks import PathCoefficient
from vastpy.model.terms.paths import PathTerm

_SHARP = 0.15  # a standard error in θ, where a path of 1 passes on all of its source's usual variation
_SPREAD = 0.5  # in θ too
_FIRST_SEED = 1000  # beyond those of the user's own starts


def path_entries(search: Search) -> np.ndarray:
    """The entries of θ that are paths."""
    entries = {search.space.entry(path.name) for path in search.built.parameters.of_kind(PathCoefficient)}
    return np.array(sorted(entry for entry in entries if entry is not None), dtype=int)


def are_sharp(search: Search, paths: np.ndarray) -> bool:
    """Whether the data determine the paths well at the optimum, which makes another unlikely."""
    variances = np.diag(np.linalg.inv(made_positive(search.reached.hessian)))
    return bool(variances[paths].max() < _SHARP**2)


def mirrored(search: Search) -> np.ndarray | None:
    """The optimum with the paths of odd lags reversed, which fits as well if surveys are two steps apart."""
    entries = {
        search.space.entry(path.name)
        for term in search.built.latents.matrices
        if isinstance(term, PathTerm)
        for path, arrow in zip(term.coefficients, term.arrows, strict=True)
        if isinstance(path, PathCoefficient) and arrow.lag % 2
    }
    if not (odd := [entry for entry in entries if entry is not None]):
        return None
    theta = search.reached.x.copy()
    theta[odd] *= -1
    return theta


def scattered(search: Search, paths: np.ndarray, number: int) -> np.ndarray:
    """Two kinds of random start in turn, because starts of one kind can all lead to the same optimum.

    The first redraws only the paths of the optimum, in pairs of opposite signs. The second is all new.
    """
    if number % 2 == 0:
        return Scattered(_FIRST_SEED + number).point(search.built, search.space)[0]
    pair, second = divmod(number // 2, 2)
    theta, rng = search.reached.x.copy(), np.random.default_rng(_FIRST_SEED + pair)
    theta[paths] = (-1) ** second * _SPREAD * rng.standard_normal(len(paths))
    return theta
