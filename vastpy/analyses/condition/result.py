"""A finished condition study: its tables, its summary and its saved fits."""

import glob
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from vastpy.analyses.condition.files import Stamps, copy_study
from vastpy.analyses.condition.fits import saved_name
from vastpy.errors import InputError, suggest
from vastpy.notes import Note, as_lines
from vastpy.output import PathLike, safe_name
from vastpy.results.fit import Fit
from vastpy.results.fit_or_load import load


@dataclass(frozen=True, eq=False)
class ConditionStudy:
    """What `condition_study` returns.

    Attributes:
        directory: The folder that holds the study's files.
        selected: Each species' selected model, if any converged.
        failed: What went wrong, for a species that has a fit or results missing.
        converged: True only if nothing failed and every fit converged.
        tables: Each CSV file by its name, such as "aic", "findings" and "correlations".
        notes: What to know of the whole study, and each species' warnings, the gravest first.
    """

    directory: Path
    selected: dict[str, str]
    failed: dict[str, str]
    converged: bool
    tables: dict[str, pd.DataFrame] = field(repr=False)
    _stamps: Stamps = field(default_factory=dict, repr=False)
    notes: list[Note] = field(default_factory=list, repr=False)

    @property
    def parameters(self) -> pd.DataFrame:
        """Those of each species' selected model, by `species` and `name`. `tables` has every model's."""
        table = self.tables["parameters"]
        return table[table["model"] == table["species"].map(self.selected)].reset_index(drop=True)

    def summary(self) -> str:
        """The models, the correlations, each finding and whether it holds, and any failure, as text."""
        parts = []
        for name, title in (("aic", "Models"), ("correlations", "Correlations of density and condition")):
            if len(table := self.tables[name]):
                parts.append(f"{title}:\n{_shown(table)}")
        for species, rows in self.tables["findings"].groupby("species", sort=False):
            sentences = (
                textwrap.fill(one, 100, initial_indent="- ", subsequent_indent="  ")
                for one in rows["sentence"]
            )
            parts.append("\n".join([f"{species}:", *sentences]))
        parts += [f"FAILED: {species}: {cause}" for species, cause in self.failed.items()]
        if not self.failed and not self.converged:
            parts.append("NOT CONVERGED: some fits did not converge. The report says which, and why.")
        notes = [note for note in self.notes if note.code != "species_failed"]  # those stand above
        return "\n".join(["\n\n".join(parts), *as_lines(notes)])

    def write(self, folder: PathLike, *, report: bool = True) -> None:
        """Copy the study's tables, fits, grids and report from `directory`, where they must still be.

        Args:
            folder: Where to. An earlier run's files go only once all the new ones are ready.
            report: Whether to write report.html and its figures.
        """
        copy_study(self.directory, self._stamps, folder, report)

    def fit(self, species: str, model: str | None = None) -> Fit:
        """Open one of the study's saved fits.

        Args:
            species: The species' name.
            model: A model such as "both", or a check such as "finer_mesh". By default, the selected model.
        """
        fitted = self.tables["aic"].dropna(subset="nll")
        names = list(fitted["model"][fitted["species"] == species])
        if not names:
            raise InputError(f"The study has no fit of {species!r}. {suggest(species, fitted['species'])}")
        for folder in ("fits", "checks"):
            saved = sorted(self.directory.glob(f"{folder}/{glob.escape(safe_name(species))}/*.vastpy"))
            names += [path.stem for path in saved if path.stem not in names]
        model = self.selected.get(species) if model is None else model
        if model not in names:
            raise InputError(f"Name one of the models of {species}. {suggest(model, names)}")
        return load(self.directory / saved_name(species, str(model)))


def _shown(table: pd.DataFrame) -> str:
    # The Wald p-value is too small, and can contradict the interval.
    table = table.drop(columns="p_value", errors="ignore")
    formats = {"lrt_p_value": "{:.2g}".format}
    formats |= dict.fromkeys(["estimate", "se", "lower", "upper"], "{:.3f}".format)
    return table.to_string(index=False, na_rep="-", float_format="{:.2f}".format, formatters=formats)
