"""An index of each length class or age, from a model of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vastpy import progress
from vastpy.analyses.index.choice import choose
from vastpy.analyses.index.classes import Classes, timing
from vastpy.analyses.index.models import FEWEST_CATCHES, UNITS, Catches
from vastpy.analyses.index.series import yearly
from vastpy.errors import FitError, OutOfMemoryError
from vastpy.fitting.driver import Fitting
from vastpy.notes import Note, failure, grave, warning, within
from vastpy.results.fit import inside


@dataclass(frozen=True, eq=False)
class ClassIndices:
    table: pd.DataFrame
    models: pd.DataFrame
    notes: list[Note]
    converged: bool


@progress.task("Index")
def class_indices(
    catches: Catches, classes: Classes, families: Sequence[str], favourite: str, fitting: Fitting
) -> ClassIndices:
    """A class that cannot be fitted keeps its rows, empty, and does not stop the others."""
    known = ~np.isnan(classes.shares[:, 0])
    tows, parts, models, notes, converged = catches.tows[known], [], [], [], True
    years = pd.Index(np.unique(tows["year"]), name="year")
    fitted = progress.current().expect(len(classes.keys), "classes")
    for name, shares in zip(classes.keys.index, classes.shares[known].T, strict=True):
        own = replace(catches, name=name, tows=tows.assign(**{catches.value: tows[catches.value] * shares}))
        series = pd.DataFrame(np.nan, years, ["index", "log_se"])
        if (caught := int((shares > 0).sum())) < FEWEST_CATCHES:
            problem = f"{name} has no index: it is in only {caught} tows."
            notes.append(warning("class_too_rare", problem, "Use wider or fewer classes.", name))
        else:
            try:
                choice = choose(own, families, fitting, favourite)
            except OutOfMemoryError:
                raise
            except FitError as error:
                notes.append(failure("class_not_fitted", str(error), "Use wider or fewer classes.", name))
                converged = False
            else:
                inside(choice.fit).expect_results(grid=False)
                series = yearly(choice.fit.index()).set_index("year").reindex(years)
                models.append(choice.table.assign(**{"class": name}))
                notes += [within(name, note) for note in choice.notes]
                notes += grave(inside(choice.fit).notes_to_show())
        further = classes.by_year.xs(name, level="class")
        series["log_se"] = np.sqrt(series["log_se"] ** 2 + further["variance"])
        part = series.join(further.drop(columns="variance")).assign(converged=series["index"].notna())
        for place, key in enumerate(classes.keys):
            part.insert(place, key, classes.keys[key][name])
        parts.append(part)
        fitted.advance()
    table = pd.concat(parts).sort_index(kind="stable").reset_index()
    if classes.kind == "age" and (share := timing(tows)) is not None:
        table["timing"] = table["year"].map(share).round(3)
    table["units"], table["converged"] = UNITS[catches.value], table.pop("converged")
    return ClassIndices(table, pd.concat(models) if models else pd.DataFrame(), notes, converged)
