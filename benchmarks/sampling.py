"""Time NUTS on Pacific cod in Queen Charlotte Sound, with priors and the default settings.

python benchmarks/sampling.py [SHARED] [--seed N]
"""

import argparse
import os
import time
from pathlib import Path

import vastpy

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "shared", nargs="?", default=os.environ.get("VASTPY_SHARED"), help="the folder of real data"
)
parser.add_argument("--seed", type=int, default=1)
args = parser.parse_args()
if args.shared is None:
    parser.error("give the folder of real data, or set VASTPY_SHARED")

wall, cpu = time.perf_counter(), time.process_time()
fit = vastpy.fit(vastpy.read_model(Path(args.shared) / "reference" / "pcod_qcs" / "priors.toml"))
posterior = fit.sample(seed=args.seed)
figures = posterior.diagnostics
print(posterior.summary(), "\n")
print(f"fit and sample   {time.perf_counter() - wall:.0f} s ({time.process_time() - cpu:.0f} s of CPU)")
print(f"worst R-hat      {figures['max_r_hat']:.4f}")
print(
    f"least ESS        {figures['min_ess_bulk']:.0f} in the bulk, {figures['min_ess_tail']:.0f} in the tails"
)
print(f"divergences      {figures['divergences']} of {figures['draws']}")
