"""Summarising the draws of a sampler, and judging whether they can be trusted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vastpy.errors import listed
from vastpy.laplace.nuts import Chains, require_sampler
from vastpy.notes import Note, failure

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.01


def intervals(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Median and central 95% interval along the first axis, flattened into table columns."""
    quantiles = np.quantile(draws, [0.5, 0.025, 0.975], axis=0).reshape(3, -1)
    return dict(zip(("estimate", "lower", "upper"), quantiles, strict=True))


def summarise(names: Sequence[str], draws: np.ndarray) -> pd.DataFrame:
    """One row per parameter from draws[chain, draw, parameter]. `se` is the posterior SD."""
    pooled = draws.reshape(-1, len(names))
    table = pd.DataFrame({"parameter": names, **intervals(pooled), "mean": pooled.mean(axis=0)})
    table.insert(2, "se", pooled.std(axis=0, ddof=1))
    return table


def diagnose(names: Sequence[str], draws: np.ndarray) -> pd.DataFrame:
    """Rank-normalised split R-hat, and bulk and tail effective sample sizes (Vehtari et al. 2021)."""
    require_sampler()
    from numpyro.diagnostics import effective_sample_size, gelman_rubin
    from scipy.special import ndtri
    from scipy.stats import rankdata

    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    total = split.shape[0] * half

    def normal_scores(values: np.ndarray) -> np.ndarray:
        ranks = rankdata(values.reshape(total, -1), axis=0)
        return ndtri((ranks - 3 / 8) / (total + 1 / 4)).reshape(values.shape)

    def size(values: np.ndarray) -> np.ndarray:
        # Antithetic chains can make the estimated autocorrelation time tiny or negative.
        return total / np.maximum(total / effective_sample_size(values), 1 / np.log10(total))

    low, middle, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(0, 1))
    bulk = normal_scores(split)
    with np.errstate(all="ignore"):
        columns = {
            "r_hat": np.maximum(gelman_rubin(bulk), gelman_rubin(normal_scores(np.abs(split - middle)))),
            "ess_bulk": size(bulk),
            "ess_tail": np.minimum(size(1.0 * (split <= low)), size(1.0 * (split <= high))),
        }
    return pd.DataFrame({"parameter": names, **columns})


def judge(diagnostics: pd.DataFrame, chains: Chains) -> tuple[bool, list[Note], dict[str, float]]:
    """Whether the draws can be trusted, notes that say why not, and the figures behind the verdict."""
    count = chains.draws.shape[0] * chains.draws.shape[1]
    # Written so that a NaN, from a chain that never moved, fails.
    apart = diagnostics["parameter"][~(diagnostics["r_hat"] < MAX_R_HAT)]
    thin = diagnostics["parameter"][~(diagnostics["ess_bulk"] >= MIN_ESS)]
    notes = []
    if len(apart):
        problem = f"The chains disagree (R-hat of {MAX_R_HAT} or more) on {listed(apart)}."
        notes.append(failure("chains_disagree", problem, "Take more draws.", listed(apart)))
    if len(thin):
        problem = f"Fewer than {MIN_ESS} effective draws of {listed(thin)}."
        notes.append(failure("few_effective_draws", problem, "Take more draws.", listed(thin)))
    often_diverged = chains.divergences > MAX_DIVERGENT_SHARE * count
    if chains.divergences:
        problem = (
            f"{chains.divergences} of {count} draws diverged, so a narrow part of the posterior may be "
            "under-sampled."
        )
        remedy = "Raise the target acceptance, to 0.95 for example."
        notes.append(Note("divergences", problem, remedy, severity="failure" if often_diverged else "note"))
    figures = {
        "max_r_hat": float(diagnostics["r_hat"].max(skipna=False)),
        "min_ess_bulk": float(diagnostics["ess_bulk"].min(skipna=False)),
        "min_ess_tail": float(diagnostics["ess_tail"].min(skipna=False)),
        "divergences": chains.divergences,
        "draws": count,
        "mean_steps": chains.mean_steps,
    }
    trusted = not len(apart) and not len(thin) and not often_diverged
    return trusted, notes, figures
