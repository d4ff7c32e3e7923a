"""How each year's index would have looked when it was the last."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from vastpy import progress
from vastpy.analyses.index.choice import Choice, fit_model
from vastpy.analyses.index.models import Catches
from vastpy.analyses.index.series import yearly
from vastpy.errors import FitError, InputError
from vastpy.fitting.driver import Fitting
from vastpy.results.fit import inside
from vastpy.results.randomness import check_whole

_FEWEST_YEARS = 2


def last_years(catches: Catches, peels: int) -> list[int]:
    """The last year of each peel. Years without a survey or without a catch are stepped over."""
    check_whole(peels, "retrospective", least=0)
    years = np.unique(catches.tows["year"][catches.tows[catches.value] > 0]).tolist()
    if peels and peels > (most := len(years) - _FEWEST_YEARS):
        remedy = f"Ask for at most {most}" if most > 0 else "Add years, or leave the retrospective out"
        raise InputError(
            f"{catches.name} was caught in {len(years)} year{'s' * (len(years) > 1)}, so a retrospective "
            f"cannot drop {peels} and keep {_FEWEST_YEARS}. {remedy}."
        )
    return years[-2::-1][:peels]


@progress.task("Retrospective")
def peeled(catches: Catches, choice: Choice, years: list[int], fitting: Fitting) -> pd.DataFrame:
    """The chosen model on the same mesh, refitted up to each of these years."""
    whole, trial, parts = yearly(choice.fit.index()).set_index("year")["index"], choice.trial, []
    peels = progress.current().expect(len(years), "peels")
    for peel, last in enumerate(years, 1):
        logging.getLogger("vastpy").info("%s: retrospective to %d", catches.name, last)
        shorter = replace(catches, tows=catches.tows[catches.tows["year"] <= last])
        fields = shorter.possible(trial.family, trial.fields)
        index = pd.Series(np.nan, whole.index[whole.index <= last])
        try:
            fit = fit_model(shorter, trial.family, fields, replace(fitting, errors=False), trial.start)
            if fit.converged:
                inside(fit).expect_results(grid=False)  # its notes would repeat those of the whole fit
                index = yearly(fit.index()).set_index("year")["index"]
        except FitError:
            pass  # the peel is marked as not converged
        change = index / whole.where(whole > 0).reindex(index.index) - 1
        columns = {"peel": peel, "last_year": last, "year": index.index, "index": index, "change": change}
        parts.append(pd.DataFrame(columns).assign(converged=index.notna().any()))
        peels.advance()
    return pd.concat(parts, ignore_index=True)


def mohns_rho(table: pd.DataFrame) -> float:
    """The mean relative change in each peel's last year, over the peels that converged."""
    return float(table["change"][table["year"] == table["last_year"]].mean())
