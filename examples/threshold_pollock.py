"""Does pollock survival from age 1 to 2 change at a threshold of bottom temperature? Data: NOAA AFSC.

python examples/threshold_pollock.py DATA [OUT]

DATA holds hauls.csv and pollock_at_age.csv.gz of the eastern Bering Sea.
"""

import sys
from pathlib import Path

from vastpy import read_table
from vastpy.population.threshold import ThresholdModel, study_threshold, survival_index

if len(sys.argv) < 2:
    sys.exit(__doc__)
data, out = Path(sys.argv[1]), Path(sys.argv[2] if len(sys.argv) > 2 else "threshold-pollock")
hauls = read_table(data / "hauls.csv")

# hauls.csv is the standard survey. The join drops the northern Bering Sea, sampled only in some years.
at_age = read_table(data / "pollock_at_age.csv.gz")
tows = at_age.merge(hauls[["year", "lat", "lon", "depth_m"]].drop_duplicates(["year", "lat", "lon"]))
print(f"{(at_age.age == 1).sum() - (tows.age == 1).sum():,} tows are not in the standard survey")
tows.attrs["source"] = "the standard tows"
# Strata 82 and 90, in the cold north-west, were not sampled in the first years.
annual = hauls[~hauls.stratum.isin([82, 90])].groupby("year").agg(mean_temp=("bottom_temp", "mean"))

model = ThresholdModel(
    "survival", common="s(depth_m_before)", threshold="mean_temp", switching="s(x_km, y_km)"
)
# Many nodes have no catch at one age. Adding 10 fish per km² keeps them, and shows how much they matter.
for add, by in ((0, None), (0, "year"), (10, "year")):
    index = survival_index(
        tows,
        tows,
        value="number_per_km2",
        ages=(1, 2),
        step=(1.2, 0.8),
        add=add,
        covariates=["depth_m"],
        annual=annual.reset_index(),
    )
    study = study_threshold(model, index, by=by)
    study.write(out / f"add_{add}_by_{by or 'row'}", title="Survival of Bering Sea pollock (data: NOAA AFSC)")
    fit = study.fits[study.featured]
    warm = fit.rows.year[fit.rows.mean_temp > fit.threshold]
    print(f"\nadd = {add}: {len(fit.rows):,} rows in {fit.rows.year.nunique()} years, {warm.nunique()} warm")
    print(study.comparison.round(3).to_string(index=False), fit.parameters.round(2), *study.notes, sep="\n")
