"""The draws of a model's posterior, with their tables and files."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vastpy import __version__
from vastpy.errors import InputError, listed
from vastpy.netcdf import Arrays, Variable, write_netcdf
from vastpy.notes import Note, as_lines, for_json, from_record
from vastpy.output import PathLike, staged_directory, write_csv, write_json
from vastpy.plots.page import Page
from vastpy.results.posterior.index import verdict
from vastpy.results.storage.archive import Archive

if TYPE_CHECKING:
    import xarray as xr

POSTERIOR_FILES = (
    "posterior.nc",
    "posterior.json",
    "posterior_parameters.csv",
    "posterior_index.csv",
    "posterior_report.html",
)
_LEVELS = ("response", "time", "stratum")
_SHOWN = {"estimate": "median", "se": "sd", "lower": "2.5%", "upper": "97.5%", "laplace": "Laplace"}


@dataclass(frozen=True, eq=False, repr=False)
class SampledPosterior:
    """The posterior of a model, from `Fit.sample`. Every table has a column `converged`.

    Attributes:
        parameters: By name, the posterior's median as `estimate`, its SD as `se`, and its central 95%
            interval.
        converged: Whether the chains can be trusted.
        diagnostics: The figures by which `converged` is judged.
        settings: Those of the run.
        notes: What else to know of the chains and the priors.
    """

    parameters: pd.DataFrame
    converged: bool
    diagnostics: dict[str, float]
    settings: dict[str, float]
    notes: list[Note]
    _index: pd.DataFrame | None
    _parameter_draws: np.ndarray  # by chain, draw and row of the table
    _index_draws: np.ndarray | None
    _statistics: dict[str, np.ndarray]

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return f"<SampledPosterior of {self.diagnostics['draws']:,} draws: {state}>"

    def index(self) -> pd.DataFrame:
        """The index's posterior by response, time and stratum, beside the fit's bias-corrected interval."""
        if self._index is None:
            raise InputError(
                "An index needs a grid. Sample fit.with_grid(vastpy.Grid(...)), or add a [grid]."
            )
        return self._index.copy()

    def draws(self) -> "xr.Dataset":
        """Each sampled parameter, and the index, by chain and draw. ArviZ's functions take it as it is."""
        return self._arrays().to_xarray()

    def summary(self) -> str:
        """The state of the chains, the parameters, whether the Laplace approximation holds, and the notes."""
        table = self.parameters.rename(columns=_SHOWN)[[*_SHOWN.values(), "r_hat", "ess_bulk"]]
        formats: Any = {"r_hat": "{:.3f}".format, "ess_bulk": "{:.0f}".format}
        text = table.rename_axis(None).to_string(float_format="{:.4g}".format, formatters=formats, na_rep="-")
        lines = [status(self), "", text, "", *assumptions(self), "", conclusion(self)]
        return "\n".join(lines + as_lines(self.notes))

    def write(self, folder: PathLike, *, report: bool = True) -> None:
        """Write the tables, the diagnostics, a report, and the draws for `arviz.from_netcdf`.

        Args:
            folder: Where to. The files' names all start with "posterior", so it can be the fit's folder.
            report: Whether to write posterior_report.html.
        """
        with staged_directory(folder, replaces=POSTERIOR_FILES) as scratch:
            write_posterior(self, scratch)
            if report:
                self._report().write(scratch / "posterior_report.html")

    def _report(self) -> Page:
        page = Page("Posterior")
        (page.paragraph if self.converged else page.warning)(status(self))
        page.notes(self.notes)
        page.paragraph(conclusion(self))
        caption = "Posterior medians, SDs and 95% intervals, beside the Laplace fit."
        page.table(self.parameters.drop(columns="converged"), caption)
        if self._index is not None:
            page.table(self._index.drop(columns="converged"), "The index, in the same way.")
        return page

    def _arrays(self) -> Arrays:
        by_draw, sampled = ("chain", "draw"), self.parameters["se"].notna()
        # In a NetCDF file, a slash in a name would start a group.
        variables = {
            name.replace("/", "÷"): Variable(by_draw, self._parameter_draws[..., column])
            for column, name in enumerate(self.parameters.index)
            if sampled.iloc[column]
        }
        shape = self._parameter_draws.shape[:2]
        labels = dict(zip(by_draw, map(np.arange, shape), strict=True))
        if self._index is not None and self._index_draws is not None:
            labels |= {level: np.array(self._index[level].unique().tolist()) for level in _LEVELS}
            values = self._index_draws.reshape([len(one) for one in labels.values()])
            variables["index"] = Variable(tuple(labels), values)
        coordinates = {name: Variable((name,), values) for name, values in labels.items()}
        made_by = {"inference_library": "vastpy", "inference_library_version": __version__}
        return Arrays(variables, coordinates, made_by | {"converged": int(self.converged)})


