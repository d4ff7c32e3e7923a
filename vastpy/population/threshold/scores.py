"""A finished cross-validation of threshold models: its tables, summary and files."""

from dataclasses import dataclass, field

import pandas as pd

from vastpy import output
from vastpy.data.columns import LeftOut
from vastpy.notes import Note, failure, for_json
from vastpy.plots.page import Page
from vastpy.population.reporting import UNTRUSTED, shown, status, summary_text

FOLD_NOT_CONVERGED = failure(
    "not_converged",
    "A fit did not converge, on all rows or in a fold, so the comparison is not to be trusted.",
    "Lower k, or drop terms.",
)


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """How well each model predicts rows that it was not fitted to.

    Attributes:
        scores: A row for each model. `cv` is the mean squared error of prediction. `difference` is from the
            first model's, and its error and interval take the held-out rows or groups as independent.
        folds: A row for each model and fold.
        by: What was held out together, or None for single rows.
        left_out: The rows that were not used, with the reasons.
        parameters: Each fold's estimates, by `model`, `fold` and `name`.
    """

    scores: pd.DataFrame
    folds: pd.DataFrame
    by: str | None
    left_out: tuple[LeftOut, ...]
    parameters: pd.DataFrame = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether every fit of every fold did."""
        return bool(self.scores["converged"].all())

    @property
    def notes(self) -> tuple[Note, ...]:
        """Why the scores cannot be used, if a fit did not converge."""
        return () if self.converged else (FOLD_NOT_CONVERGED,)

    def summary(self) -> str:
        """The scores and the rows left out, as text."""
        return summary_text(
            [status(self._title, self.converged), shown(self.scores)], self.notes, self.left_out
        )

    def write(self, folder: output.PathLike, *, report: bool = True) -> None:
        """Write the tables as CSV, summary.json and report.html.

        Args:
            folder: Where to. An earlier run's files go only once all the new ones are ready.
            report: Whether to write report.html.
        """
        summary = {"converged": self.converged, "by": self.by, "left_out": list(map(str, self.left_out))}
        with output.staged_directory(folder, replaces=["report.html"]) as stage:
            output.write_json(summary | for_json(self.notes), stage / "summary.json")
            for name in ("scores", "folds", "parameters"):
                output.write_csv(getattr(self, name), stage / f"{name}.csv")
            if report:
                self._report().write(stage / "report.html")

    @property
    def _title(self) -> str:
        return f"Cross-validation by {self.by or 'row'} in {self.folds['fold'].nunique()} folds"

    def _report(self) -> Page:
        page = Page(self._title)
        if not self.converged:
            page.warning(f"{UNTRUSTED}.")
        page.notes(self.notes)
        page.table(self.scores, "cv is the mean squared error on held-out rows. Lower is better.")
        page.table(self.folds, "By fold")
        page.items(self.left_out)
        return page
