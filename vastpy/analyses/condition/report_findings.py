"""The opening of a study's report: each finding and whether it holds, and the fits behind them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from vastpy.analyses.condition import figures
from vastpy.analyses.condition.evidence import CORRELATIONS, LAGS
from vastpy.analyses.condition.findings import HOLDS
from vastpy.analyses.condition.section import show
from vastpy.model.inputs.other_meshes import OTHER
from vastpy.notes import Note
from vastpy.plots.page import Page


def add_findings(page: Page, tables: Mapping[str, pd.DataFrame], notes: Sequence[Note]) -> None:
    page.heading("Findings")
    page.notes(notes)
    table = tables["findings"]
    if table.empty:
        page.paragraph("There are none, because no model converged.")
        return
    page.paragraph(
        "A finding holds if its 95% interval leaves out zero in the selected model and in every check: "
        "with an effect of each tow, on about three times the knots, and on other meshes of the same size. "
        "Report only those, and quote the span of their intervals. None of them shows a cause."
        if len(tables["checks"])
        else "These findings were not checked. They can come from the mesh, or from the likeness of fish in "
        "one tow. vastpy condition checks both, unless it is given --no-checks."
    )
    for name, rows in table.groupby("species", sort=False):
        page.heading(capitalised(str(name)), level=2)
        page.verdicts((row.verdict, row.sentence, row.verdict == HOLDS) for row in rows.itertuples())


def capitalised(name: str) -> str:
    return name[:1].upper() + name[1:]


def add_evidence(page: Page, table: pd.DataFrame, checks: pd.DataFrame, folder: Path) -> None:
    page.heading("Correlations")
    page.paragraph(
        "A negative spatial correlation means that fish are thinner where they are usually crowded. A "
        "negative spatio-temporal one means that they are thinner where they are more crowded than "
        "usual that year. Both are what remains after the covariate, and neither shows a cause."
    )
    filled = "Filled points have intervals that leave out zero."
    caption = f"Estimates with 95% profile-likelihood intervals. {filled}"
    if table["estimate"][table["term"].isin(CORRELATIONS) & table["converged"]].isna().any():
        caption += " That of a field with no variance has no estimate."
    show(page, figures.evidence_figure(table, CORRELATIONS), folder / "correlations.png", caption)
    if len(checks := checks.drop_duplicates(["species", "check", "seed"])):
        names = checks["check"] + (", seed " + checks["seed"].astype(str)).where(checks["check"] == OTHER, "")
        wide = checks.assign(name=names).pivot(index="species", columns="name", values="delta_aic")
        page.table(
            wide.loc[checks["species"].unique(), names.unique()].map(_change),
            "The AIC of each check less that of the selected model. One far below zero fits better: "
            "--tow-effects and more --knots make it the study's own. Use the two together, since a tow "
            "effect on a coarse mesh can exaggerate the spatio-temporal correlation.",
        )
    if table["term"].isin(LAGS).any():
        page.heading("From one year to the next")
        page.paragraph(
            "Here each year's ε follows from the last year's ε of both responses. A path is the change in "
            "one log for a unit change in the other, at the same place. It shows what predicts what, not a "
            "cause: fish move between surveys, and a third thing can drive both with different delays."
        )
        caption = f"Lagged paths with 95% intervals. {filled} lags.csv also has the other paths."
        show(page, figures.evidence_figure(table, LAGS), folder / "lags.png", caption)


def _change(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:+,.1f}".replace("-", "−")
