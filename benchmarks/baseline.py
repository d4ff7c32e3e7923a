"""Write a saved fit's model as the input of baseline.R: python benchmarks/baseline.py FIT.vastpy FOLDER

TMB gets the same design matrices and starting values as vastpy, and its mesh matrices ready made.
"""

import json
import sys
from pathlib import Path

import numpy as np
from finite_elements import mass_and_stiffness, reading_matrix
from scipy import sparse

import vastpy
from vastpy.fitting.search_space import SearchSpace
from vastpy.results.fit import inside

FAMILIES = [
    ("lognormal", "log"),
    ("delta_lognormal", "poisson"),
    ("delta_gamma", "poisson"),
    ("tweedie", "log"),
]
LOADINGS = {
    f"{name}{k + 1}": (kind, k)
    for k in (0, 1)
    for name, kind in (("omega", "spatial"), ("epsilon", "spatiotemporal"))
}


def points(built, pieces):
    """`pieces` holds each response's design matrices, times, places and areas."""
    inputs, places = built.inputs, built.coefficients
    first = min(one.min() for response in places for one in response)  # the coefficients stand together
    size = sum(len(one) for response in places for one in response)
    designs = [[], []]
    for r, (matrices, time, _, _) in enumerate(pieces):
        for k, design in enumerate(designs):
            wide = sparse.csr_array((len(time), size))
            if k < len(matrices):
                spread = sparse.eye_array(size, format="csr")[places[r][k][: matrices[k].shape[1]] - first]
                wide = sparse.csr_array(matrices[k]) @ spread
            design.append(wide)
    _, time, xy, area = zip(*pieces, strict=True)
    reads = reading_matrix(inputs.mesh.vertices, inputs.mesh.triangles, np.vstack(xy))
    return {
        "X1": sparse.vstack(designs[0]),
        "X2": sparse.vstack(designs[1]),
        "response": np.repeat(np.arange(len(time)), list(map(len, time))),
        "time": np.concatenate(time) - inputs.times[0],
        "corner": reads.indices.reshape(-1, 3),
        "weight": reads.data.reshape(-1, 3),
        "area": np.concatenate(area),
    }


def grid_piece(inputs, response):
    cells, count = inputs.cells, len(inputs.times)
    tables = [cells.at(time, inputs.places) for time in inputs.times.tolist()]
    # A year that the response lacks has no index. It gets zeros here, and is not compared.
    matrices = [
        np.nan_to_num(np.vstack([t.formula.matrix(one) for one in tables])) for t in response.predictors
    ]
    return (
        matrices,
        np.repeat(inputs.times, len(cells.area)),
        np.tile(cells.xy, (count, 1)),
        np.tile(cells.area, count),
    )


def parameter_places(built):
    """Where each of the template's parameters stands in vastpy's vector, or -1 for one held at zero."""
    parameters, names = built.parameters, built.inputs.names
    position = {name: place for place, name in enumerate(parameters.names)}
    places = {
        "beta": np.concatenate([one for response in built.coefficients for one in response]),
        "log_sigma": np.array([own[0] for own in built.family]),
        "logit_power": np.array([own[1] if len(own) > 1 else -1 for own in built.family]),
        "log_kappa": np.array([position.get(name, -1) for name in ("log_kappa", "log_kappa2")]),
        "h": np.array([position.get(name, -1) for name in ("h1", "h2")]),
    }
    for name, key in LOADINGS.items():
        own = [
            one for one in built.latents.loadings if (one.series.term.kind, one.series.term.predictor) == key
        ]
        places[f"L_{name}"] = np.full((len(names), len({one.series for one in own})), -1)
        for one in own:
            places[f"L_{name}"][one.response, one.series.factor] = position[one.stored]
    return places


def case(fit):
    built, inputs = inside(fit).built, inside(fit).inputs
    mass, stiffness = mass_and_stiffness(inputs.mesh.vertices, inputs.mesh.triangles)
    data = {
        "rows": points(built, [(r.matrices, r.time, r.xy, r.effort) for r in inputs.responses]),
        "grid": points(built, [grid_piece(inputs, r) for r in inputs.responses]),
        "y": np.concatenate([r.y for r in inputs.responses]),
        "family": [FAMILIES.index((r.family.name, r.family.link)) for r in inputs.responses],
        "weighted_by": [inputs.names.index(r.weighted_by) if r.weighted_by else -1 for r in inputs.responses],
        "n_times": len(inputs.times),
        "C": sparse.diags_array(mass),
        "C_inverse": sparse.diags_array(1 / mass),
        **dict(zip(("G_xx", "G_xy", "G_yy"), stiffness, strict=True)),
    }
    places, coordinates = parameter_places(built), SearchSpace(built)
    steps = {
        name: len(inputs.times) if kind == "spatiotemporal" else 1 for name, (kind, _) in LOADINGS.items()
    }

    def values(psi):
        return {name: np.where(place >= 0, psi[place], 0.0) for name, place in places.items()}

    return {
        "data": data,
        "start": values(coordinates.psi(coordinates.start)),
        "estimates": values(inside(fit).record.fixed.psi),
        "free": {name: 1 * (place >= 0) for name, place in places.items() if (place < 0).any()},
        "random": {
            name: np.zeros((len(mass) * steps[name], places[f"L_{name}"].shape[1])) for name in LOADINGS
        },
    }


def as_json(array):
    if sparse.issparse(array):
        array = array.tocoo()
        return {"shape": array.shape, "i": array.row, "j": array.col, "values": array.data}
    return {"shape": array.shape, "values": array.ravel("F")} if array.ndim == 2 else array.tolist()


if __name__ == "__main__":
    saved, folder = vastpy.load(sys.argv[1]), Path(sys.argv[2])
    if inside(saved).inputs.cells is None:
        # One cell at the first sample, so that the template has an index to report.
        cell = inside(saved).inputs.responses[0].table.iloc[:1].drop(columns=inside(saved).inputs.places.time)
        saved = saved.with_grid(vastpy.Grid(data=cell.assign(area_km2=1.0)))
    (folder / "case.json").write_text(json.dumps(case(saved), default=as_json))
    index = saved.index().query("stratum == 'all'").set_index(["response", "time"])
    inputs = inside(saved).inputs
    index = index.reindex([(name, time) for name in inputs.names for time in inputs.times])
    answers = {"nll": saved.nll, "n_fixed": saved.n_fixed, "index": index["estimate"], "se": index["se"]}
    (folder / "vastpy.json").write_text(json.dumps(answers, default=list))
