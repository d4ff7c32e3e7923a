"""A small set of areas and a small network, with their covariances worked out densely."""

import json

import numpy as np
import pandas as pd

import vastpy

YEARS = np.arange(2001, 2007)
# A ring with a chord and a tail, a separate pair, and an island. No row is of "g".
PAIRS = pd.DataFrame(
    [*map(list, ["ab", "bc", "cd", "de", "ea", "bd", "ef", "fg", "gh", "ij"]), ["k", None]],
    columns=["from", "to"],
)
# Two rivers, one with a three-way fork, and a lone reach. No row is of "g".
REACHES = pd.DataFrame(
    {
        "site": list("hgfedcbaijk"),
        "downstream": ["g", "c", "c", "c", "b", "b", "a", None, None, "i", None],
        "distance": [1.0, 2.5, 0.7, 3.0, 1.2, 4.0, 0.4, np.inf, 0.0, 1.5, np.nan],
        "length": np.arange(1.0, 12),
    }
)
NAMES = list("abcdefghijk")


def areal_covariance(rho):
    near = pd.DataFrame(0.0, NAMES, NAMES)
    for first, second in PAIRS.dropna().to_numpy():
        near.loc[first, second] = near.loc[second, first] = 1
    operator = np.eye(len(NAMES)) - rho * near.to_numpy()
    return np.linalg.inv(operator.T @ operator)


def network_covariance(theta):
    apart = np.where(np.eye(len(NAMES)), 0.0, np.inf)
    for reach, below, distance, _ in REACHES.dropna(subset="downstream").to_numpy():
        i, j = NAMES.index(reach), NAMES.index(below)
        apart[i, j] = apart[j, i] = distance
    for via in range(len(NAMES)):
        apart = np.minimum(apart, apart[:, [via]] + apart[[via]])
    return np.exp(-theta * apart)


def rows(covariance, seed=0):
    rng = np.random.default_rng(seed)
    fields = rng.multivariate_normal(np.zeros(len(NAMES)), covariance, 1 + len(YEARS), method="cholesky")
    step, place = rng.integers(len(YEARS), size=150), rng.choice([0, 1, 2, 3, 4, 5, 7, 8, 9, 10], 150)
    value = np.exp(1 + 0.6 * fields[0, place] + 0.5 * fields[1 + step, place] + rng.normal(0, 0.3, 150))
    return pd.DataFrame({"year": YEARS[step], "site": np.array(NAMES)[place], "value": value})


def model(table=None, *, formula="1", pairs=None, reaches=None, **keys):
    table = rows(np.eye(len(NAMES))) if table is None else table
    if pairs is not None:
        keys["areas"] = vastpy.Areas(column="site", neighbours=pairs)
    if reaches is not None:
        keys["network"] = vastpy.Network(column="site", data=reaches)
    response = vastpy.Response(data=table, value="value", family="lognormal", formula=formula)
    return vastpy.Model(responses={"fish": response}, time="year", **keys)


def write_boxes(path, boxes):
    """`boxes` are a name, and west, south, east and north."""
    features = [
        {
            "type": "Feature",
            "properties": {"site": name},
            "geometry": {"type": "Polygon", "coordinates": [[[w, s], [e, s], [e, n], [w, n], [w, s]]]},
        }
        for name, w, s, e, n in boxes
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path
