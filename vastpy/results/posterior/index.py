"""The index in each draw of a posterior, and how its Laplace interval compares."""

import numpy as np
import pandas as pd

from vastpy.errors import listed
from vastpy.families.means import means
from vastpy.laplace.judging import intervals
from vastpy.model.inputs.grid_cells import WHOLE_GRID
from vastpy.results.indices import stratum_areas
from vastpy.results.state import State
from vastpy.results.surface import Surface, grid_cells, grid_surfaces

_AT_ONCE = 100  # draws
# How far an end of the Laplace interval may lie from the posterior's, as a share of that interval's width.
# With 400 effective draws, the Monte Carlo error of an end is 3%.
TOLERATED_GAP = 0.15


def index_draws(state: State, psi: np.ndarray, u: np.ndarray) -> np.ndarray:
    """By draw, response, time and stratum, from rows of ψ and u. NaN where the fit has no index."""
    inputs, (strata, areas) = state.inputs, stratum_areas(grid_cells(state))
    nodes = np.empty((len(psi), len(state.nodes)), dtype=u.dtype)
    for draw, (loadings, effects) in enumerate(zip(psi[:, state.built.loadings], u, strict=True)):
        nodes[draw] = state.assembly.loading_matrix(loadings) @ effects
    result = np.full((len(psi), len(inputs.responses), len(inputs.times), len(strata)), np.nan)
    for step, (_, surfaces) in enumerate(grid_surfaces(state)):
        for start in range(0, len(psi) if surfaces else 0, _AT_ONCE):
            some = slice(start, start + _AT_ONCE)
            values = [_predictions(surface, psi[some], nodes[some]) for surface in surfaces]
            for r, response in enumerate(inputs.responses):
                total = areas @ values[r]
                if response.weighted_by:
                    weight = values[inputs.names.index(response.weighted_by)]
                    bottom = areas @ weight
                    total = areas @ (values[r] * weight) / np.where(bottom == 0, np.nan, bottom)
                result[some, r, step] = total.T
    return result


def _predictions(surface: Surface, psi: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """By cell and draw. Unlike `Surface.drawn`, nothing is linearised."""
    etas = np.stack([surface.predictor.fixed(one) for one in psi], axis=-1) + surface.predictor.random(
        nodes.T
    )
    working = np.ascontiguousarray(surface.working(psi.T))
    return np.where((surface.absent | surface.unknown)[:, None], 0.0, means(surface.family, etas, working))


def beside_laplace(laplace: pd.DataFrame, draws: np.ndarray, positive: np.ndarray) -> pd.DataFrame:
    """`draws` has a column for each row of the fit's index."""
    table = laplace[["response", "time", "stratum"]].assign(**intervals(draws), mean=draws.mean(axis=0))
    table.insert(4, "se", draws.std(axis=0, ddof=1))
    ends = laplace[["lower", "upper"]].to_numpy().T
    middle = laplace["corrected"].fillna(laplace["estimate"]).to_numpy()

    def scaled(values: np.ndarray) -> np.ndarray:
        return np.where(positive, np.log(values), values)

    with np.errstate(all="ignore"):
        exact = scaled(table[["lower", "upper"]].to_numpy().T)
        gap = np.abs(scaled(ends) - exact).max(axis=0) / (exact[1] - exact[0])
    inside = np.where(np.isnan(ends[0]), np.nan, np.mean((ends[0] <= draws) & (draws <= ends[1]), axis=0))
    return table.assign(
        laplace=middle, laplace_lower=ends[0], laplace_upper=ends[1], coverage=inside, gap=gap
    )


def verdict(index: pd.DataFrame) -> str:
    """Whether the approximation holds for the index of the whole grid, in a sentence or two."""
    known = index.dropna(subset="gap")
    whole = known[known["stratum"] == WHOLE_GRID]
    if whole.empty:
        return "The index has no Laplace interval to compare with its posterior."
    off, low, high = whole[whole["gap"] > TOLERATED_GAP], whole["coverage"].min(), whole["coverage"].max()
    share = f"{low:.0%}" + f" to {high:.0%}" * (f"{low:.0%}" != f"{high:.0%}")
    if len(off):
        when = off["period" if "period" in off else "time"]
        labels = [f"{response} in {time}" for response, time in zip(off["response"], when, strict=True)]
        return (
            f"The Laplace approximation does not hold for the index of {listed(labels)}: an end of its 95% "
            f"interval is off by up to {off['gap'].max():.0%} of the posterior interval's width. "
            f"Its intervals hold {share} of the posterior. Report the posterior's intervals."
        )
    in_strata = int((known["gap"] > TOLERATED_GAP).sum())
    return (
        f"The Laplace approximation holds for the index: its 95% intervals hold {share} of the posterior, "
        f"and no end is off by more than {whole['gap'].max():.0%} of the posterior interval's width."
    ) + f" Within strata it fails for {in_strata} of {len(known) - len(whole)} intervals." * bool(in_strata)
