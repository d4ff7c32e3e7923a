"""The cases of run.py, as arguments of the `vastpy` command."""

import json
import shutil
import subprocess
import sys

REFERENCE = {
    "arrowtooth_50": "arrowtooth_50/both",
    "pcod_qcs": "pcod_qcs/plain",
    "pcod_smooth": "pcod_qcs/smooth",
    "pollock_100": "pollock_100/index",
    "flatfish_50": "flatfish_50/factors",
    "two_flatfish": "two_flatfish/paths",
    "arrowtooth_250": "arrowtooth_250/both",
    "pcod_1824": "pcod_1824/spatial",
    "pcod_7523": "pcod_7523/spatial",
    **{name: f"production/{name}" for name in ("gulf_index", "bering_index", "four_ages", "fifteen_ages")},
}
# The species, the knots, and whether the fish of a tow share an effect.
JOINT = {
    "pollock_joint": ("walleye pollock", 50, False),
    "pollock_tows": ("walleye pollock", 50, True),
    "arrowtooth_1000": ("arrowtooth flounder", 1000, False),
}
CASES = [*REFERENCE, *JOINT, "pcod_7523_yearly", "study"]

MODEL = """
[data]
time = "year"
lon = "lon"
lat = "lat"
drop_missing = true

[mesh]
knots = {knots}

[grid]
file = {grid}
covariates = "hauls.csv"

[response.density]
file = "density.csv"
value = "count"
effort = "area_km2"
family = "delta_lognormal"
link = "poisson"
formula = "0 + C(year) + bottom_temp + I(bottom_temp ** 2)"
formula2 = "1"

[response.condition]
file = "condition.csv"
value = "weight_g"
family = "lognormal"
formula = "0 + C(year) + bottom_temp + I(bottom_temp ** 2)"
catchability = "log(length_mm / 300)"
random_intercepts = {groups}
weighted_by = "density"

[fields]
spatial = 2
spatiotemporal = 2
"""

WRITE_TABLES = """
import sys, vastpy
ebs, folder, species = sys.argv[1:]
survey = vastpy.read_survey(*(f"{ebs}/{name}.csv" for name in ("hauls", "catch", "fish")), years=(1992, 2016))
survey.hauls.to_csv(f"{folder}/hauls.csv", index=False)
survey.catches(species).table.to_csv(f"{folder}/density.csv", index=False)
survey.weighed_fish(species).table.to_csv(f"{folder}/condition.csv", index=False)
"""


def vastpy_arguments(case, shared, folder):
    ebs = shared / "data" / "ebs"
    if case in REFERENCE:
        return ["fit", shared / "reference" / f"{REFERENCE[case]}.toml"]
    if case == "pcod_7523_yearly":
        for part, name in (("qcs", "plain.toml"), ("qcs", "*.csv.gz"), ("7523", "*.csv")):
            for file in (shared / "reference" / f"pcod_{part}").glob(name):
                shutil.copyfile(file, folder / file.name)
        return ["fit", folder / "plain.toml"]
    if case == "study":
        files = [
            word for name in ("hauls", "catch", "fish", "grid") for word in (f"--{name}", ebs / f"{name}.csv")
        ]
        return ["condition", *files, "--years", "1992:2016", "--covariate", "bottom_temp"]
    species, knots, by_tow = JOINT[case]
    # In a process of its own, to keep this one small.
    subprocess.run([sys.executable, "-W", "ignore", "-c", WRITE_TABLES, ebs, folder, species], check=True)
    text = MODEL.format(
        grid=json.dumps(str(ebs / "grid.csv")), knots=knots, groups=json.dumps(["haul"] * by_tow)
    )
    (folder / "model.toml").write_text(text)
    return ["fit", folder / "model.toml"]
