"""What a condition–density fit says of its covariate, and of condition through the years."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vastpy.data.columns import numbers
from vastpy.data.tables.values import fold
from vastpy.errors import InputError
from vastpy.laplace.delta import ABOVE_ZERO, wald_interval, wald_p_value
from vastpy.results.fit import Fit, inside
from vastpy.results.indices import stratum_areas
from vastpy.results.intervals import ENDS, with_interval
from vastpy.results.state import State
from vastpy.results.sums import Sums
from vastpy.results.surface import grid_cells, grid_surfaces

__all__ = ["covariate_effects", "relative_condition"]


@dataclass(frozen=True)
class _Parabola:
    """b₁x + b₂x² in one response's first predictor, with the values of x in that response's rows."""

    response: str
    coefficients: np.ndarray
    covariance: np.ndarray
    values: np.ndarray

    def standard_error(self, slopes: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(np.sum((slopes @ self.covariance) * slopes, axis=-1), 0.0))


def _parabolas(fit: Fit, covariate: str) -> Iterator[_Parabola]:
    def bare(text: str) -> str:
        return fold(text).replace("`", "").replace(" ", "").replace("^", "**")

    estimates, covariance = fit.parameters["estimate"], fit.covariance()
    for response in inside(fit).inputs.responses:
        terms = {bare(name): name for name in response.predictors[0].formula.names}
        wanted = [bare(covariate), bare(f"I({covariate}**2)")]
        if not all(term in terms for term in wanted):
            continue
        # Any other term in the covariate would move the curve and its peak.
        others = [t for t in terms if t not in wanted and wanted[0] in _words(t)]
        others += [
            "the second predictor"
            for second in response.predictors[1:]
            if wanted[0] in map(bare, second.formula.columns)
        ]
        if others:
            raise InputError(
                f"{covariate} also acts on {response.name!r} through {others[0]}, so its effect is not one "
                "parabola. Use fit.predict to trace it."
            )
        names = [f"coef[{response.name}:{terms[term]}]" for term in wanted]
        yield _Parabola(
            response.name,
            estimates[names].to_numpy(),
            covariance.loc[names, names].to_numpy(),
            numbers(response.table, covariate),
        )


def _words(term: str) -> list[str]:
    return term.translate(str.maketrans("():*,+[]", " " * 8)).split()


def covariate_effects(fit: Fit, covariate: str) -> pd.DataFrame:
    """One row for each response whose formula has `covariate + I(covariate ** 2)`.

    `linear` and `quadratic` are the coefficients with each term scaled to a standard deviation of 1 in the
    response's rows. `optimum` is the covariate at the curve's peak, in its own units, and is empty if the
    curve has none. `outside_data` says that the peak is not between `lowest` and `highest`.

    Args:
        fit: A fitted model.
        covariate: The column whose curve is wanted, such as "bottom_temp".
    """
    rows = []
    for curve in _parabolas(fit, covariate):
        (linear, quadratic), x = curve.coefficients, curve.values
        row: dict[str, object] = {"response": curve.response}
        for place, (name, term) in enumerate((("linear", x), ("quadratic", x**2))):
            spread = term.std(ddof=1)
            estimate, se = (
                spread * curve.coefficients[place],
                spread * np.sqrt(curve.covariance[place, place]),
            )
            row |= {name: estimate, f"{name}_se": se, f"{name}_p": float(wald_p_value(estimate, se))}
        peak = peak_se = np.nan
        if quadratic < 0:
            peak = -linear / (2 * quadratic)
            peak_se = float(curve.standard_error(np.array([-0.5, -peak]) / quadratic))
        outside = bool(peak < x.min() or peak > x.max())
        row |= {"optimum": peak, "optimum_se": peak_se, "outside_data": outside}
        row |= {"lowest": x.min(), "highest": x.max(), "converged": fit.converged}
        for name in ("linear", "quadratic", "optimum"):
            low, high = wald_interval(row[name], row[f"{name}_se"])
            row |= {f"{name}_lower": float(low), f"{name}_upper": float(high)}
        rows.append(row)
    if not rows:
        raise InputError(f"No formula of this fit has both {covariate} and I({covariate} ** 2).")
    return pd.DataFrame(rows)


def covariate_tests(fit: Fit, covariate: str) -> pd.DataFrame:
    """The Wald test of both terms of each curve, and as `estimate` its peak, if the data pin that down."""
    curves = list(_parabolas(fit, covariate))
    if not curves:
        return pd.DataFrame()
    table = covariate_effects(fit, covariate)
    # An interval that passes the end of the data allows a curve that only rises, or only falls.
    is_clear = (table["optimum_lower"] > table["lowest"]) & (table["optimum_upper"] < table["highest"])
    peak = table[["optimum", "optimum_lower", "optimum_upper"]].where(is_clear, axis=0)
    squares = [one.coefficients @ np.linalg.solve(one.covariance, one.coefficients) for one in curves]
    # χ² with two degrees of freedom is exponential.
    return peak.set_axis(["estimate", *ENDS], axis=1).assign(
        response=table["response"], p_value=np.exp(-np.array(squares) / 2)
    )


def covariate_curves(fit: Fit, covariate: str) -> pd.DataFrame:
    """Each curve over the range of the data, on the log scale, against its value at the mean covariate."""
    parts = []
    for curve in _parabolas(fit, covariate):
        x, mean = np.linspace(curve.values.min(), curve.values.max(), 121), curve.values.mean()
        slopes = np.column_stack([x - mean, x**2 - mean**2])
        columns = {"value": x, "effect": slopes @ curve.coefficients, "se": curve.standard_error(slopes)}
        parts.append(pd.DataFrame({"response": curve.response, **columns}))
    return pd.concat(parts, ignore_index=True)


def relative_condition(fit: Fit) -> pd.DataFrame:
    """Each weighted response's index over its own mean, in the years that have one.

    The standard error allows for the errors that the years share, and for that of the mean.

    Args:
        fit: A fit with a grid, in which a response is `weighted_by` another.
    """
    if not any(response.weighted_by for response in inside(fit).inputs.responses):
        raise InputError('This needs a response with weighted_by, such as weighted_by = "density".')
    return with_interval(inside(fit).run(_relative).assign(converged=fit.converged), ABOVE_ZERO)


def _relative(state: State) -> pd.DataFrame:
    inputs = state.inputs
    whole = stratum_areas(grid_cells(state))[1][[0]]
    weighted = {
        r: inputs.names.index(one.weighted_by) for r, one in enumerate(inputs.responses) if one.weighted_by
    }
    years: dict[int, list[tuple[int, float, np.ndarray, np.ndarray]]] = {r: [] for r in weighted}
    for time, surfaces in grid_surfaces(state):
        for r, weight in weighted.items():
            if not surfaces or surfaces[r].unknown.all():
                continue
            top = Sums.of_product(whole, surfaces[r], surfaces[weight])
            bottom = Sums.of(whole, surfaces[weight])
            if np.isfinite(top.value[0]) and bottom.value[0] > 0:
                mean = top.value[0] / bottom.value[0]
                along = (top.fixed_slopes - mean * bottom.fixed_slopes)[0] / bottom.value[0]
                in_nodes = (top.node_slopes - mean * bottom.node_slopes).toarray()[0] / bottom.value[0]
                years[r].append((time, mean, along, in_nodes))
    parts = []
    for r in (r for r in weighted if years[r]):
        times, means, along, in_nodes = map(np.array, zip(*years[r], strict=True))
        estimate = means / means.mean()
        slopes = (np.eye(len(means)) - estimate[:, None] / len(means)) / means.mean()
        in_effects = state.loading_matrix.T @ (slopes @ in_nodes).T
        variance = np.sum(in_effects * state.posterior.solve(in_effects), axis=0)
        se = state.fixed.standard_error(slopes @ along, variance)
        parts.append(
            pd.DataFrame({"response": inputs.names[r], "time": times, "estimate": estimate, "se": se})
        )
    return (
        pd.concat(parts, ignore_index=True)
        if parts
        else pd.DataFrame(columns=["response", "time", "estimate", "se"])
    )
