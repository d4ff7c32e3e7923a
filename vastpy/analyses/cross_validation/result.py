"""A finished cross-validation: its summary and its files."""

from dataclasses import dataclass

from vastpy.analyses.cross_validation.outputs import write_cross_validation
from vastpy.analyses.cross_validation.tables import Scores
from vastpy.output import PathLike, one_folder


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrossValidation(Scores):
    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return f"<CrossValidation by {self.by}: log density {self.log_density:.2f}, {state}>"

    def summary(self) -> str:
        lines = [
            f"Cross-validation by {self.by} in {self.fold_scores['fold'].nunique()} folds: "
            + ("every fold converged" if self.converged else "NOT CONVERGED"),
            f"Held-out log density {self.log_density:.2f} (higher is better; digest {self.digest})",
            "",
            self.scores.to_string(index=False),
        ]
        return "\n".join([*lines, *(f"- {line}" for line in [*self.notes, *self.left_out])])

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
