"""A fitted cohort model: its tables, summary and files."""

from dataclasses import dataclass

from vastpy import output
from vastpy.errors import InputError
from vastpy.output import PathLike
from vastpy.population.cohorts import plots
from vastpy.population.cohorts.estimates import CohortEstimates
from vastpy.population.reporting import summary_text, write_parameters, write_summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CohortFit(CohortEstimates):
    """What `fit_cohorts` returns. `estimate` is the maximum-likelihood value or the posterior median.

    Attributes:
        method: "ml" or "nuts".
        converged: Whether the maximum was found, or the chains can be trusted.
        diagnostics: The figures by which `converged` is judged.
        parameters: `estimate`, `se` and a 95% interval, with the names in the column `parameter`.
        draws: The posterior's draws by chain and draw, if it was sampled.
        states: Abundance and size by cohort and age, with 95% intervals, in the units of the longest index.
        residuals: Each observed log less its state, also standardised, and whether it is an outlier.
        correlations: Pearson's, of the observed logs at the youngest and oldest ages.
        correlated_parameters: Pairs correlated beyond ±0.4, which should be read together.
        sensitivity: The parameters of each refit, if asked for.
        notes: What else to know of the data and the fit.
        left_out: The rows that were not used, with the reasons.
        data_digest: Equal for two fits only if they have the same observations.
    """

    @property
    def nll(self) -> float:
        """The negative log likelihood at its maximum. A posterior has none."""
        if self.method != "ml":
            raise InputError(
                "A posterior has no maximised likelihood or AIC. Compare fits made with method='ml'."
            )
        return self.diagnostics["nll"]

    @property
    def n_fixed(self) -> int:
        """The number of estimated parameters."""
        return len(self.parameters)

    @property
    def aic(self) -> float:
        """Akaike's criterion. A posterior has none."""
        return 2 * self.nll + 2 * self.n_fixed

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} {value:.5g}" for name, value in self.diagnostics.items())
        return (
            f"Cohort model by {self.method}: {'converged' if self.converged else 'NOT CONVERGED'} ({figures})"
        )

    def summary(self) -> str:
        """The state of the fit, its parameters and its notes, as text."""
        shown = self.parameters.drop(columns=["mean", "ess_tail"], errors="ignore")
        table = shown.to_string(index=False, float_format="{:.3f}".format)
        return summary_text([repr(self), table], self.notes, self.left_out)

    def write(
        self,
        directory: PathLike | None = None,
        *,
        folder: PathLike | None = None,
        report: bool = True,
        title: str = "Cohort abundance and size",
    ) -> None:
        """Write the tables as CSV, summary.json, and report.html with its figures.

        Args:
            directory: The folder. An earlier run's files go only once all the new ones are ready.
            folder: The same, by the name that every result's `write` takes.
            report: Whether to write report.html and its figures.
            title: The report's title.
        """
        tables = {
            "states": self.states,
            "residuals": self.residuals,
            "correlated_parameters": self.correlated_parameters,
            "draws": None if self.draws is None else self.draws.reset_index(),
        }
        optional = ("draws.csv", "sensitivity.csv", "report.html", *plots.FILES)
        with output.staged_directory(output.one_folder(directory, folder), replaces=optional) as stage:
            for name, table in tables.items():
                if table is not None:
                    output.write_csv(table.assign(converged=self.converged), stage / f"{name}.csv")
            output.write_csv(self.correlations, stage / "correlations.csv")
            if self.sensitivity is not None:
                output.write_csv(self.sensitivity, stage / "sensitivity.csv")
            write_parameters(self.parameters.assign(converged=self.converged), stage)
            write_summary(self, stage)
            if report:
                plots.write_report(self, stage, title)
