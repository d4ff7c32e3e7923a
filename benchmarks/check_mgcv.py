"""Compare the smooths of formulas, and threshold fits at a given threshold, with mgcv on simulated data.

python benchmarks/check_mgcv.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.optimize import minimize

from vastpy.formulas.design import Design
from vastpy.population.threshold import ThresholdModel, fit_threshold

R_SCRIPT = """
suppressMessages(library(mgcv))
d <- read.csv("data.csv", stringsAsFactors = TRUE)
m <- gam(as.formula(commandArgs(TRUE)[1]), data = d, method = "GCV.Cp")
p <- predict(m, se.fit = TRUE)
write.csv(data.frame(estimate = p$fit, se = p$se.fit, gcv = unname(m$gcv.ubre), edf = sum(m$edf)), "mgcv.csv")
"""
R_BASIS = """
suppressMessages(library(mgcv))
read <- function(file) transform(read.csv(file, stringsAsFactors = TRUE), size = as.ordered(size))
words <- commandArgs(TRUE)
m <- gam(as.formula(words[1]), data = read("data.csv"), method = "ML", knots = eval(parse(text = words[2])),
         control = list(newton = list(conv.tol = 1e-9)))
x <- predict(m, read("new.csv"), type = "lpmatrix")
write.csv(data.frame(estimate = x %*% coef(m), nll = c(m$gcv.ubre)[[1]], edf = sum(m$edf), x), "mgcv.csv")
"""
SMOOTHS = [
    *("s(a)", "s(a, k = 25)", "s(a, m = 1)", "s(a, m = 3)", "s(a, bs = 'cr', k = 6)", "s(day, bs = 'cc')"),
    *("gear + s(a, by = gear)", "size + s(a) + s(a, by = size)", "s(a, by = e)", "s(a, by = e, bs = 'cr')"),
    *("s(a, b)", "s(km, north, k = 20)", "s(a, b, e, k = 40)"),
    *("te(a, b)", "te(a, b, k = c(6, 4), bs = 'tp')", "te(a, b, by = e)", "te(a, b, e, k = 3)"),
    *("s(a) + s(b) + ti(a, b)", "ti(a) + ti(b) + ti(a, b, bs = 'tp', k = 6)"),
]
# mgcv's penalties for these depend on which of many valid eigenvectors its linear algebra returns.
SAME_SPAN = ["t2(a, b)", "te(x, y, a, d = c(2, 1), k = c(10, 5))"]
WITH_KNOTS = {
    "s(day, bs = 'cc', knots = c(0, 365))": ("s(day, bs = 'cc')", "list(day = c(0, 365))"),
    "s(a, bs = 'cr', knots = c(-1, 0, 0.3, 1))": ("s(a, bs = 'cr', k = 4)", "list(a = c(-1, 0, 0.3, 1))"),
    "te(a, day, bs = c('cr', 'cc'), knots = list(NULL, c(0, 365)))": (
        "te(a, day, bs = c('cr', 'cc'))",
        "list(day = c(0, 365))",
    ),
}
CASES = {
    "one smooth": (400, {"common": "s(a)"}, "s(a, bs='cr')"),
    "30 rows": (30, {"common": "s(a, k=5) + s(b, k=4)"}, "s(a, bs='cr', k=5) + s(b, bs='cr', k=4)"),
    "smooths and a factor": (400, {"common": "s(a) + s(b) + gear"}, "s(a, bs='cr') + s(b, bs='cr') + gear"),
    "surface": (400, {"common": "s(x, y)"}, "s(x, y)"),
    "surface and smooths": (
        1500,
        {"common": "s(x, y) + s(a) + s(b)"},
        "s(x, y) + s(a, bs='cr') + s(b, bs='cr')",
    ),
    "switching smooth": (
        400,
        {"common": "s(a)", "switching": "s(b)", "threshold": "e", "at": 0.0},
        "regime + s(a, bs='cr') + s(b, bs='cr', by=regime)",
    ),
    "switching surface": (
        1500,
        {"common": "s(a)", "switching": "s(x, y)", "threshold": "e", "at": 0.0},
        "regime + s(a, bs='cr') + s(x, y, by=regime)",
    ),
}


def simulate(n):
    rng = np.random.default_rng(n)
    d = pd.DataFrame(rng.uniform(-1, 1, (n, 5)), columns=["a", "b", "x", "y", "e"])
    # vastpy scales a surface's coordinates and mgcv does not, which changes the basis a little.
    d[["x", "y"]] /= np.sqrt(d[["x", "y"]].var(ddof=0).mean())
    d["gear"], d["regime"] = rng.choice(["beam", "otter"], n), np.where(d.e <= 0, "low", "high")
    switching = np.where(d.e <= 0, np.sin(2 * d.x) * d.y + d.b**2, 1 + np.cos(d.x + d.y) - d.b)
    return d.assign(z=np.sin(3 * d.a) + 0.3 * (d.gear == "beam") + switching + rng.normal(0, 0.4, n))


def compare(n, terms, formula, folder):
    data = simulate(n)
    data.to_csv(folder / "data.csv", index=False)
    (folder / "fit.R").write_text(R_SCRIPT)
    subprocess.run(["Rscript", "fit.R", f"z ~ {formula}"], cwd=folder, check=True)
    theirs = pd.read_csv(folder / "mgcv.csv")
    fit = fit_threshold(ThresholdModel("z", **terms), data)
    ours = fit.predict(data)
    return {
        "rows": n,
        "gcv": fit.gcv,
        "gcv_mgcv": theirs.gcv[0],
        "edf": fit.edf,
        "edf_mgcv": theirs.edf[0],
        "fitted_difference": np.abs(ours.estimate - theirs.estimate).max(),
        "se_ratio_error": np.abs(ours.se / theirs.se - 1).max(),
    }


def mixed_model(design, data, new):
    """Maximum likelihood for a normal response, by dense algebra: nll, edf, and predictions on `new`."""
    parts, y = design.penalised, data.z.to_numpy()
    x, x_new = (np.hstack([design.matrix(d), *(part.matrix(d) for part in parts)]) for d in (data, new))
    penalties, fixed, gram = block_diag(*(part.penalties for part in parts)), len(design.names), x.T @ x

    def solved(log_smoothing):
        ridge = np.exp(log_smoothing) @ penalties
        system = gram + np.diag(np.append(np.zeros(fixed), ridge))
        beta = np.linalg.solve(system, x.T @ y)
        log_det = np.linalg.slogdet(system[fixed:, fixed:])[1] - np.log(ridge).sum()
        variance = y @ (y - x @ beta) / len(y)
        return (len(y) * (np.log(2 * np.pi * variance) + 1) + log_det) / 2, system, beta

    start = np.zeros(len(penalties))
    best = minimize(lambda r: solved(r)[0], start, jac="3-point", bounds=[(-20, 20)] * len(start), tol=1e-13)
    nll, system, beta = solved(best.x)
    return nll, np.trace(np.linalg.solve(system, gram)), x_new, x_new @ beta


def compare_basis(formula, in_r, knots, folder):
    rng = np.random.default_rng(1)
    data = simulate(600).assign(day=rng.uniform(3, 360, 600), km=lambda d: 300 + 80 * d.x)
    data["north"], data["size"] = 5000 + 80 * data.y, pd.Categorical(data.gear, ordered=True)
    data["z"] += np.sin(data.day / 58) + np.sin(2 * data.a) * np.cos(3 * data.b) + data.e * data.a**2
    new = data[:200].assign(a=lambda d: 1.2 * d.a, b=lambda d: 1.2 * d.b)  # some lie beyond the data
    data.to_csv(folder / "data.csv", index=False)
    new.to_csv(folder / "new.csv", index=False)
    (folder / "basis.R").write_text(R_BASIS)
    subprocess.run(["Rscript", "basis.R", f"z ~ {in_r or formula}", knots], cwd=folder, check=True)
    theirs = pd.read_csv(folder / "mgcv.csv", index_col=0)
    nll, edf, ours, predicted = mixed_model(Design.build(formula, data), data, new)
    columns = theirs.iloc[:, 3:].to_numpy()
    return {
        "extra_columns": ours.shape[1] - columns.shape[1],
        "outside_span": np.abs(ours @ np.linalg.lstsq(ours, columns)[0] - columns).max(),
        "nll_difference": nll - theirs.nll.iloc[0],
        "edf": edf,
        "edf_mgcv": theirs.edf.iloc[0],
        "prediction_difference": np.abs(predicted - theirs.estimate).max(),
    }


def check_thresholds(folder):
    table = pd.DataFrame({name: compare(*case, folder) for name, case in CASES.items()}).T
    print(table.to_string(float_format="{:.7g}".format))
    agree = (np.abs(table.gcv / table.gcv_mgcv - 1) < 1e-5) & (table.fitted_difference < 5e-3)
    return (agree & (table.se_ratio_error < 1e-2)).all()


def check_bases(folder):
    cases = dict.fromkeys([*SMOOTHS, *SAME_SPAN], (None, "NULL")) | WITH_KNOTS
    table = pd.DataFrame({name: compare_basis(name, *case, folder) for name, case in cases.items()}).T
    print(table.to_string(float_format="{:.5g}".format))
    exact = table.drop(SAME_SPAN)
    same_span = (table.extra_columns == 0) & (table.outside_span < 1e-6)
    return (
        same_span.all() and ((exact.nll_difference.abs() < 1e-3) & (exact.prediction_difference < 2e-3)).all()
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        agree = [check_bases(Path(scratch)), check_thresholds(Path(scratch))]
    sys.exit(0 if all(agree) else "vastpy and mgcv disagree.")
