"""The report of a growth study."""

from pathlib import Path
from typing import TYPE_CHECKING

from vastpy.plots import style
from vastpy.plots.page import Page
from vastpy.population.growth import figures
from vastpy.population.growth.ranked import RankedFits

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_report(study: RankedFits, folder: Path, title: str) -> None:
    best, by_cohort = study.best, study.by_cohort
    page = Page(title)

    def show(name: str, figure: "Figure", caption: str, converged: bool = best.converged) -> None:
        if not converged:
            figure.suptitle("NOT CONVERGED", color="firebrick")
        style.save_figure(figure, folder / "figures" / f"{name}.png")
        page.figure(figure, caption)

    if not study.converged:
        page.warning("Not every fit converged. Do not use the estimates of those that did not.")
    page.paragraph(
        f"Von Bertalanffy growth of {len(best.fish):,} fish. Best by AIC: {study.ranking['model'][0]}."
    )
    page.notes(study.notes)
    page.heading("Models")
    page.table(study.ranking, "Every model is fitted to the same fish.")
    page.heading("Size at age")
    caption = "Lines: the best model. Bands: 95% intervals of the mean, by cohort where there are enough."
    show(
        "length",
        figures.at_age(best, study.predictions, "length"),
        f"{caption} Dots: mean lengths of 5 or more fish.",
    )
    if "weight" in study.predictions:
        show("weight", figures.at_age(best, study.predictions, "weight"), "Weight at the predicted length.")
    if by_cohort:
        page.heading("Cohort by cohort")
        if line := by_cohort.regression:
            page.paragraph(
                f"L∞ changes by {line['slope']:.3g} (SE {line['se']:.2g}) per unit of log density. "
                f"The correlation is {line['correlation']:.2f} (p = {line['p_value']:.2g})."
            )
        figure = figures.by_cohort(by_cohort.cohorts, by_cohort.linf, line, best.fish.length_name)
        show("cohorts", figure, figures.BY_COHORT, by_cohort.converged)
    page.heading("Residuals")
    show(
        "residuals",
        figures.residuals(best),
        "Mean and middle 95% of standardised residuals. Expect 0 and ±1.96.",
    )
    page.heading("Parameters of the best model")
    caption = "se takes fish as independent, and se_cohort only cohorts. The intervals use the larger."
    if best.reference_density:
        caption += f" linf is at a density of {best.reference_density:.6g}."
    page.table(best.parameters.reset_index(), caption)
    if study.left_out:
        page.heading("Rows left out")
        page.items(study.left_out)
    page.write(folder / "report.html")
