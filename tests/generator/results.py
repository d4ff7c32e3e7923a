"""Every public result of a fit, with the share of cases in which it is asked for. Any may refuse in words."""

import inspect

import vastpy


def points(case):
    return case.tables["fish"].dropna().head(30)


def total(predictions, cells):
    return predictions["fish"] @ cells["area"]


def later(case, fit):
    return fit.forecast(int(fit.times[-1]) + 1).index()


def figures(fit):
    import matplotlib.pyplot as plt

    plt.close(fit.plot.index())


def simulated(fit):
    for new_fields in (False, True):
        assert all(table["caught"].notna().any() for table in fit.simulate(new_fields=new_fields).values())


def cross_validated(by, **options):
    def ask(case, fit, folder):
        result = vastpy.cross_validate(case.model(), by=by, folds=2, **options)
        result.summary()
        rows = result.predictions
        assert (rows["log_density"].notna() | (rows["unscored"].fillna("") != "")).all(), (
            "a row has no score and no reason"
        )

    return ask


def plain(name, *arguments, **options):
    def ask(case, fit, folder):
        found = getattr(fit, name)
        return found(*arguments, **options) if inspect.ismethod(found) else found

    return ask


CHEAP = [
    *("parameters", "covariance", "summary", "notes", "model", "mesh", "grid", "times", "residuals", "index"),
    *("index_definition", "distribution", "correlations", "paths", "total_effects", "stability", "eofs"),
    "eof_maps",
]
EVERYTHING = vastpy.Output(report=False, range_edges=[0.5], draws=3, simulate=1, goodness=True)
# With fields each fold is compiled anew, so these are then tried a third as often.
REFITS = [f"cross_validate by {by}" for by in ("space", "time", "future", "vessel")]

# A key's first word is the name of what it tries.
RESULTS = {
    **{name: (1, plain(name)) for name in CHEAP},
    **{name: (0.3, plain(name)) for name in ("edf", "deviance", "conditional_aic", "effects", "proportions")},
    "loadings": (1, plain("loadings", rotation="varimax")),
    "effects on the response's scale": (0.2, plain("effects", scale="response")),
    "predict": (0.3, lambda case, fit, folder: fit.predict(points(case), fields=False)),
    "predict_grid": (0.3, plain("predict_grid", scale="link", fields="spatial")),
    "draws": (0.3, lambda case, fit, folder: fit.draws(5, points=points(case))),
    "range_edges": (0.2, plain("range_edges", n_draws=20)),
    "simulate": (0.4, lambda case, fit, folder: simulated(fit)),
    "derive": (0.08, plain("derive", total)),
    "forecast": (0.08, lambda case, fit, folder: later(case, fit)),
    "with_grid": (0.15, lambda case, fit, folder: fit.with_grid(vastpy.Grid(data=case.grid)).index()),
    "save": (0.2, lambda case, fit, folder: fit.save(folder / "fit.vastpy")),
    "write": (0.06, lambda case, fit, folder: fit.write(folder / "tables", EVERYTHING)),
    "write with the report": (0.03, lambda case, fit, folder: fit.write(folder / "report")),
    "plot": (0.03, lambda case, fit, folder: figures(fit)),
    "profile": (0.05, lambda case, fit, folder: fit.profile(fit.parameters.index[-1])),
    "check_mesh": (0.02, plain("check_mesh", seeds=0)),
    "sample": (0.01, plain("sample", draws=20, warmup=30, chains=1)),
    **{name: (0.05, cross_validated(name.split()[-1])) for name in REFITS},
}