def status(posterior: SampledPosterior) -> str:
    figures, settings = posterior.diagnostics, posterior.settings
    start = (
        "The chains converged" if posterior.converged else "THE CHAINS DID NOT CONVERGE, so do not use them"
    )
    return (
        f"{start}: {settings['chains']} chains of {settings['draws']:,} draws, worst R-hat "
        f"{figures['max_r_hat']:.4f}, least effective size {figures['min_ess_bulk']:,.0f}, "
        f"{figures['divergences']} divergences."
    )


def assumptions(posterior: SampledPosterior) -> list[str]:
    """The prior of each sampled parameter, with the many flat ones last and together."""
    priors = posterior.parameters["prior"][posterior.parameters["se"].notna()]
    named = priors[priors != "flat"]
    lines = [f"  {listed(own.index, most=3)}: {prior}" for prior, own in named.groupby(named, sort=False)]
    flat = f"  {'the others' if lines else 'all'}: flat on the scale shown"
    return ["Priors:", *lines, *[flat] * (len(named) < len(priors))]


def conclusion(posterior: SampledPosterior) -> str:
    if not posterior.converged:
        return "These chains cannot show whether the Laplace approximation holds."
    if posterior._index is None:
        return "With no grid, there is no index on which to judge the Laplace approximation."
    first = " But first give the priors that the notes ask for: this result depends on them."
    return verdict(posterior._index) + first * bool(posterior.diagnostics.get("notes_on_priors"))


def write_posterior(posterior: SampledPosterior, folder: Path) -> None:
    write_csv(posterior.parameters.reset_index(), folder / "posterior_parameters.csv")
    if posterior._index is not None:
        write_csv(posterior._index, folder / "posterior_index.csv")
    write_json(_plain_parts(posterior) | {"conclusion": conclusion(posterior)}, folder / "posterior.json")
    draws = posterior._arrays()
    statistics = {name: Variable(("chain", "draw"), x) for name, x in posterior._statistics.items()}
    of_sampler = Arrays(statistics, {name: draws.coordinates[name] for name in ("chain", "draw")})
    write_netcdf({"posterior": draws, "sample_stats": of_sampler}, folder / "posterior.nc")


def _plain_parts(posterior: SampledPosterior) -> dict[str, Any]:
    return {key: getattr(posterior, key) for key in ("converged", "diagnostics", "settings")} | for_json(
        posterior.notes
    )


def put_posterior(archive: Archive, posterior: SampledPosterior) -> dict[str, Any]:
    return _plain_parts(posterior) | {
        "parameters": archive.put_table(posterior.parameters),
        "index": archive.put_table(posterior._index),
        "parameter_draws": archive.put_array(posterior._parameter_draws),
        "index_draws": archive.put_array(posterior._index_draws),
        "statistics": {name: archive.put_array(x) for name, x in posterior._statistics.items()},
    }


def _stored_notes(saved: dict[str, Any]) -> list[Note]:
    if "messages" in saved:
        return [from_record(record) for record in saved["messages"]]
    return [Note("saved_as_text", str(text)) for text in saved["notes"]]


def stored_posterior(archive: Archive, saved: dict[str, Any]) -> SampledPosterior:
    parameters, index = archive.table(saved["parameters"]), archive.table(saved["index"])
    draws, index_draws = archive.array(saved["parameter_draws"]), archive.array(saved["index_draws"])
    for table, values in [(parameters, draws)] + [(index, index_draws)] * (index is not None):
        table.attrs = {}
        if values.shape != (saved["settings"]["chains"], saved["settings"]["draws"], len(table)):
            raise ValueError("its posterior's draws have the wrong shape")
    return SampledPosterior(
        parameters.rename_axis("name"),
        saved["converged"] is True,
        {key: np.nan if value is None else value for key, value in saved["diagnostics"].items()},
        dict(saved["settings"]),
        _stored_notes(saved),
        index,
        draws,
        index_draws,
        {name: archive.array(place) for name, place in saved["statistics"].items()},
    )
