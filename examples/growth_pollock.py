"""Does the size of a cohort slow the growth of eastern Bering Sea pollock? Data: NOAA AFSC.

python examples/growth_pollock.py DATA [OUT]

DATA holds hauls.csv, fish.csv and pollock_at_age.csv.gz.
"""

import sys
from pathlib import Path

import pandas as pd

from vastpy import read_table
from vastpy.population.growth import AgedFish, study_growth

if len(sys.argv) < 2:
    sys.exit(__doc__)
data = Path(sys.argv[1])
hauls = read_table(data / "hauls.csv")

# Only tows of the standard survey: the northern Bering Sea was sampled in some years and not in others.
tows = read_table(data / "pollock_at_age.csv.gz").merge(hauls[["year", "lat", "lon"]].drop_duplicates())
at_age = tows.groupby(["year", "age"])["number_per_km2"].mean().unstack()
cohorts = pd.DataFrame({"cohort": at_age.index - 3, "n3": at_age[3], "n3_n4": at_age[3] + at_age[4]})

fish = AgedFish.read(data / "fish.csv", hauls=hauls, cohorts=cohorts, species="walleye pollock")
study = study_growth(fish, density=["n3", "n3_n4"], k="center(lat)", t0=[None, -0.5])
out = sys.argv[2] if len(sys.argv) > 2 else "growth-pollock"
study.write(out, title="Growth of Bering Sea pollock (data: NOAA AFSC)")

print(study.ranking.round(1).to_string(index=False), study.best.parameters.head(5).to_string(), sep="\n\n")
print(study.by_cohort.regression, *study.best.left_out, *study.notes, sep="\n")
