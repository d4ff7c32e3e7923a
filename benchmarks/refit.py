"""Time a fit with one more year of tows, started from the last fit and from nothing (data: NOAA AFSC).

python benchmarks/refit.py gulf_index

Each is a cold process with all outputs. Exits with 1 if the two do not reach the same likelihood.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from cases import REFERENCE
from measuring import add_shared_option, last_lines, measure

LAST_YEARS_FIT = """
import dataclasses, sys, pandas, vastpy
model, responses = vastpy.read_model(sys.argv[1]), {}
for name, response in model.responses.items():
    rows = response.data if isinstance(response.data, pandas.DataFrame) else pandas.read_csv(response.data)
    responses[name] = dataclasses.replace(response, data=rows[rows[model.time] < rows[model.time].max()])
vastpy.fit(dataclasses.replace(model, responses=responses, grid=None)).save(sys.argv[2])
"""


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", choices=list(REFERENCE))
    add_shared_option(parser)
    args = parser.parse_args()
    model, reached = args.shared / "reference" / f"{REFERENCE[args.case]}.toml", []
    with tempfile.TemporaryDirectory() as name:
        last, out, log = (Path(name) / part for part in ("last.vastpy", "out", "log"))
        subprocess.run([sys.executable, "-W", "ignore", "-c", LAST_YEARS_FIT, model, last], check=True)
        for label, start in (("from nothing", []), ("from the last fit", ["--start", last])):
            command = [sys.executable, "-m", "vastpy", "fit", model, "--out", out, *start]
            measured = measure(command, log, VASTPY_CACHE="off")
            if measured.exit_code:
                sys.exit(last_lines(log))
            summary = json.loads((out / "summary.json").read_text())
            reached.append(summary["nll"])
            print(f"{label}: {measured.seconds:.1f} s, {summary['iterations']} steps, nll {reached[-1]:.4f}")
    return int(abs(reached[0] - reached[1]) > 1e-3)


if __name__ == "__main__":
    sys.exit(main())
