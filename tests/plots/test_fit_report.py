import base64
import io
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from model import surveys
from PIL import Image

import vastpy
from vastpy.families.built_in import find_family
from vastpy.plots import charts, fit_maps
from vastpy.plots.atlas import MapSet, _by_pixel, atlas
from vastpy.plots.maps import MapFrame
from vastpy.plots.page import Page
from vastpy.plots.style import png_bytes
from vastpy.results.figures.mapped import without_vanished
from vastpy.results.fit import inside
from vastpy.results.report.page import fit_report
from vastpy.results.units import index_label, prediction_udunits

CELLS = np.stack(np.meshgrid(np.arange(20.0), np.arange(15.0)), axis=2).reshape(-1, 2) * 10


def table(seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(CELLS[rng.choice(len(CELLS), 150)], columns=["x", "y"])
    wave = np.sin(rows.x / 40) + np.cos(rows.y / 40)
    return rows.assign(year=rng.choice([2000, 2001, 2004], 150), value=wave + rng.normal(0, 0.3, 150))


def report(folder, names, max_iterations=300, **model):
    responses = {
        n: vastpy.Response(data=table(i), value="value", family="gaussian") for i, n in enumerate(names)
    }
    fit = vastpy.fit(
        vastpy.Model(responses=responses, time="year", x="x", y="y", **model), max_iterations=max_iterations
    )
    vastpy.write_results(fit, folder)
    return (folder / "report.html").read_text()


def test_a_model_with_no_mesh_grid_or_crs_and_an_awkward_name(tmp_path):
    html = report(tmp_path, ["<i>$a_{$", "b"])
    assert "Converged" in html and "need a grid" in html and "<i>" not in html
    assert html.count("<img") == 3  # two residual maps and the QQ plots


def test_a_failed_fit_says_so_first_and_still_draws_everything(tmp_path):
    grid = vastpy.Grid(data=pd.DataFrame(CELLS, columns=["x", "y"]).assign(area_km2=100.0))
    with pytest.warns(vastpy.VastpyWarning):
        html = report(
            tmp_path, ["a"], 1, grid=grid, mesh=vastpy.Mesh(knots=10), fields=vastpy.Fields(spatial=1)
        )
    assert "<title>NOT CONVERGED" in html and html.index('role="alert"') < html.index("<table")
    assert html.count("<img") == 4  # index, maps, checks and mesh


def test_the_atlas_puts_high_values_where_they_are():
    north_east = ((CELLS[:, 0] > 100) & (CELLS[:, 1] > 70)) * 2.0 - 1
    figure = atlas(MapFrame(CELLS, None), [MapSet("", [""], north_east, diverging=True)])
    picture = np.asarray(Image.open(io.BytesIO(png_bytes(figure)))).astype(int)[:, :320]
    red, blue = (np.argwhere(sign * (picture[..., 0] - picture[..., 2]) > 50) for sign in (1, -1))
    assert red[:, 1].mean() > blue[:, 1].mean() and red[:, 0].mean() < blue[:, 0].mean()
    assert len(red) / (len(red) + len(blue)) == pytest.approx(np.mean(north_east > 0), abs=0.02)


def test_pooled_residuals_are_standard_normal_and_keep_their_place():
    rng, frame = np.random.default_rng(0), MapFrame(CELLS, None)
    points, residuals = rng.uniform(0, [190, 140], (20_000, 2)), rng.standard_normal(20_000)
    values, lookup = _by_pixel(frame, MapSet("", [""], residuals, points=points), (240, 180))
    assert values[0, np.unique(lookup[lookup >= 0])].std() == pytest.approx(1, abs=0.1)
    _, lookup = _by_pixel(frame, MapSet("", [""], np.ones(1), points=np.array([[180.0, 130.0]])), (240, 180))
    row, column = np.argwhere(lookup >= 0).mean(axis=0)
    assert row < 30 and column > 205


def test_the_ellipse_has_the_fitted_axes():
    _, [axes] = charts.chart_grid(1)
    charts.draw_ellipses(axes, {"range": 100.0, "anisotropy_ratio": 4.0, "anisotropy_angle": 30.0})
    outline = axes.lines[0].get_xydata() @ [1, 1j]
    assert (np.abs(outline).min(), np.abs(outline).max()) == pytest.approx((50, 200))
    assert np.degrees(np.angle(outline[np.abs(outline).argmax()])) % 180 == pytest.approx(30)


def test_no_line_bridges_a_missing_year():
    _, [axes] = charts.chart_grid(1)
    charts.draw_series(axes, pd.DataFrame({"time": [1, 2, 5], "estimate": 3.0, "se": 1.0}), positive=True)
    assert list(np.isnan(axes.lines[0].get_ydata())) == [False, False, True, True, False]


def test_each_figure_is_drawn_once_kept_as_a_file_and_cleared_by_the_next_run(tmp_path, monkeypatch):
    drawn, draw = [], Figure.draw
    monkeypatch.setattr(
        Figure, "draw", lambda figure, renderer: (drawn.append(figure), draw(figure, renderer))
    )
    fit = surveys.rich_fit()
    vastpy.write_results(fit, tmp_path)
    listed = json.loads((tmp_path / "summary.json").read_text())["figures"]
    names = ["checks", "cod_maps", "distribution", "effects", "index", "mesh", "sole_maps", "weight_maps"]
    assert listed == [f"figures/{name}.png" for name in names] and len(drawn) == len(names)
    html = (tmp_path / "report.html").read_text()
    assert all(base64.b64encode((tmp_path / name).read_bytes()).decode() in html for name in listed)
    (tmp_path / "figures" / "mine.png").write_text("not ours")
    vastpy.write_results(fit, tmp_path, vastpy.Output(report=False, grid=False, residuals=False))
    assert [file.name for file in (tmp_path / "figures").iterdir()] == ["mine.png"]


def test_the_line_and_the_band_follow_the_corrected_index(monkeypatch):
    figures, fit = {}, surveys.rich_fit()
    monkeypatch.setattr(Page, "figure", lambda _, figure, caption, name: figures.update({name: figure}))
    fit_report(fit, {"index": fit.index()})
    axes, rows = figures["index"].axes[0], fit.index().query("response == 'cod' and stratum == 'all'")
    divisor = charts.multiple_of(rows["corrected"])[0]
    np.testing.assert_allclose(axes.lines[0].get_ydata() * divisor, rows["corrected"])
    top = rows["corrected"] * np.exp(1.959964 * rows["se"] / rows["estimate"])
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() * divisor == pytest.approx(top.max())
    assert axes.get_ylabel().startswith("cod per area × km²")


@pytest.mark.parametrize(
    ("value", "effort", "weighted_by", "label", "udunits"),
    [
        ("kg_km2", None, None, "kg", "kg km-2"),
        ("CPUE_KGKM2", None, None, "kg", "kg km-2"),
        ("n per km²", None, None, "numbers", "km-2"),
        ("kg_ha", None, None, "kg_ha × km²", None),
        ("density", None, None, "density × km²", None),
        ("weight_kg", "area_km2", None, "weight_kg", "kg km-2"),
        ("count", "hours", None, "count per hours × km²", None),
        ("weight_g", None, "density", "weight_g", "g"),
    ],
)
def test_a_total_is_not_labelled_as_a_density(value, effort, weighted_by, label, udunits):
    family = find_family("gamma")
    response = SimpleNamespace(value=value, effort_column=effort, weighted_by=weighted_by, family=family)
    assert (index_label(response), prediction_udunits(response)) == (label, udunits)


def test_a_field_of_zero_variance_is_mapped_blank():
    rows = table().assign(value=np.random.default_rng(0).normal(size=150))
    # Each place's values average to zero in each year, which leaves nothing for a field to explain.
    rows = pd.concat([rows, rows.assign(value=1e-3 - rows["value"] + 1e-3 * rows["x"] / 200)])
    responses = {
        name: vastpy.Response(data=data, value="value", family="gaussian")
        for name, data in (("flat", rows), ("wavy", table()))
    }
    grid = vastpy.Grid(data=pd.DataFrame(CELLS, columns=["x", "y"]).assign(area_km2=100.0))
    space = {"mesh": vastpy.Mesh(knots=10), "fields": vastpy.Fields(spatial="independent"), "grid": grid}
    fit = vastpy.fit(vastpy.Model(responses=responses, time="year", x="x", y="y", **space))
    assert fit.predict_grid()["spatial"].sel(response="flat").any()
    shown = without_vanished(inside(fit).grid(), fit)
    flat, wavy = (fit_maps.response_maps(shown, None, name, {2000: "2000"})[0] for name in responses)
    assert flat.titles == ["spatial ω: sd is zero"] and not flat.values.any()
    np.testing.assert_array_equal(wavy.values, fit.predict_grid()["spatial"].sel(response="wavy"))
