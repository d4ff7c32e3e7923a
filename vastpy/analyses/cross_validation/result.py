"""A finished cross-validation: its summary and its files."""

from dataclasses import dataclass

from vastpy.analyses.cross_validation.outputs import write_cross_validation
from vastpy.analyses.cross_validation.tables import Scores
from vastpy.notes import as_lines
from vastpy.output import PathLike, one_folder


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrossValidation(Scores):
    """What `cross_validate` returns. A higher log density is better.

    Attributes:
        by: What was held out together.
        scores: The held-out log density and root mean squared error, by response.
        fold_scores: The same by fold and response.
        predictions: Each held-out row, with its prediction and log density.
        parameters: Each fold's estimates, by `fold` and `name`.
        log_density: The sum over all scored rows.
        converged: Whether every fold's fit did.
        digest: Equal for two results only if they scored the same rows in the same folds.
        left_out: The rows that were not used or not scored, with the reasons.
        notes: What else to know of the data and the folds.
    """

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return f"<CrossValidation by {self.by}: log density {self.log_density:.2f}, {state}>"

    def summary(self) -> str:
        """The state of the folds, the scores and the notes, as text."""
        lines = [
            f"Cross-validation by {self.by} in {self.fold_scores['fold'].nunique()} folds: "
            + ("every fold converged" if self.converged else "NOT CONVERGED"),
            f"Held-out log density {self.log_density:.2f} (higher is better; digest {self.digest})",
            "",
            self.scores.to_string(index=False),
        ]
        return "\n".join([*lines, *as_lines(self.notes, self.left_out)])

    def write(
        self, directory: PathLike | None = None, *, folder: PathLike | None = None, report: bool = True
    ) -> None:
        """Write the tables as CSV, summary.json, and report.html with its figures.

        Args:
            directory: The folder. An earlier run's files go only once all the new ones are ready.
            folder: The same, by the name that every result's `write` takes.
            report: Whether to write report.html and its figures.
        """
        write_cross_validation(self, one_folder(directory, folder), report)
