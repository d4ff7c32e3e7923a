"""How time and memory grow with the vertices of a spatial model, and with rows and groups, on simulated data.

python benchmarks/large.py [vertices] [tows] [scattered]

vertices: a Poisson model with one spatial field, and two rows for each knot.
tows: ten fish from each tow, with a tow effect, spatial and spatio-temporal fields on 50 knots, and 20 years.
scattered: the same, but a group's ten rows are from any places of its year.

Each line is a cold process that fits the model, with standard errors. Exits with 1 unless all converge.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import last_lines, measure

SIZES = {"vertices": (1800, 7500, 30_000), "tows": (2000, 20_000), "scattered": (2000, 20_000)}


def one_fit(kind, size, path):
    """Runs in the child process, which alone imports JAX."""
    import pandas as pd

    import vastpy
    from vastpy.results.fit import inside

    rng, count = np.random.default_rng(0), size * (2 if kind == "vertices" else 10)
    group = np.arange(count) // 10
    xy = rng.uniform(0, 1000, (count, 2))[group * 10 if kind == "tows" else np.arange(count)]
    rows = pd.DataFrame(xy, columns=["x", "y"]).assign(
        year=0 if kind == "vertices" else group % 20, group=group
    )

    def field(scale, shift):
        """A sum of random waves, whose spectrum is a Matérn's."""
        waves = rng.normal(size=(2, 100)) / np.sqrt(rng.chisquare(2, 100)) / scale
        return np.cos(xy @ waves + rng.uniform(0, 7, (20, 100))[shift]).sum(axis=1) / np.sqrt(50)

    if kind == "vertices":
        rows["z"], keys = rng.poisson(np.exp(1 + field(40, 0))), {"family": "poisson"}
        options = {"mesh": vastpy.Mesh(knots=size), "fields": vastpy.Fields(spatial=1)}
    else:
        eta = field(150, 0) + field(150, rows["year"]) / 2 + rng.normal(0, 0.5, size)[group]
        rows["z"], keys = rng.lognormal(eta, 0.5), {"family": "lognormal", "random_intercepts": "group"}
        options = {"mesh": vastpy.Mesh(knots=50)}
    responses = {"z": vastpy.Response(data=rows, value="z", **keys)}
    fit = vastpy.fit(vastpy.Model(responses=responses, time="year", x="x", y="y", **options))
    sizes = [count, len(inside(fit).inputs.mesh.vertices), 0 if kind == "vertices" else size]
    Path(path).write_text(json.dumps({"sizes": sizes, "converged": fit.converged}))


def main(kinds):
    print("| case | rows | vertices | groups | seconds | peak GB |", "|---" * 6 + "|", sep="\n", flush=True)
    passed = True
    for kind, size in [(one, size) for one in kinds or SIZES for size in SIZES[one]]:
        with tempfile.TemporaryDirectory() as name:
            path, log = Path(name) / "result.json", Path(name) / "log"
            measured = measure(
                [sys.executable, __file__, "--child", kind, size, path], log, VASTPY_CACHE="off"
            )
            if measured.exit_code:
                sys.exit(f"{kind}, {size} failed:\n{last_lines(log)}")
            result = json.loads(path.read_text())
        cells = [
            kind,
            *(f"{n:,}" for n in result["sizes"]),
            f"{measured.seconds:.1f}",
            f"{measured.gigabytes:.2f}",
        ]
        print("|", " | ".join(cells), "|", *["NOT CONVERGED"] * (not result["converged"]), flush=True)
        passed &= result["converged"]
    return 0 if passed else 1


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        one_fit(sys.argv[2], int(sys.argv[3]), sys.argv[4])
    elif set(sys.argv[1:]) - set(SIZES):
        sys.exit(__doc__)
    else:
        sys.exit(main(sys.argv[1:]))
