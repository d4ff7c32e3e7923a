"""The part of a fit's report that shows its sampled posterior."""

from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.grid_cells import WHOLE_GRID
from vastpy.plots.page import Page
from vastpy.results.figures import charted
from vastpy.results.posterior.result import SampledPosterior, conclusion, status

_MOST_ROWS = 200


def add_posterior(page: Page, posterior: SampledPosterior, inputs: Inputs, names: list[str]) -> None:
    page.heading("Posterior")
    (page.paragraph if posterior.converged else page.warning)(status(posterior))
    page.items(posterior.notes)
    page.paragraph(conclusion(posterior))
    if inputs.cells:
        index = posterior.index()
        index = index[(index["stratum"] == WHOLE_GRID) & index["response"].isin(names)]
        page.figure(
            charted.posterior(inputs, index, names, posterior.converged),
            "The index over the whole grid: its posterior median beside the bias-corrected Laplace estimate, "
            "each with its 95% interval.",
            name="posterior_index",
        )
        page.table(
            index.drop(columns=["stratum", "se", "ess_tail", "converged"], errors="ignore").head(_MOST_ROWS),
            "estimate is the posterior median. coverage is the share of the posterior that the Laplace "
            "interval holds, and gap is how far its worse end is off, over the posterior interval's width. "
            "posterior_index.csv has every row.",
        )
    page.table(
        posterior.parameters.drop(columns=["mean", "ess_tail", "converged"]).head(_MOST_ROWS),
        "Posterior medians, SDs and 95% intervals, beside the Laplace fit. "
        "The rest of this report uses the Laplace fit.",
    )
