"""Reading areas, networks and their grids: what is accepted, and what is refused."""

import warnings

import numpy as np
import pandas as pd
import pyproj
import pytest
from model.named_places import NAMES, PAIRS, REACHES, model, rows, write_boxes

import vastpy
from vastpy.model.inputs.reading import read_inputs
from vastpy.plots.fit_maps import frame_of

ROWS = rows(np.eye(len(NAMES)))


def pairs(*listed):
    return pd.DataFrame(listed, columns=["from", "to"])


def at(*sites):
    return ROWS.assign(site=np.resize(np.array(sites, dtype=object), len(ROWS)))


def changed(column, row, value):
    table = REACHES.copy()
    table.loc[row, column] = value
    return table


def neighbours(inputs):
    return {"-".join(pair) for pair in inputs.places.graph.names[inputs.places.graph.links]}


def test_order_direction_and_repeats_of_pairs_change_nothing():
    back = PAIRS.rename(columns={"from": "to", "to": "from"})
    tables = PAIRS, pd.concat([back, PAIRS.dropna(), back]).sample(frac=1, random_state=0), PAIRS.iloc[:-2]
    once, often = (read_inputs(model(pairs=table)) for table in tables[:2])
    other = read_inputs(model(pairs=pd.concat([tables[2], pairs(["i", "k"], ["j", None])])))
    assert once.fingerprint == often.fingerprint != other.fingerprint
    assert once.notes == ()


def test_the_order_of_reaches_changes_nothing_and_their_distances_do():
    tables = REACHES, REACHES.iloc[::-1], changed("distance", 0, 1.1)
    first, turned, other = (read_inputs(model(reaches=table)).fingerprint for table in tables)
    assert first == turned != other


@pytest.mark.parametrize(
    ("listed", "sites", "names"),
    [
        ([("01", "2.0"), ("2", "x")], (1.0, 2.0), ["1", "2"]),
        ([(1, 2), (2, 10)], ("010", "1.0"), ["10", "1"]),
        ([("37E8", "37E9"), ("37E9", "37F0")], ("37E9", "37E8"), ["37E9", "37E8"]),
        ([("3.10", "3.2"), ("3.2", "coast")], ("3.10", "3.2"), ["3.1", "3.2"]),
    ],
)
def test_codes_match_however_they_were_read(listed, sites, names):
    graph = read_inputs(model(at(*sites), pairs=pairs(*listed))).places.graph
    found = graph.names[graph.find(vastpy.read_table(at(*sites)))[:2]]
    assert (graph.size, len(graph.links)) == (3, 2)
    assert list(map(float, found)) == list(map(float, names))


def test_an_outlet_may_flow_into_0_and_columns_may_have_other_names():
    table = pd.DataFrame({"child_s": [1, 2, 3], "parent_s": [0, 1, 1], "dist_s": [np.inf, 2, 3]})
    network = vastpy.Network(
        column="site", data=table, name="child_s", downstream="parent_s", distance="dist_s"
    )
    assert neighbours(read_inputs(model(at(1, 2, 3), network=network))) == {"2-1", "3-1"}


