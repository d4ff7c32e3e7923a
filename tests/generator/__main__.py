"""The long run. `python tests/generator 0-299` tries those seeds, and `python tests/generator 17` one."""

import argparse
import dataclasses
import json
import os
import sys
from pathlib import Path

os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault("VASTPY_PROGRESS", "off")
os.environ.setdefault("MPLBACKEND", "agg")
sys.path[0] = str(Path(__file__).resolve().parents[1])


def seeds(text):
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def main():
    from vastpy.cli.process import tune

    tune()
    from generator.generate import generate
    from generator.trial import report, tally, trial

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="+", type=seeds)
    parser.add_argument("--log", type=Path, help="a file to which each outcome is added as a line of JSON")
    arguments, outcomes = parser.parse_args(), []
    for seed in (seed for some in arguments.seeds for seed in some):
        case = generate(seed)
        outcomes.append(outcome := trial(case))
        state = (
            f"refused: {outcome.refusal}"
            if outcome.refusal
            else f"far: {outcome.far[0]}"
            if outcome.far
            else "ok"
        )
        print(
            report(case, outcome)
            if outcome.faults
            else f"seed {seed} ({case.misleading or 'sound'}): {state}",
            *outcome.warnings,
            flush=True,
        )
        if arguments.log:
            with arguments.log.open("a", encoding="utf-8") as log:
                print(json.dumps(dataclasses.asdict(outcome)), file=log)
    print(tally(outcomes))
    return int(any(outcome.faults for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
