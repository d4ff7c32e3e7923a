"""Ranking fitted models of any kind by AIC."""

from collections.abc import Mapping
from typing import Protocol

import pandas as pd

from vastpy.errors import InputError


class Ranked(Protocol):
    """What a fit must offer to be ranked."""

    @property
    def nll(self) -> float: ...
    @property
    def n_fixed(self) -> int: ...
    @property
    def converged(self) -> bool: ...
    @property
    def data_digest(self) -> str:
        """A fingerprint of the observations that the likelihood covers."""


def rank(fits: Mapping[str, Ranked]) -> pd.DataFrame:
    """One row per model, best first. A fit that did not converge comes last and has no `delta_aic`.

    Args:
        fits: Maximum-likelihood fits of the same rows, by name.
    """
    if not fits:
        raise InputError("There is nothing to compare. Give at least one model.")
    first, *others = fits
    for name in others:
        if fits[name].data_digest != fits[first].data_digest:
            raise InputError(
                f"{first!r} and {name!r} were fitted to different rows, so their AICs cannot be compared. "
                "A common cause is a covariate with missing values in only one model: remove those rows "
                "from the data and fit every model to the rest. Weights and censoring must be the same "
                "too, and the family 'presence' scores only whether a value is above zero."
            )
        # Only spatial fits can be by REML.
        if len({getattr(fits[one], "reml_digest", None) for one in (first, name)}) > 1:
            raise InputError(
                f"{first!r} and {name!r} cannot be ranked: a REML likelihood compares only with another "
                "of the same fixed effects. Set reml = false in every model to choose among them."
            )
    table = pd.DataFrame(
        [(name, fit.nll, fit.n_fixed, fit.converged) for name, fit in fits.items()],
        columns=["model", "nll", "n_fixed", "converged"],
    )
    table.insert(3, "aic", 2 * table["nll"] + 2 * table["n_fixed"])
    trusted = table["aic"].where(table["converged"])
    table.insert(4, "delta_aic", trusted - trusted.min())
    return table.sort_values(["converged", "aic"], ascending=[False, True], ignore_index=True)