def grid(**columns):
    return {"pairs": PAIRS, "grid": vastpy.Grid(data=pd.DataFrame(columns))}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"table": at("a", "B"), "pairs": PAIRS}, r"'fish', column 'site', rows 1, 3.*'B'.*Did you mean 'b'"),
        ({"table": at("a", None), "pairs": PAIRS}, "column 'site', rows 1, 3.*missing values"),
        ({"table": at(3.1), "pairs": pairs(["3.1", "x"], ["x", "3.10"])}, "spelled as '3.1' and as '3.10'"),
        (
            {"table": at(3.1), "reaches": REACHES.replace({"h": "3.1", "f": "3.10"})},
            "a number that could be '3.1' or '3.10'",
        ),
        ({"pairs": pairs(["a", "b"], ["c", "c"])}, "column 'to', row 1: areas that are their own neighbours"),
        ({"pairs": pairs(["01", "1.0"], ["x", "y"])}, "row 0: areas that are their own neighbours"),
        ({"pairs": pairs(["a", "b"], ["c", "b"], ["B", "d"])}, "row 2: one area seems to be spelled as"),
        ({"pairs": pairs(["a", None], ["b", None])}, "no pair of neighbours"),
        ({"pairs": pd.DataFrame(np.eye(3), columns=list("abc"))}, "If it is a matrix"),
        ({"pairs": PAIRS.assign(near=[0] + [1] * 10)}, "column 'near', row 0: .* not neighbours"),
        ({"reaches": changed("downstream", 7, "g")}, "rows 1, 5, 6, 7: .* loop, g -> c -> b -> a -> g"),
        ({"reaches": changed("downstream", 0, "h")}, "row 0: the water flows in a loop, h -> h"),
        ({"reaches": changed("downstream", 2, "q")}, r"column 'downstream', row 2: .*\('q'\)"),
        ({"reaches": changed("site", 0, "f")}, "column 'site', rows 0, 2: names that are listed more"),
        ({"reaches": changed("site", 0, None)}, "column 'site', row 0: missing names"),
        ({"reaches": changed("distance", 3, 0)}, "column 'distance', row 3: zero or negative"),
        ({"reaches": changed("distance", 3, -2)}, "column 'distance', row 3: zero or negative"),
        ({"reaches": changed("distance", 3, 1e-12)}, "row 3: distances of almost zero"),
        ({"reaches": changed("distance", 3, np.nan)}, "row 3: missing distances"),
        ({"reaches": changed("length", 4, -1)}, "column 'length', row 4: missing or negative"),
        ({"reaches": REACHES.drop(columns="distance")}, "as the network's distance"),
        ({"reaches": REACHES.assign(downstream=None)}, "no reach flows into another"),
        ({"reaches": REACHES, "pairs": PAIRS}, "Keep only one"),
        ({"reaches": REACHES, "mesh": vastpy.Mesh(knots=5)}, "Keep only one"),
        (grid(site=["a", "q"]), "the grid's data frame, column 'site', row 1: areas that"),
        (grid(site=["a", "a"], depth=[1, 2]), "row 1: areas listed more than once"),
        (grid(site=["a", "a"], area_km2=2, stratum=["x", "y"]), "row 1: areas listed more than once"),
        ({"pairs": PAIRS, "grid": vastpy.Grid(cell_km=5)}, r"cell_km cannot be used with \[areas\]"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(vastpy.InputError, match=message):
        read_inputs(model(**keys))


def test_a_file_of_pairs_without_a_header_is_refused(tmp_path):
    PAIRS.to_csv(tmp_path / "pairs.csv", index=False, header=False)
    with pytest.raises(vastpy.InputError, match=r"pairs\.csv, row 1: the header .* looks like a pair"):
        read_inputs(model(pairs=tmp_path / "pairs.csv"))


def test_the_default_grid_covers_what_can_be_predicted():
    by_area = read_inputs(model(pairs=PAIRS, formula="C(site)"))
    assert by_area.cells.table["site"].tolist() == [name for name in NAMES if name != "g"]
    assert "leave out 'g'" in by_area.notes[0]
    depth = dict(zip(NAMES, range(11), strict=True))
    table, reaches = (one.assign(depth=one["site"].map(depth)) for one in (ROWS, REACHES))
    assert read_inputs(model(table, reaches=reaches, formula="depth")).notes == ()
    lacking = read_inputs(model(table, reaches=REACHES, formula="depth"))
    assert lacking.cells is None
    assert "There is no index" in lacking.notes[0] and "'depth'" in lacking.notes[0]


def test_a_grid_by_year_takes_its_sizes_and_strata_from_the_reaches():
    cells = pd.DataFrame({"site": ["k", "a"] * 6, "year": np.repeat(np.arange(2001, 2007), 2)})
    reaches = REACHES.assign(stratum=list("pppppppqppr"))
    found = read_inputs(model(reaches=reaches, grid=vastpy.Grid(data=cells))).cells
    assert (found.area.tolist(), found.stratum.tolist(), len(found.by_time)) == ([11, 8], ["r", "q"], 6)


def test_coordinates_come_from_the_table_of_reaches_and_not_from_the_rows():
    reaches = REACHES.assign(east=np.arange(11.0), north=np.arange(11.0) ** 2)
    inputs = read_inputs(model(reaches=reaches, x="east", y="north"))
    assert inputs.places.positioned
    np.testing.assert_array_equal(inputs.cells.xy, reaches.set_index("site").loc[NAMES, ["east", "north"]])
    without = read_inputs(model(reaches=REACHES, x="east", y="north"))
    assert not without.places.positioned and "placed by 'site'" in without.notes[0]


# b and c meet a part of the way along its side, d only at corners, and e across a gap of 6 m.
BOXES = [("c", 1, 56, 2, 57), ("a", 0, 55, 1, 57), ("b", 1, 55, 2, 56), ("d", 2, 57, 3, 58)]
BOXES += [("e", 2.0001, 55, 3, 55.5)]


@pytest.mark.parametrize("shift", [0, 178.5])
def test_polygons_give_neighbours_and_true_areas(tmp_path, shift):
    boxes = [
        (name, (w + shift + 180) % 360 - 180, s, (e + shift + 180) % 360 - 180, n)
        for name, w, s, e, n in BOXES
    ]
    inputs = read_inputs(model(at(*"abcd"), pairs=write_boxes(tmp_path / "boxes.geojson", boxes)))
    assert neighbours(inputs) == {"a-b", "a-c", "b-c", "b-e"}
    assert "no border joins 'd'" in inputs.notes[0]
    along = np.linspace(0, 1, 200)
    square_metres, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(
        np.r_[along, along[::-1]], np.repeat([55, 57], 200)
    )
    assert inputs.cells.area[0] == pytest.approx(square_metres / 1e6, rel=1e-5)


@pytest.mark.parametrize(
    ("boxes", "message"),
    [
        ([*BOXES, ("a", 5, 55, 6, 56)], "rows 2, 6: names that are listed more than once"),
        ([("01", 0, 0, 1, 1), (1, 1, 0, 2, 1)], "such as 01, 1 and 1.0, are one name"),
        ([*BOXES, ("f", 0.5, 55, 1.5, 56)], "polygons overlap"),
        ([BOXES[0], BOXES[3]], "no two polygons share a border"),
    ],
)
def test_bad_polygons_are_refused(tmp_path, boxes, message):
    with pytest.raises(vastpy.InputError, match=message):
        read_inputs(model(pairs=write_boxes(tmp_path / "boxes.geojson", boxes)))


@pytest.mark.parametrize("kind", ["polygons", "pairs", "reaches"])
def test_a_map_shows_each_value_at_its_own_place(tmp_path, kind):
    source = {"pairs": PAIRS, "reaches": REACHES}.get(kind)
    keys = {"pairs": write_boxes(tmp_path / "boxes.geojson", BOXES)} if source is None else {kind: source}
    cells = pd.DataFrame({"site": list("dabb"), "area_km2": [1, 1, 2, 3]})
    inputs = read_inputs(model(at(*"abcd"), grid=vastpy.Grid(data=cells), **keys))
    frame, pixels = frame_of(inputs), (400, 400)
    x, y = np.reshape(frame._view.in_pixels(frame.graph.points[:4], pixels), (4, 2)).astype(int).T
    assert frame._lookup(pixels)[y, x].tolist() == [1, 3, -1, 0]


@pytest.mark.parametrize(
    ("section", "keys"),
    [
        ('[areas]\nneighbours = "pairs.csv"', {"pairs": PAIRS}),
        ('[network]\nfile = "reaches.csv"\ndecimal = ","', {"reaches": REACHES}),
    ],
)
def test_the_model_file_says_what_python_does(tmp_path, section, keys):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    PAIRS.to_csv(tmp_path / "pairs.csv", index=False)
    REACHES.replace(np.inf, np.nan).to_csv(tmp_path / "reaches.csv", index=False, sep=";", decimal=",")
    (tmp_path / "model.toml").write_text(
        f'[data]\ntime = "year"\n{section}\ncolumn = "site"\n[response.fish]\nfile = "rows.csv"\n'
        'value = "value"\nfamily = "lognormal"\nformula = "1"'
    )
    from_file = read_inputs(vastpy.read_model(tmp_path / "model.toml"))
    assert from_file.fingerprint == read_inputs(model(**keys)).fingerprint


@pytest.mark.parametrize("use", ["areas", "groups", "factor", "strata", "covariate"])
def test_codes_that_are_one_number_are_not_merged_in_silence(use, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"year": 2001, "x": rng.random(60), "y": rng.random(60), "area_km2": 1})
    table = table.assign(n=rng.poisson(3, 60), code=["3.1", "3.10", "3.2", "3.3", "3.4", "3.5"] * 10)
    table.to_csv(tmp_path / "tows.csv", index=False)
    (tmp_path / "pairs.csv").write_text("from,to\n3.1,3.2\n3.10,3.3\n3.4,3.5\n")
    formula = {"groups": "1 + (1 | code)", "factor": "C(code)", "covariate": "code"}.get(use, "1")
    place = {"x": "x", "y": "y", "fields": vastpy.Fields(spatial=0, spatiotemporal=0)}
    if use == "areas":
        place = {"areas": vastpy.Areas(column="code", neighbours=tmp_path / "pairs.csv")}
    elif use == "strata":
        place["grid"] = vastpy.Grid(data=tmp_path / "tows.csv", stratum="code")
    response = vastpy.Response(data=tmp_path / "tows.csv", value="n", family="poisson", formula=formula)
    with warnings.catch_warnings(record=True, action="always") as caught:
        read_inputs(vastpy.Model(responses={"a": response}, time="year", **place))
    said = any("'3.1' and '3.10' are one number" in str(one.message) for one in caught)
    assert said == (use != "covariate")
