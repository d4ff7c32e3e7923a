"""A fitted life-cycle model: its tables, summary and files."""

from dataclasses import dataclass

from vastpy import output
from vastpy.output import PathLike
from vastpy.population.life_cycle import plots
from vastpy.population.life_cycle.estimates import LifeCycleEstimates
from vastpy.population.reporting import summary_text, write_parameters, write_summary

_TABLES = (
    "abundance",
    "survival",
    "mean_survival",
    "variance",
    "fishing_mortality",
    "observations",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LifeCycleFit(LifeCycleEstimates):
    """What `fit_life_cycle` returns. Each `estimate` is a posterior median, with its central 95% interval.

    Attributes:
        method: "nuts" or "laplace".
        converged: Whether the chains can be trusted, or the mode was found.
        diagnostics: The figures by which `converged` is judged.
        parameters: With the names in the column `parameter`, and the posterior SD as `se`.
        draws: The parameters, by chain and draw.
        abundance: Spawning biomass, and the numbers at each stage, by year.
        survival: Through each stage, by year. It includes fishing.
        mean_survival: The same, averaged over the years.
        variance: Of log abundance between years, at each stage.
        fishing_mortality: By age and year.
        observations: Each catch and index, with its fitted value and log residual.
        notes: What else to know of the data and the fit.
        left_out: The rows that were not used, with the reasons.
    """

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} {value:.4g}" for name, value in self.diagnostics.items())
        verdict = "converged" if self.converged else "NOT CONVERGED"
        return f"Life-cycle model by {self.method}: {verdict} ({figures})"

    def summary(self) -> str:
        """The parameters other than those of the surveys, survival and variance by stage, and the notes."""
        shown = self.parameters[~self.parameters["parameter"].str.startswith(("log_q", "sd_index"))]
        tables = {
            "Parameters": shown.drop(columns=["mean", "ess_tail"], errors="ignore"),
            "Mean survival": self.mean_survival,
            "Variance of log abundance between years": self.variance,
        }
        parts = [
            f"{title}\n{table.to_string(index=False, float_format='{:.4g}'.format)}"
            for title, table in tables.items()
        ]
        return summary_text([repr(self), *parts], self.notes, self.left_out)

    def write(
        self,
        directory: PathLike | None = None,
        *,
        folder: PathLike | None = None,
        report: bool = True,
        title: str = "Life-cycle model",
    ) -> None:
        """Write the tables as CSV, summary.json, and report.html with its figures.

        Args:
            directory: The folder. An earlier run's files go only once all the new ones are ready.
            folder: The same, by the name that every result's `write` takes.
            report: Whether to write report.html and its figures.
            title: The report's title.
        """
        replaced = ("report.html", *plots.FILES)
        with output.staged_directory(output.one_folder(directory, folder), replaces=replaced) as stage:
            for name in _TABLES:
                output.write_csv(getattr(self, name).assign(converged=self.converged), stage / f"{name}.csv")
            output.write_csv(self.draws.reset_index().assign(converged=self.converged), stage / "draws.csv")
            write_parameters(self.parameters.assign(converged=self.converged), stage)
            write_summary(self, stage)
            if report:
                plots.write_report(self, stage, title)
