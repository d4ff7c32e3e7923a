"""One L∞ for each cohort, and its regression on log density."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from vastpy import output
from vastpy.data.columns import LeftOut
from vastpy.errors import InputError
from vastpy.laplace.delta import ABOVE_ZERO, wald_interval
from vastpy.notes import Note, failure, for_json
from vastpy.plots.page import Page
from vastpy.population.growth import figures
from vastpy.population.growth.curve import Cells, Curve, collapse, estimate
from vastpy.population.growth.fish import AgedFish
from vastpy.population.growth.options import require_fish
from vastpy.population.reporting import (
    UNTRUSTED,
    intervals_last,
    shown,
    status,
    summary_text,
    write_parameters,
)


@dataclass(frozen=True, eq=False)
class CohortGrowth:
    """What `fit_by_cohort` returns.

    Attributes:
        linf: L∞ of all cohorts together.
        k: Their K.
        t0: Their age at length zero.
        cohorts: Each cohort's `linf` given k and t0, with its `se` and 95% interval.
        regression: The `slope` of L∞ on log density, its `se`, the `intercept`, and Pearson's `correlation`
            with its `p_value`. It is empty without a density, or with under three cohorts that have one.
        converged: Whether the fit to all cohorts did.
        left_out: The rows that were not used, with the reasons.
    """

    linf: float
    k: float
    t0: float
    cohorts: pd.DataFrame
    regression: dict[str, float]
    converged: bool
    left_out: tuple[LeftOut, ...]
    _length_name: str = field(default="length", repr=False)

    @property
    def parameters(self) -> pd.DataFrame:
        """The pooled curve, the slope `linf_density` with its t interval, and each cohort's L∞, by name.

        The pooled curve has no errors, because its ages are reweighted. `fit_growth` gives them.
        """
        from scipy.special import stdtrit

        rows = {name: [getattr(self, name), np.nan, np.nan, np.nan] for name in ("linf", "k", "t0")}
        if self.regression:
            slope, se = self.regression["slope"], self.regression["se"]
            half = stdtrit(self.cohorts["density"].count() - 2, 0.975) * se
            rows["linf_density"] = [slope, se, slope - half, slope + half]
        rows |= {f"linf[{r.cohort}]": [r.linf, r.se, r.lower, r.upper] for r in self.cohorts.itertuples()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "lower", "upper"])
        return table.rename_axis("parameter")

    @property
    def notes(self) -> tuple[Note, ...]:
        """Why the fit cannot be used, if it did not converge."""
        if self.converged:
            return ()
        return (failure("not_converged", "The fit by cohort did not converge.", "Do not use it, or fix t0."),)

    def summary(self) -> str:
        """The state of the fit, its parameters and the fish left out, as text."""
        opening = status(f"Growth of {len(self.cohorts)} cohorts", self.converged)
        return summary_text([opening, shown(self.parameters, index=True)], self.notes, self.left_out)

    def write(self, folder: output.PathLike, *, report: bool = True) -> None:
        """Write the tables as CSV, summary.json, and report.html with its figure.

        Args:
            folder: Where to. An earlier run's files go only once all the new ones are ready.
            report: Whether to write report.html and its figure.
        """
        summary = {name: getattr(self, name) for name in ("converged", "linf", "k", "t0", "regression")}
        summary |= for_json(self.notes)
        cohorts = intervals_last(self.cohorts.assign(converged=self.converged))
        with output.staged_directory(folder, replaces=figures.REPORT_FILES) as stage:
            output.write_json(summary | {"left_out": list(map(str, self.left_out))}, stage / "summary.json")
            write_parameters(self.parameters.reset_index().assign(converged=self.converged), stage)
            output.write_csv(cohorts, stage / "cohorts.csv")
            if report:
                self._report(stage / "figures").write(stage / "report.html")

    def _report(self, pictures: Path) -> Page:
        page = Page("Growth by cohort", figures=pictures)
        if not self.converged:
            page.warning(f"{UNTRUSTED}.")
        page.notes(self.notes)
        figure = figures.by_cohort(self.cohorts, self.linf, self.regression, self._length_name)
        page.figure(figure, figures.BY_COHORT, name="cohorts")
        page.table(self.parameters.reset_index())
        page.items(self.left_out)
        return page


def fit_by_cohort(
    fish: AgedFish, *, density: str | None = None, t0: float | None = None, min_fish: int = 10
) -> CohortGrowth:
    """Fit K and t0 to all cohorts, then L∞ to each, with every whole age weighing the same in both steps.

    Args:
        fish: What `AgedFish.read` returned.
        density: The column of unlogged density to regress L∞ on, if any.
        t0: The age at length zero. By default, it is estimated.
        min_fish: An age of a cohort with fewer fish is left out of the fit by cohort, as those few would
            weigh as much as many.
    """
    require_fish(fish, t0)
    if fish.cohort is None:
        raise InputError("Fitting by cohort needs a column 'cohort' or 'year'.")
    if min_fish < 2:
        raise InputError(f"min_fish must be at least 2, not {min_fish}.")
    sizes = pd.Series(fish.length).groupby([fish.cohort, np.floor(fish.age)]).transform("size").to_numpy()
    reason = f"from the fit by cohort only, for under {min_fish} fish of that age and cohort"
    fish = fish._without(sizes < min_fish, reason)
    assert fish.cohort is not None

    member, count, mean, squares = collapse(fish.age[:, None], fish.length)
    at_age = pd.Series(count).groupby(np.floor(fish.age[member])).transform("sum").to_numpy()
    share = count.sum() / len(np.unique(np.floor(fish.age))) / at_age
    ones = np.ones((len(count), 1))
    curve = Curve(fish.age[member], ones, ones, t0)
    pooled = estimate(Cells(curve, count * share, mean, squares * share, np.zeros(len(count), dtype=int)))
    linf, k = map(float, pooled.theta[:2])
    t0 = float(pooled.theta[2]) if t0 is None else t0

    rows = pd.DataFrame({"cohort": fish.cohort.astype(int), "age": np.floor(fish.age), "length": fish.length})
    rows["grown"] = -np.expm1(-k * (fish.age - t0))
    cohorts = pd.DataFrame([_one_cohort(group) for _, group in rows.groupby("cohort")])
    regression = {}
    if density:
        known = fish.complete([density])._warn_if_logged([density])
        log_density = pd.Series(known._log_density(density)).groupby(known.cohort).mean()
        cohorts["density"] = np.exp(cohorts["cohort"].map(log_density))
        regression = _regression(cohorts.dropna(subset="density"))
    cohorts["lower"], cohorts["upper"] = wald_interval(cohorts["linf"], cohorts["se"], ABOVE_ZERO)
    return CohortGrowth(linf, k, t0, cohorts, regression, pooled.converged, fish.left_out, fish.length_name)


def _one_cohort(rows: pd.DataFrame) -> dict[str, float]:
    """Given K and t0, L∞ is a weighted regression through the origin."""
    count = rows.groupby("age")["length"].transform("size")
    lever = rows["grown"] / count / (rows["grown"] ** 2 / count).sum()
    linf = (lever * rows["length"]).sum()
    variance = (rows["length"] - linf * rows["grown"]).groupby(rows["age"]).transform("var")
    return {
        "cohort": rows["cohort"].iloc[0],
        "linf": linf,
        "se": np.sqrt((lever**2 * variance).sum()),
        "n_fish": len(rows),
        "youngest": int(rows["age"].min()),
        "oldest": int(rows["age"].max()),
    }


def _regression(cohorts: pd.DataFrame) -> dict[str, float]:
    # scipy.stats has this regression, but importing it takes longer than fitting 400,000 fish.
    from scipy.special import stdtr

    x, y = np.log(cohorts["density"].to_numpy()), cohorts["linf"].to_numpy()
    if len(x) < 3 or np.ptp(x) < 1e-9:
        return {}
    correlation = np.corrcoef(x, y)[0, 1]
    slope = correlation * y.std() / x.std()
    se = y.std() / x.std() * np.sqrt((1 - correlation**2) / (len(x) - 2))
    return {
        "slope": float(slope),
        "se": float(se),
        "intercept": float(y.mean() - slope * x.mean()),
        "correlation": float(correlation),
        "p_value": float(2 * stdtr(len(x) - 2, -abs(slope / se))),
    }
