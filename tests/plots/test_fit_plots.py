"""`fit.plot`: the figures hold the fit's own numbers, in artists that can be changed."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from model import path_surveys, surveys
from PIL import Image

import vastpy
from vastpy.plots.mesh_check import index_on_meshes
from vastpy.plots.style import png_bytes
from vastpy.results.fit import inside


@pytest.fixture
def fit():
    return surveys.gaussian_fit()


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"))


def value_at(image, x, y):
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    row, column = (top - y) / (top - bottom) * rows, (x - left) / (right - left) * columns
    return image.get_array()[row.astype(int), column.astype(int)]


def test_the_index_is_that_of_the_responses_and_stratum_asked_for(fit):
    figure = fit.plot.index(["c", "a"], stratum="west")
    for axes, name in zip(figure.axes, "ca", strict=True):
        rows = fit.index().query("response == @name and stratum == 'west'")
        assert axes.get_title() == f"{name}: total, west" and "thousands" in axes.get_ylabel()
        np.testing.assert_allclose(axes.lines[0].get_ydata() * 1000, rows["corrected"])


def test_each_map_holds_its_values_where_they_lie(fit):
    grid = fit.predict_grid().sel(response="b")
    figure = fit.plot.maps("b", show=["prediction", "spatial"], times=[2004, 2002.0])
    assert [axes.get_title() for axes in figure.axes[:3]] == ["2004", "2002", "spatial ω"]
    wanted = [grid["prediction"].sel(time=2004), grid["prediction"].sel(time=2002), grid["spatial"]]
    for axes, values in zip(figure.axes, wanted, strict=False):
        np.testing.assert_allclose(value_at(axes.images[0], grid["x"].values, grid["y"].values), values)


def test_a_map_is_restyled_with_its_bar_and_shows_in_a_notebook(fit):
    figure = fit.plot.maps(show="prediction", times=[2001, 2002])
    before = pixels(figure._repr_png_()[0])
    first, second, bar = figure.axes
    first.images[0].set_clim(-500, 500)
    assert (pixels(figure._repr_png_()[0]) != before).any()
    assert second.images[0].get_clim() == bar.get_ylim() == (-500, 500)
    assert {"−400", "400"} <= {label.get_text() for label in bar.get_yticklabels()}


def test_the_report_and_the_written_files_are_the_same_figures(fit, tmp_path):
    fit.write(tmp_path)
    assert vastpy.load(tmp_path / "fit.vastpy").nll == fit.nll
    for name in ("index", "effects"):
        written = pixels((tmp_path / "figures" / f"{name}.png").read_bytes())
        np.testing.assert_array_equal(pixels(png_bytes(getattr(fit.plot, name)())), written)


def test_a_failed_fit_is_stamped(fit):
    failed = vastpy.Fit(inside(fit).built, replace(inside(fit).record, converged=False))
    assert [text.get_text() for text in failed.plot.anisotropy().texts] == ["NOT CONVERGED"]
    assert not fit.plot.anisotropy().texts


def test_paths_and_their_total_effects():
    fit = path_surveys.fit()
    direct = fit.paths().query("term == 'spatiotemporal'")
    assert len(fit.plot.paths("spatiotemporal").axes[0].patches) == len(direct)
    assert len(fit.plot.total_effects(lags=3).axes[0].lines[-1].get_xdata()) == 4


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda plot: plot.index("z"), "no response 'z'"),
        (lambda plot: plot.index(stratum="wets"), "Did you mean 'west'"),
        (lambda plot: plot.maps(show="spacial"), "Did you mean 'spatial'"),
        (lambda plot: plot.maps(times=1999), "no predictions for 1999"),
        (lambda plot: plot.maps(["a", "b"]), "one response at a time"),
        (lambda plot: plot.residuals("z"), "no response 'z'"),
        (lambda plot: plot.paths(), "no paths"),
        (lambda plot: plot.total_effects(), "no lagged paths"),
        (lambda plot: plot.eofs(), "no empirical"),
        (lambda plot: plot.eof_maps(), "no empirical"),
        (lambda plot: plot.posterior(), r"fit.sample\(\)"),
    ],
)
def test_what_cannot_be_drawn_says_why(fit, draw, message):
    with pytest.raises(vastpy.InputError, match=message):
        draw(fit.plot)


def test_a_year_that_stands_alone_is_visible_on_every_mesh():
    index = pd.DataFrame({"response": "a", "stratum": "all", "time": [2005], "estimate": 5.0, "se": 1.0})
    index = index.assign(corrected=5.0, lower=3.0, upper=7.0)
    others = index.assign(check="finer_mesh", seed=0, corrected=6.0)
    [axes] = index_on_meshes(index, others, ["a"], "year").axes
    assert axes.get_xlim() == (2004, 2006)
    assert [line.get_ydata()[0] for line in axes.lines if line.get_marker() != "None"] == [5.0, 6.0]
