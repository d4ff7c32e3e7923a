"""A finished design-based index: its tables, its summary and its files."""

from dataclasses import asdict, dataclass

import pandas as pd

from vastpy import output
from vastpy.analyses.design_index.strata import TOTAL
from vastpy.data.columns import LeftOut
from vastpy.notes import Note, as_lines, for_json
from vastpy.plots.design_index import write_report

METHODS = {"stratified_mean": "Stratified mean", "pennington": "Pennington's estimator"}
_UNITS = {"count": "fish", "weight_kg": "kg"}
_OPTIONAL_FILES = (
    "lengths.csv",
    "report.html",
    *(f"figures/{name}.png" for name in ("index", "lengths", "strata")),
)


@dataclass(frozen=True, eq=False)
class DesignIndex:
    """What `design_index` returns. The index is in fish or in kg, as `value` is.

    Attributes:
        species: The survey's name for the species.
        value: "count" or "weight_kg".
        method: "stratified_mean" or "pennington".
        cut: Pennington's cut level, or None for the stratified mean.
        length_corrected: Whether the catches were corrected for length selectivity.
        index: time, stratum ("all" for the total), estimate, se, tows, area_km2, lower and upper.
        lengths: time, stratum, mean_mm, se_mm, sd_mm, tows, fish, lower and upper, if asked for.
        notes: What the design could not deliver. Show them wherever the index is shown.
        left_out: The rows that were not used, with the reasons.
    """

    species: str
    value: str
    method: str
    cut: float | None
    length_corrected: bool
    index: pd.DataFrame
    lengths: pd.DataFrame | None
    notes: list[Note]
    left_out: list[LeftOut]

    @property
    def total(self) -> pd.DataFrame:
        """The rows of `index` for all strata together, one a year."""
        return self.index[self.index["stratum"] == TOTAL].reset_index(drop=True)

    @property
    def parameters(self) -> pd.DataFrame:
        """With no model, what is estimated is each year's total, under a name such as `index[2001]`."""
        names = pd.Index([f"index[{time}]" for time in self.total["time"]], name="name")
        return self.total[["estimate", "se", "lower", "upper"]].set_axis(names)

    @property
    def converged(self) -> bool:
        """Always true, because nothing is optimised."""
        return True

    def summary(self) -> str:
        """The totals by year and the notes, as text."""
        total = self.total[["time", "estimate", "se", "lower", "upper", "tows"]]
        lines = [f"Index of {self.species}, in {_UNITS[self.value]}", self._how, ""]
        lines.append(total.to_string(index=False, na_rep="-", float_format="{:,.6g}".format))
        return "\n".join(lines + as_lines(self.notes, self.left_out))

    def write(
        self,
        directory: output.PathLike | None = None,
        *,
        folder: output.PathLike | None = None,
        report: bool = True,
    ) -> None:
        """Write the tables as CSV, summary.json, and report.html with its figures.

        Args:
            directory: The folder. An earlier run's files go only once all the new ones are ready.
            folder: The same, by the name that every result's `write` takes.
            report: Whether to write report.html and its figures.
        """
        keys = ("converged", "species", "value", "method", "cut", "length_corrected")
        summary = {key: getattr(self, key) for key in keys} | for_json(self.notes)
        summary["left_out"] = list(map(asdict, self.left_out))
        with output.staged_directory(output.one_folder(directory, folder), replaces=_OPTIONAL_FILES) as stage:
            output.write_csv(self.index, stage / "index.csv")
            output.write_csv(self.parameters.reset_index(), stage / "parameters.csv")
            if self.lengths is not None:
                output.write_csv(self.lengths, stage / "lengths.csv")
            output.write_json(summary, stage / "summary.json")
            if report:
                write_report(
                    stage,
                    self.index,
                    self.lengths,
                    species=self.species,
                    value=self.value,
                    method=self._how,
                    notes=self.notes,
                    left_out=self.left_out,
                )

    @property
    def _how(self) -> str:
        cut = "" if self.cut is None else f", cut at {self.cut:g} of the mean"
        return METHODS[self.method] + cut + ", corrected for length selectivity" * self.length_corrected
