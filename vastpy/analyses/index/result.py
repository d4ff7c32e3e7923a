"""A finished abundance index: its tables, its summary and its files."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from vastpy import output
from vastpy.analyses.index.models import UNITS
from vastpy.analyses.index.report import index_report
from vastpy.analyses.index.retrospective import mohns_rho
from vastpy.analyses.index.tables import IndexTables
from vastpy.notes import as_lines, for_json
from vastpy.results.fit import inside
from vastpy.results.outputs import Output, earlier_results, write_into
from vastpy.results.summary import summary_content

_FILES = {
    "assessment": "assessment.csv",
    "models": "models.csv",
    "design": "design_based.csv",
    "retrospective": "retrospective.csv",
    "at_length": "index_at_length.csv",
    "at_age": "index_at_age.csv",
}


@dataclass(frozen=True, eq=False)
class AbundanceIndex(IndexTables):
    """What `abundance_index` returns. Indices are in fish or in kg, as `value` is.

    Attributes:
        species: the survey's name for the species.
        value: "count" or "weight_kg".
        family: the chosen family.
        reasons: what was chosen and why, in sentences.
        fit: the chosen model's fit, for predictions, residuals and all else that a `Fit` gives.
        assessment: year, the bias-corrected index, and log_se, for each year with a catch.
        models: each family that was tried, with its AIC and its fitted over observed catch.
        design: the design-based index beside the model's, and their ratio.
        retrospective: the index without each of the last years, if asked for.
        at_length: the index by year and length class, if asked for.
        at_age: the index by year and age, if asked for.
        warnings: those of the notes that may make the index misleading.
        notes: what to know of the data and the fit, the gravest first.
        left_out: the rows that were not used, with the reasons.
        converged: false if a class or a peel of the retrospective could not be fitted.
    """

    @property
    def index(self) -> pd.DataFrame:
        """The chosen fit's `index()`: by time and stratum, plain and bias-corrected."""
        return self.fit.index()

    @property
    def parameters(self) -> pd.DataFrame:
        """Those of the chosen fit."""
        return self.fit.parameters

    @property
    def design_ratio(self) -> float | None:
        """The median over years of the index over the design-based one."""
        ratios = [] if self.design is None else self.design["ratio"].dropna()
        return float(pd.Series(ratios).median()) if len(ratios) else None

    @property
    def mohns_rho(self) -> float | None:
        """The mean relative change of a year's index when it was the last, if there is a retrospective."""
        return None if self.retrospective is None else mohns_rho(self.retrospective)

    def _findings(self) -> list[str]:
        found = list(self.reasons)
        if self.design_ratio is not None:
            other = "the design-based one"
            if any(note.code == "no_strata" for note in self.notes):
                other += ", which has no strata"
            found.append(f"In the median year, the index is {self.design_ratio:.2f} times {other}.")
        if self.retrospective is not None and (
            peels := self.retrospective.query("converged")["peel"].nunique()
        ):
            found.append(f"Mohn's rho is {self.mohns_rho:+.3f}, over {peels} peel{'s' * (peels > 1)}.")
        return found

    def summary(self) -> str:
        """What was chosen and why, the families, the index and the notes, as text."""
        models = self.models[self.models["class"] == "all"]
        shown = models[["family", "delta_aic", "fitted_over_observed", "converged", "chosen"]]
        formats: Any = {"index": "{:,.6g}".format, "log_se": "{:.3f}".format}
        lines = [f"Index of {self.species}, in {UNITS[self.value]}", "", *self._findings(), ""]
        lines += [shown.to_string(index=False, na_rep="-", float_format="{:.2f}".format), ""]
        lines.append(self.assessment[["year", "index", "log_se"]].to_string(index=False, formatters=formats))
        return "\n".join(lines + as_lines(self.notes, self.left_out))

    def write(self, folder: output.PathLike, *, report: bool = True) -> None:
        """Write the tables, and the chosen fit's files as `vastpy fit` writes them.

        Args:
            folder: where to. An earlier run's files go only once all the new ones are ready.
            report: whether to write report.html and its figures.
        """
        replaced = [*earlier_results(folder), *_FILES.values()]
        with output.staged_directory(folder, replaces=replaced) as stage:
            results = write_into(self.fit, stage, Output(report=False))
            for name, file in _FILES.items():
                if (table := getattr(self, name)) is not None:
                    output.write_csv(table, stage / file)
            if report:
                index_report(self, self._findings(), results, stage / "figures").write(stage / "report.html")
            keys = ("species", "value", "family", "reasons", "design_ratio", "mohns_rho", "warnings")
            content = summary_content(inside(self.fit)) | {key: getattr(self, key) for key in keys}
            content |= {
                **for_json(self.notes),
                "converged": self.converged,
                "left_out": [vars(rows) for rows in self.left_out],
                "figures": sorted(f"figures/{file.name}" for file in stage.glob("figures/*.png")),
            }
            output.write_json(content, stage / "summary.json")
