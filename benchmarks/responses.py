"""How each phase grows with ten times the independent responses, in the four_ages model (data: NOAA AFSC).

python benchmarks/responses.py

The four ages are repeated under new names. Each line is a cold process with all outputs.
"""

import argparse
import json
import re
import sys
import tempfile
from pathlib import Path

from measuring import add_shared_option, last_lines, measure


def with_responses(source, count):
    """The model file's text, with `count` responses and whole paths."""
    text = re.sub(
        r'"([^"]+\.csv[^"]*)"', lambda name: json.dumps(str(source.parent / name[1])), source.read_text()
    )
    sections = re.split(r"(?m)^(?=\[)", text)
    ages = [section.partition("\n")[2] for section in sections if section.startswith("[response.")]
    others = [section for section in sections if not section.startswith(("[response.", "[output"))]
    return "\n".join([*others, *(f"[response.age{n + 1}]\n{ages[n % len(ages)]}" for n in range(count))])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_shared_option(parser)
    source, first = parser.parse_args().shared / "reference" / "production" / "four_ages.toml", None
    for count in (2, 20):
        with tempfile.TemporaryDirectory() as name:
            model, timings, log = (Path(name) / part for part in ("model.toml", "timings.json", "log"))
            model.write_text(with_responses(source, count))
            command = [sys.executable, "-m", "vastpy", "fit", model, "--out", Path(name) / "out"]
            measured = measure(command, log, VASTPY_CACHE="off", VASTPY_TIMINGS=timings)
            if measured.exit_code:
                sys.exit(last_lines(log))
            figures = json.loads(timings.read_text()) | {"whole": measured.seconds, "GB": measured.gigabytes}
        first = first or figures
        print(
            f"{count} responses:",
            ", ".join(f"{k} {x:.3g} (× {x / first[k]:.1f})" for k, x in figures.items()),
        )


if __name__ == "__main__":
    main()
